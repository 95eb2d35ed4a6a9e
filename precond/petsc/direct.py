"""A Cholesky factorisation by MUMPS: what it would cost, and whether it has worked."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..constants import COST_MODELS
from ..inputs import CheckedMatrix
from ..inputs.sparse import compressed
from ..operators.budget import Budget, OverBudgetError, OverMemoryError
from ..operators.direct import Graph
from ..parallel.collectives import agreed
from ..parallel.resources import available_memory
from ..solver import Forecast
from .stage import PCStage
from .system import DividedSystem

_MOST_ENTRIES = 50_000_000  # MUMPS orders on one rank, which must hold the whole pattern
_MINIMUM_FILL, _MINIMUM_DEGREE_WITH_DENSE_ROWS = 2, 6  # its numbers for them
_NEGATIVE_PIVOTS, _ZERO_PIVOT = 12, -10
_BYTES = 14  # for an entry of the factor or of A, with the fronts and the copies
_SAFETY_FACTOR = 2  # times the forecast fill, which is allowed. The operations grow with its square.
_SPARE = 1e8  # bytes on each rank, for buffers and an uneven division
_SHARE = 0.6  # of the free memory


class _UnfitError(OverBudgetError):
    """No larger budget would help."""


def _whole_pattern(system: DividedSystem) -> CheckedMatrix | None:
    """On rank 0, with no values."""
    comm, (starts, columns, _) = system.comm, system.block.arrays
    rows, entries = comm.allgather(len(starts) - 1), comm.allgather(len(columns))
    with agreed(comm):
        n, count = (system.n, sum(entries)) if comm.rank == 0 else (0, 0)
        all_starts, all_columns, lengths = np.zeros(n + 1, np.int32), np.empty(count, np.int32), np.diff(starts)
    comm.Gatherv(lengths, (all_starts[1:], rows) if comm.rank == 0 else None)
    comm.Gatherv(columns, (all_columns, entries) if comm.rank == 0 else None)
    if comm.rank:
        return None
    A = compressed(sp.csr_array, (n, n), all_starts.cumsum(dtype=np.int32), all_columns, np.empty(0))
    return CheckedMatrix(A, A, all_starts[1:])


def _memory_of_a_rank(comm: Any) -> float:
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = _SHARE * available_memory() / node.size
    node.Free()
    return float(comm.allreduce(share, min))


class Cholesky(PCStage):
    is_local, is_factorisation = False, True

    def __init__(self, system: DividedSystem, has_hubs: bool) -> None:
        n, entries = system.n, system.nnz
        # One rank searches and orders while the others wait. The cost models assume two cores.
        self._idling, self._has_hubs = system.comm.size / 2, has_hubs
        probe = self._idling * COST_MODELS["search"](n, entries) if entries <= _MOST_ENTRIES else math.inf
        least = self._idling * COST_MODELS["analysis"](n, entries) + COST_MODELS["sparse_factor"](n, entries, 0)
        forecast = Forecast(step_work=system.iteration_work(entries), probe_work=probe, least_setup=least)
        ordering = _MINIMUM_DEGREE_WITH_DENSE_ROWS if has_hubs else _MINIMUM_FILL
        options = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_7": ordering}
        super().__init__(system, "Cholesky by MUMPS", forecast, **options)

    def probe(self, budget: Budget) -> None:
        system, comm, n, entries = self.system, self.system.comm, self.system.n, self.system.nnz
        system.partition.meet("pattern")
        if self._has_hubs:  # The search says nothing of such a graph: it may be like a tree, or fill in completely.
            ordering, fill, flops = COST_MODELS["analysis"](n, entries), 10.0 * entries, 0.0
        else:
            pattern = _whole_pattern(system)
            with agreed(comm):
                expected = None if pattern is None else Graph(pattern).mesh_factor()
            ordering, fill, flops = comm.bcast(expected)
        if _BYTES * (fill + entries) > (memory := _memory_of_a_rank(comm)) * comm.size:
            raise OverMemoryError("its factor would not fit in memory")
        # MUMPS cannot be stopped, but it gives up as soon as its ordering shows that it would pass this limit.
        limit = _BYTES * (_SAFETY_FACTOR * fill + entries) / comm.size + _SPARE
        self.options.setdefault("mat_mumps_icntl_23", math.ceil(min(limit, memory) / 1e6))
        setup = self._idling * ordering + COST_MODELS["sparse_factor"](n, fill, _SAFETY_FACTOR**2 * flops)
        self.expected = Forecast(setup, step_work=system.iteration_work(0) + COST_MODELS["sparse_solve"](n, fill))

    def preconditioner(self) -> Any:
        """MUMPS would go on past a negative pivot, and solve an indefinite system."""
        factor = (pc := super().preconditioner()).getFactorMatrix()
        if (status := factor.getMumpsInfog(1)) < 0 and status != _ZERO_PIVOT:
            raise _UnfitError(f"the factor is too large, or MUMPS has failed (its status is {status})")
        if status == _ZERO_PIVOT or factor.getMumpsInfog(_NEGATIVE_PIVOTS):
            raise _UnfitError("a pivot is not positive")
        return pc
