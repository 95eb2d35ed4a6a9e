"""What each submatrix costs, by estimate and by the clock, and the loads that a schedule makes of that."""

import heapq
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from experiments.paper.timed import warm_up
from precond.toolkit import WIDTH, Pattern, Rule, Runner, assign, check_matrix, fixed_values, make_plan, packages


@dataclass(frozen=True)
class Costs:
    """For each submatrix, in the order of the columns."""

    estimated: np.ndarray  # what the schedule "cost" sees
    measured: np.ndarray  # seconds

    def sorted(self) -> "Costs":
        """The same submatrices, had the columns been numbered from the costliest down."""
        order = np.argsort(-self.estimated, kind="stable")
        return Costs(self.estimated[order], self.measured[order])


class _Stopwatch(Runner):
    """Runs the library's own worker on one batch at a time, and notes the processor time of each."""

    def run(
        self, items: np.ndarray, costs: Callable[[], np.ndarray], cut: Any, new_worker: Callable[[], Any]
    ) -> tuple[list[np.ndarray], list[Any]]:
        worker, estimated, measured = new_worker(), costs(), np.empty(len(items))
        # The dense kernels do a batch of like sizes at once, so no submatrix has a time of its own.
        order = np.argsort(-estimated, kind="stable")
        for batch in np.split(order, range(WIDTH, len(order), WIDTH)):
            leaders, began = items[batch], time.thread_time()
            worker(leaders)
            measured[batch] = (time.thread_time() - began) / len(batch)
        self.costs = Costs(estimated, measured)
        return [items], []


def measure_costs(A: sp.csr_array, repeats: int) -> Costs:
    """Time the submatrices of `inverse_root(A, 1)`. Each gets the least of its times, since noise only adds."""
    warm_up()
    matrix, stopwatch, passes = check_matrix(A), _Stopwatch(workers=1), []
    plan = make_plan(Pattern(matrix.csr.indptr, matrix.csr.indices), triangular=False)
    with threadpool_limits(1, "blas"):
        for _ in range(repeats):
            fixed_values(matrix, plan, Rule(exponent=-1.0), stopwatch)
            passes.append(stopwatch.costs.measured)
    return Costs(stopwatch.costs.estimated, np.min(passes, axis=0))


def loads(schedule: str, costs: Costs, ranks: int) -> np.ndarray:
    """Each rank's measured seconds under one of the library's schedules, if communication were free."""
    if schedule != "dynamic":
        return np.bincount(assign(schedule, costs.estimated, ranks), costs.measured, ranks)
    busy_until = [0.0] * ranks
    for package in packages(len(costs.measured), ranks, costs.estimated):
        heapq.heapreplace(busy_until, busy_until[0] + costs.measured[package].sum())
    return np.array(busy_until)
