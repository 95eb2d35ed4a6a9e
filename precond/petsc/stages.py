"""The preconditioners that `solve` may take, and what each is expected to cost on all ranks together."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..constants import COST_MODELS, OVERHEAD, OVERRUN
from ..distributed.columns import block_columns
from ..distributed.options import check_options
from ..errors import TooLargeError
from ..operators.budget import Budget, OverMemoryError
from ..solver import ColumnSample, Factor, Forecast, jacobi_rate
from ..submatrix.strengths import STRENGTHS
from .direct import Cholesky
from .factors import CompactFactor
from .stage import PCStage
from .system import DividedSystem

_NARROW = 2  # the most entries of a block's Cholesky factor, over those of its triangle
_HUBS = 3  # the mean length of an entry's row over that of a row: past it, coarse matrices fill in
_LONG_ROWS = 40  # as from elements of high order: an incomplete factor then costs little beside a hierarchy
_RISK = 1.5  # a hierarchy's mean cost over its typical one
_BOOMER_ROW, _BOOMER_ENTRY = 1200, 120  # work of its set-up: within a factor of two, unless the numbering is scattered
_NEARLY_M_MATRIX, _SAMPLE = 0.15, 500

_BLOCKS = {"pc_type": "bjacobi", "sub_pc_factor_mat_ordering_type": "natural", "sub_pc_factor_zeropivot": 0}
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


class _Factor(PCStage):
    """It is forecast as in one process, from a sample of each rank's columns."""

    def __init__(self, system: DividedSystem, strength: int) -> None:
        self._serial, self._strength = Factor(system, "auto", strength=strength), strength
        super().__init__(system, f"adaptive factor of strength {strength}", self._serial.forecast())

    def probe(self, budget: Budget) -> None:
        self._serial.probe(Budget())  # One rank must not give up alone.
        means = self.system.partition.sum(self.system.matrix.n * np.array(self._serial.sampled)) / self.system.n
        self._serial.sampled = ColumnSample(*means.tolist())
        self.expected = self._serial.forecast()

    def preconditioner(self) -> CompactFactor:
        system = self.system
        options = replace(check_options(0, "fsai", "adaptive", strength=self._strength), trusting=True)
        exchange, rounding = system.partition.exchange, system.matrix.rounding
        try:
            K, _ = block_columns(system.block, exchange, options, rounding, system.workers, time.perf_counter())
        except TooLargeError as error:
            raise OverMemoryError(str(error)) from None
        return system.own(CompactFactor(K, system.block.first, system.comm))


class _Multigrid(PCStage):
    is_local = False

    def preconditioner(self) -> Any:
        """PETSc wants a real orthonormal basis of B. A vector that depends on earlier ones is left out."""
        from petsc4py import PETSc

        system, basis = self.system, list[Any]()
        for mode in [] if system.B is None else np.ascontiguousarray(system.B).view(float).T:
            vector = system.vector()
            vector.array_w[:] = mode
            vector.scale(1 / (vector.norm(PETSc.NormType.INFINITY) or 1))
            length = vector.norm()
            for known in basis + basis:
                vector.axpy(-vector.dot(known), known)
            if vector.normalize() > 1e-10 * length:
                basis.append(vector)
        if basis:
            system.P.setNearNullSpace(system.own(PETSc.NullSpace().create(vectors=basis, comm=system.comm)))
        return super().preconditioner()


