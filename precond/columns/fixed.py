"""The values on a fixed pattern. Each group takes the cheapest path that is safe for it."""

import math

import numpy as np

from ..inputs import CheckedMatrix
from ..kernels import columns, lanczos, quadrature
from ..kernels.layout import new_workspace
from ..mpi.collectives import all_gather
from .lapack import LapackColumns, evaluate
from .pieces import put_columns, take_columns
from .plan import Plan, Rule, cut_tasks
from .runner import Runner

# In real unknowns. From the first a submatrix is tried as sparse; past the second, eight leave the cache.
_SPARSE_FROM = 80
_LANES_UP_TO = 640


class _Worker:
    """One thread's way through its tasks."""

    def __init__(
        self, matrix: CheckedMatrix, plan: Plan, rule: Rule, largest: int, out: np.ndarray, done: np.ndarray
    ) -> None:
        self.A, self.plan, self.rule, self.done = matrix.rows, plan, rule, done
        self.out = out.view(np.float64)
        self.lapack = LapackColumns(matrix, plan, rule, out)
        self.compiled = rule.function is None and abs(rule.exponent or 0) <= quadrature.MAX_WHOLE_POWER
        self.largest = self.A.parts * largest
        self.sparse = self.compiled and not rule.triangular and self.largest >= _SPARSE_FROM
        dense_size = min(self.largest, _LANES_UP_TO) if self.compiled else 0
        vector_size = max(dense_size, lanczos.MAX_STEPS * self.sparse)
        self.work = new_workspace(matrix.n, dense_size, vector_size, quadrature.MAX_SHIFTS)
        self.graph = lanczos.new_graph(matrix.n, self.largest) if self.sparse else None

    def __call__(self, leaders: np.ndarray) -> None:
        if self.compiled:
            self._run_kernels(leaders)
        left = leaders[~self.done[leaders]]
        if len(left):
            self.lapack(left)

    def _run_kernels(self, leaders: np.ndarray) -> None:
        problem, results = (self.A, self.plan.pattern, self.plan.groups), (self.work, self.out, self.done)
        power = None if self.rule.exponent is None else quadrature.power_rules(self.rule.exponent)
        if self.largest >= _SPARSE_FROM:
            sizes = self.A.parts * self.plan.sizes(leaders)
            if self.sparse and (large := leaders[sizes >= _SPARSE_FROM]).size:
                lanczos.sparse_columns(*problem, large, power, self.graph, *results)
            leaders = leaders[~self.done[leaders] & (sizes <= _LANES_UP_TO)]
        if len(leaders) and self.rule.by_cholesky:
            columns.cholesky_columns(*problem, leaders, self.rule.triangular, *results)
        elif len(leaders):
            columns.power_columns(*problem, leaders, power, *results)


def _result_type(matrix: CheckedMatrix, rule: Rule) -> np.dtype:
    if rule.function is None:
        return matrix.csr.dtype
    # The diagonal lies within the spectrum's range, so f is defined there.
    probe = evaluate(rule.function, matrix.csr.diagonal().real)
    return np.dtype(complex if matrix.is_complex or probe.dtype.kind == "c" else float)


def fixed_values(matrix: CheckedMatrix, plan: Plan, rule: Rule, runner: Runner) -> tuple[np.ndarray, int]:
    """The values of every column, and how many columns were regularised."""
    parts, workers = 1 + matrix.is_complex, []
    with runner.together():
        out, done = np.empty(len(plan.pattern.rows), _result_type(matrix, rule)), np.zeros(matrix.n, bool)
        largest = int((plan.pattern.starts[1:] - plan.pattern.starts[:-1]).max())

    def new_worker() -> _Worker:
        workers.append(worker := _Worker(matrix, plan, rule, largest, out, done))
        return worker

    tasks, _ = runner.run(
        plan.leaders,
        lambda: plan.costs(plan.leaders, rule, parts),
        lambda leaders: cut_tasks(plan, leaders, rule, parts, runner.workers + runner.progress),
        new_worker,
    )
    gathering = math.fsum(1e-9 * worker.work.clock[0] + worker.lapack.gather_time for worker in workers)
    busy = math.fsum(1e-9 * worker.work.clock[1] + worker.lapack.total_time for worker in workers)
    runner.add_work(gathering, busy - gathering)
    regularised = sum(worker.lapack.regularised for worker in workers)
    if runner.ranks > 1:
        with runner.together():
            mine = plan.members(np.concatenate([plan.leaders[:0], *tasks]))[0]
            values = take_columns(out, plan.pattern.starts, mine)
        with runner.communicating():
            everyones, values = all_gather(runner.comm, mine), all_gather(runner.comm, values)
            put_columns(values, everyones, plan.pattern.starts, out)
            regularised = runner.comm.allreduce(regularised)
    return out, regularised
