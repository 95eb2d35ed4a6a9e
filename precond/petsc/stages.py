"""The preconditioners that `solve` may take, and what each is expected to cost.

Work is counted, never timed, so that all ranks agree and runs repeat. Its unit is one entry of a sparse product.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..distributed.columns import block_columns
from ..distributed.options import check_options
from ..submatrix.columns.adaptive import STRENGTHS, column_cost
from . import direct
from .factors import CompactFactor
from .system import System

_VECTOR_WORK = 8  # of a CG step, for each row
_NARROW = 2  # the most entries of a block's Cholesky factor, over those of its triangle
_HUBS = 3  # the mean length of an entry's row over that of a row: past it, coarse matrices fill in
_LONG_ROWS = 40  # as from elements of high order: an incomplete factor then costs little beside a hierarchy
_RISK = 1.5  # an iterative stage's mean cost over its typical one
_NEARLY_M_MATRIX, _SAMPLE = 0.15, 500
_NODE_SIZES = {3: 2, 6: 3}  # unknowns of a node, by the number of rigid-body modes

# One Gauss-Seidel sweep each way, with coarsening and interpolation that keep the coarse levels sparse.
_BOOMER = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "no_CF": 1,
    "relax_type_down": "l1-Gauss-Seidel",
    "relax_type_up": "backward-l1-Gauss-Seidel",
}
# K Kᴴ A has few large eigenvalues, so one Chebyshev step smooths, and a few Lanczos steps find the top.
_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 500,
    "pc_gamg_esteig_ksp_type": "cg",
    "pc_gamg_esteig_ksp_max_it": 6,
    "mg_levels_pc_type": "python",
    "mg_levels_pc_python_type": "precond.petsc.SubmatrixSmoother",
    "mg_levels_pc_submatrix_strength": 2,
    "mg_levels_ksp_max_it": 1,
    "mg_levels_ksp_chebyshev_esteig": "0,0.25,0,1.1",
    "mg_levels_esteig_ksp_type": "cg",
    "mg_levels_esteig_ksp_max_it": 6,
}


@dataclass(frozen=True)
class Stage:
    name: str
    step: float  # the work of an iteration
    cost: float  # of its set-up and a typical solve
    options: dict[str, Any] = field(default_factory=dict)  # PETSc's
    prepare: Callable[[Any], None] | None = None  # is given the PC
    is_local: bool = True  # it has no coarse levels
    patience: float = 1.0  # before it is given up, it gets this multiple of the next stage's cost


class _Applied:
    """A Python PC for a factor that exists already."""

    def __init__(self, factor: CompactFactor) -> None:
        self.factor = factor

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self.factor.apply(x, y)


def _give_factor(system: System, strength: int, workers: int, pc: Any) -> None:
    options = replace(check_options(0, "cholesky", "adaptive", strength=strength), trusting=True)
    K, _ = block_columns(system.block, system.exchange, options, system.rounding, workers, time.perf_counter())
    pc.setType("python")
    pc.setPythonContext(_Applied(system.own(CompactFactor(K, system.block.first, system.comm))))


def _give_modes(system: System, modes: np.ndarray, pc: Any) -> None:
    """PETSc wants an orthonormal basis. A vector that depends on the earlier ones is left out."""
    from petsc4py import PETSc

    basis: list[Any] = []
    for mode in modes.T:
        vector = system.vector()
        vector.array_w[:] = mode / (system.peak(mode) or 1)
        length = vector.norm()
        for known in basis + basis:
            vector.axpy(-vector.dot(known), known)
        if vector.normalize() > 1e-10 * length:
            basis.append(vector)
    if basis:
        system.P.setNearNullSpace(system.own(PETSc.NullSpace().create(vectors=basis, comm=system.comm)))


def node_size(rows: int, modes: np.ndarray, comm: Any) -> int:
    """The unknowns of a node, if B looks like rigid-body modes and no rank parts a node. Collective."""
    size = _NODE_SIZES.get(modes.shape[1], 1)
    return 1 if comm.allreduce(rows % size) else size


def _shape(system: System) -> tuple[bool, bool]:
    """Whether A has a narrow band, and whether it has hubs."""
    block = system.block
    starts, columns, _ = block.arrays
    lengths = np.diff(starts).astype(float)
    envelope = (np.arange(block.first, block.stop) - columns[starts[:-1]]).sum(dtype=float)
    envelope, squares = system.comm.allreduce(np.array([envelope, np.einsum("i,i->", lengths, lengths)]))
    return envelope <= _NARROW * system.entries / 2, squares * system.n > _HUBS * float(system.entries) ** 2


def _positive_share(system: System) -> float:
    """The positive entries beside the diagonal over that entry, as a mean over a sample of rows."""
    rows = np.arange(0, system.block.size, system.block.size // _SAMPLE + 1)
    shares = system.block.csr[rows].maximum(0).sum(axis=1) / system.diagonal[rows] - 1
    total, count = system.comm.allreduce(np.array([shares.sum(), len(rows)]))
    return float(total / count)


def _boomer(system: System, set_up: float, step: float) -> Stage:
    """Classical coarsening is made for M-matrices. There it may be aggressive, which five points do not need."""
    is_m_matrix = _positive_share(system) < _NEARLY_M_MATRIX
    own = _BOOMER | {"agg_nl": int(is_m_matrix and system.entries > 6 * system.n)}
    options = {"pc_type": "hypre"} | {f"pc_hypre_boomeramg_{name}": value for name, value in own.items()}
    return Stage("BoomerAMG", step, set_up + (15 if is_m_matrix else 100) * step, options, None, False, 0.5)


def stages(system: System, modes: np.ndarray, workers: int) -> list[Stage]:
    """In the order of trying. Collective."""
    from petsc4py import PETSc

    n, entries = system.n, system.entries
    mean, plain = entries / n, entries + _VECTOR_WORK * n
    is_narrow, has_hubs = _shape(system)

    def factor(strength: int, iterations: int) -> Stage:
        growth = STRENGTHS[strength]
        step = plain + n * (growth.entries + 4)
        cost = n * column_cost(growth, mean) + iterations * step
        give = partial(_give_factor, system, strength, workers)
        return Stage(f"adaptive factor of strength {strength}", step, cost, prepare=give)

    options: dict[str, Any]
    # Graphs with hubs tend to be expanders, on which Jacobi does well and a factor gains little.
    found = [Stage("Jacobi", plain, 0, {"pc_type": "jacobi"}, patience=1 if has_hubs else 0.05)]
    if is_narrow and not system.is_singular:
        options = {"pc_type": "bjacobi", "sub_pc_type": "cholesky", "sub_pc_factor_mat_ordering_type": "natural"}
        found = [Stage("block Jacobi with Cholesky", plain + _NARROW * entries, 0, options, patience=0.3)]
    elif mean > _LONG_ROWS and not (has_hubs or modes.shape[1]):
        options = {"pc_type": "bjacobi", "sub_pc_type": "icc"}
        found.append(Stage("block Jacobi with IC(0)", 2 * plain, mean * entries + 100 * plain, options, patience=0.3))
    if not has_hubs:
        set_up = (100 + 10 * mean) * entries  # Galerkin products grow with the square of the rows' length.
        if not modes.shape[1] and PETSc.Sys.hasExternalPackage("hypre") and np.dtype(PETSc.ScalarType).kind != "c":
            found.append(_boomer(system, set_up, 5 * plain))
        step = 4 * plain + 2 * factor(2, 0).step
        options = _GAMG | {"mg_levels_pc_submatrix_workers": workers}
        give = partial(_give_modes, system, modes)
        found.append(Stage("GAMG smoothed by K", step, 2 * set_up + 50 * step, options, give, is_local=False))
    found += [factor(3, 150 if has_hubs else 700), factor(5, 300)]
    if not is_narrow and (plan := direct.plan(system, has_hubs)) is not None:
        cholesky = Stage("Cholesky by MUMPS", plain + plan.solve, plan.whole, plan.options, direct.factorise, False)
        # It cannot stall, so it goes before any stage that does not promise to be much faster.
        found.insert(next((k for k, s in enumerate(found) if _RISK * s.cost > plan.whole), len(found)), cholesky)
    return found