def _shape(system: DividedSystem) -> tuple[bool, bool, bool]:
    """Whether A has a narrow band, whether it has hubs, and whether it is nearly an M-matrix."""
    block, rows = system.block, np.arange(0, system.block.size, system.block.size // _SAMPLE + 1)
    starts, columns, _ = block.arrays
    lengths = np.diff(starts).astype(float)
    envelope = (np.arange(block.first, block.stop) - columns[starts[:-1]]).sum(dtype=float)
    shares = system.matrix.csr[rows].real.maximum(0).sum(axis=1) / system.diagonal[rows] - 1
    own = envelope, np.einsum("i,i->", lengths, lengths), shares.sum(), len(rows)
    envelope, squares, positive, sampled = system.partition.sum(np.array(own)).tolist()
    has_hubs = squares * system.n > _HUBS * float(system.nnz) ** 2
    return envelope <= _NARROW * system.nnz / 2, has_hubs, positive < _NEARLY_M_MATRIX * sampled


def stages(system: DividedSystem) -> list[PCStage]:
    """A solve starts with the first. Collective."""
    from petsc4py import PETSc

    n, entries, step = system.n, system.nnz, system.iteration_work
    mean, product = entries / n, COST_MODELS["iteration"](entries)
    is_narrow, has_hubs, is_m_matrix = _shape(system)
    is_real = np.dtype(PETSc.ScalarType).kind != "c"
    # PETSc's Cholesky factors and coarse matrices transpose without conjugating.
    is_symmetric = not system.matrix.is_complex
    exact, incomplete = ("cholesky", "icc") if is_symmetric else ("lu", "ilu")

    # As in one process, but a search would need the whole graph. No mesh has a smaller diameter than a cube.
    rate = 0 if has_hubs else jacobi_rate(system, n ** (1 / 3))
    jacobi = Forecast(OVERHEAD, step_work=step(n), rate=rate, gain=1, risk=OVERRUN)
    found = [PCStage(system, "Jacobi", jacobi, pc_type="jacobi")]
    if is_narrow and system.null is None:
        forecast = Forecast(OVERHEAD, step_work=step(_NARROW * entries))
        found = [PCStage(system, "block Jacobi with Cholesky", forecast, sub_pc_type=exact, **_BLOCKS)]
    elif mean > _LONG_ROWS and not has_hubs and system.B is None:
        forecast = Forecast(OVERHEAD + mean * product / 2, step_work=step(entries), gain=4)
        found.append(PCStage(system, "block Jacobi with IC(0)", forecast, sub_pc_type=incomplete, **_BLOCKS))
    if is_symmetric and not has_hubs:
        setup = OVERHEAD + _BOOMER_ROW * n + _BOOMER_ENTRY * entries
        # BoomerAMG's Ruge-Stüben coarsening assumes negative off-diagonal entries, but finite elements of high
        # order give long rows with many positive ones. BoomerAMG then needs as many iterations as IC(0), and each costs
        # several times as much, so it is not offered.
        is_of_high_order = mean > _LONG_ROWS and not is_m_matrix
        if system.B is None and not is_of_high_order and is_real and PETSc.Sys.hasExternalPackage("hypre"):
            # Aggressive coarsening of the first level makes the hierarchy cheaper, but is safe only for an M-matrix.
            # With rows as short as the five-point stencil's, the hierarchy is cheap enough without it.
            own = _BOOMER | {"agg_nl": int(is_m_matrix and mean > 6)}
            options = {f"pc_hypre_boomeramg_{name}": value for name, value in own.items()}
            forecast = Forecast(setup, step_work=5 * step(n), rate=2 if is_m_matrix else 12, risk=_RISK)
            found.append(_Multigrid(system, "BoomerAMG", forecast, pc_type="hypre", **options))
        cycle = 4 * step(n) + 2 * step(n * STRENGTHS[2].entries)
        # Its Galerkin products are not truncated, and so grow with the square of the rows' length.
        forecast = Forecast(max(3 * setup, 2 * (100 + 10 * mean) * product), step_work=cycle, rate=6, risk=_RISK)
        threads = {"mg_levels_pc_submatrix_workers": system.workers}
        found.append(_Multigrid(system, "GAMG smoothed by K", forecast, **_GAMG, **threads))
    found += [_Factor(system, 3), _Factor(system, 5)]
    if is_real and system.null is None and PETSc.Sys.hasExternalPackage("mumps"):
        found.append(Cholesky(system, has_hubs))
    return found
