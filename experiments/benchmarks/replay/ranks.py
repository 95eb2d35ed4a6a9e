"""Recording the stages of `precond.petsc.solve`. It runs under mpiexec."""

import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from experiments.benchmarks.race.petsc import own_unknowns
from experiments.benchmarks.replay.records import Bench, Run, record
from experiments.benchmarks.systems import cache
from experiments.benchmarks.systems.parts import System
from experiments.harness.timing import timed
from precond.petsc import prepared
from precond.toolkit import Plan


class OnRanks(Bench):
    """Every method is collective, and gives all ranks the same times, so that they take the same decisions."""

    # The forecasts of PETSc's set-ups are too high. With the usual limits, a stage that the policy takes could be
    # skipped as too slow, and the replay would have no run of it.
    patience, longest = 5, 12.0
    keeps_budgets = False

    def __init__(self, system: System, comm: Any) -> None:
        (A, b, B), own = system, own_unknowns(len(system.b), system.B, comm)
        super().__init__(System(A[own].sorted_indices(), b[own], None if B is None else B[own]), 1)
        self.comm = comm

    def prepared(self) -> AbstractContextManager[tuple[Any, Plan]]:
        return prepared(self.system.A, self.comm, self.system.B, self.threads)

    def timed(self, function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
        result, seconds = timed(function, *arguments)
        return result, self.comm.allreduce(seconds, max)

    def cost(self, run: Run) -> float:
        """PETSc's set-ups count no work."""
        return run.total


def write_record(comm: Any, name: str, path: str, keeps_runs: bool) -> None:
    """Record an application system. With `keeps_runs`, only the forecasts of the stored record are made again."""
    runs = pickle.loads(Path(path).read_bytes()).runs if keeps_runs else None
    recorded = record(OnRanks(cache.load(name), comm), runs)
    if comm.rank == 0:
        Path(path).write_bytes(pickle.dumps(recorded))
