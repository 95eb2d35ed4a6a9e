"""The values on a fixed pattern. Each group takes the cheapest path that is safe for it."""

import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from ...inputs import CheckedMatrix
from ...kernels import columns, lanczos, large, quadrature
from ...kernels.entries import new_entries
from ...kernels.layout import Pattern, new_workspace
from ...kernels.triangle import new_triangle
from ...parallel.threads import run_tasks, serial_blas
from ...parallel.windows import window
from .lapack import LapackColumns, evaluate
from .pieces import completed, take_columns
from .plan import Plan, Rule, cut_tasks
from .runner import Runner

# Sizes in real unknowns.
_SPARSE_FROM = 80
_REDUCED_IN_BATCHES = 120  # past these two, one submatrix at a time is faster
_FACTORISED_IN_BATCHES = 112
_LARGEST_BATCH = 400
_SINGLES_WORTH = 2e7  # nanoseconds in batches: with less, one path for all columns is as fast
_LARGE_ENTRY = 30  # an entry of K at unit diagonal: it needs an eigenvalue under 1e-3
_SPARSE_SAMPLE, _SPARSE_BELOW = 8, 0.25
_SPARSE_WORTH = 4e6  # nanoseconds on the dense path: with less, the sparse one has little to save
_UNUSED = np.empty(0)


class _Paths(NamedTuple):
    batched: int  # the largest submatrix in a batch
    sparse_from: float


class _KernelColumns:
    """One thread's way through its tasks. It marks the groups that it has done."""

    def __init__(
        self, matrix: CheckedMatrix, plan: Plan, rule: Rule, paths: _Paths, out: np.ndarray, done: np.ndarray
    ) -> None:
        self.A, self.plan, self.rule, self.out, self.done = matrix.rows, plan, rule, out.view(np.float64), done
        self.largest = self.A.parts * plan.largest
        self.power = quadrature.power_rules(-0.5 if rule.exponent is None else rule.exponent)
        self.batched, sparse_from = paths
        dense, sparse = min(self.largest, large.DENSE_UP_TO), sparse_from <= self.largest
        self.singles = range(int(min(sparse_from, self.batched + 1)), (self.largest if sparse else dense) + 1)
        shifts, single = 0 if rule.by_cholesky else quadrature.MAX_SHIFTS, self.singles.stop - 1
        self.work = new_workspace(matrix.n, self.batched, max(dense, lanczos.MAX_STEPS * sparse), single, shifts)
        if self.singles:
            triangle = new_triangle(dense) if dense > self.batched else _UNUSED
            self.scratch = (
                new_entries(self.A, single, lanczos.MAX_ENTRIES),
                lanczos.new_basis(single) if sparse else _UNUSED[:, None],
                *((_UNUSED, triangle) if rule.by_cholesky else (triangle, _UNUSED)),
            )

    def __call__(self, leaders: np.ndarray) -> None:
        problem, results = (self.A, self.plan.pattern, self.plan.groups), (self.work, self.out, self.done)
        if self.singles:
            sizes = self.A.parts * self.plan.sizes(leaders)
            if (chosen := leaders[(sizes >= self.singles.start) & (sizes < self.singles.stop)]).size:
                large.large_columns(*problem, chosen, self.power, self.batched, *self.scratch, *results)
            leaders = leaders[(sizes <= self.batched) & ~self.done[leaders]]
        if len(leaders) and self.rule.by_cholesky:
            columns.cholesky_columns(*problem, leaders, self.rule.triangular, *results)
        elif len(leaders):
            columns.power_columns(*problem, leaders, self.power, *results)


def _batched_up_to(plan: Plan, rule: Rule, parts: int) -> int:
    largest, limit = parts * plan.largest, _FACTORISED_IN_BATCHES if rule.by_cholesky else _REDUCED_IN_BATCHES
    if rule.by_cholesky and limit < largest <= _LARGEST_BATCH:
        long = plan.leaders[parts * plan.sizes(plan.leaders) > limit]
        if plan.costs(long, rule, parts).sum() < _SINGLES_WORTH:
            return largest
    return min(largest, limit)


def _sparse_from(matrix: CheckedMatrix, plan: Plan, rule: Rule, parts: int) -> float:
    """The size from which Lanczos steps are worth a try, judged by a few submatrices from small to large."""
    if rule.triangular or not rule.compiled or parts * plan.largest < _SPARSE_FROM:
        return math.inf
    candidates = plan.leaders[parts * plan.sizes(plan.leaders) >= _SPARSE_FROM]
    if plan.costs(candidates, rule, parts).sum() < _SPARSE_WORTH:
        return math.inf
    by_size, A = candidates[plan.sizes(candidates).argsort(kind="stable")], matrix.csr
    inside, size = np.zeros(matrix.n, bool), _SPARSE_FROM
    for j in dict.fromkeys(by_size[np.arange(_SPARSE_SAMPLE) * (len(by_size) - 1) // (_SPARSE_SAMPLE - 1)]):
        rows = plan.pattern.rows[plan.pattern.starts[j] : plan.pattern.starts[j + 1]]
        inside[rows] = True
        if np.count_nonzero(inside[take_columns(A.indices, A.indptr, rows)]) < _SPARSE_BELOW * len(rows) ** 2:
            return size
        inside[rows], size = False, parts * len(rows)
    # Past the dense kernels only LAPACK is left, which costs far more than a try.
    return large.DENSE_UP_TO + 1


def _result_type(matrix: CheckedMatrix, rule: Rule) -> np.dtype:
    if rule.function is None:
        return matrix.csr.dtype
    # The diagonal lies within the spectrum's range, so f is defined there.
    probe = evaluate(rule.function, matrix.csr.diagonal().real)
    return np.dtype(complex if matrix.is_complex or probe.dtype.kind == "c" else float)


def nearly_singular(matrix: CheckedMatrix, pattern: Pattern, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Which of these columns of K are so large, at unit diagonal, that their submatrix may be singular."""
    starts = pattern.starts
    sizes = abs(take_columns(values, starts, columns))
    sizes *= np.sqrt(matrix.diagonal())[take_columns(pattern.rows, starts, columns)]
    lengths = starts[1:][columns] - starts[columns]
    return np.maximum.reduceat(sizes, lengths.cumsum() - lengths) > _LARGE_ENTRY


def fixed_values(matrix: CheckedMatrix, plan: Plan, rule: Rule, runner: Runner) -> tuple[np.ndarray, int]:
    """The values of every column, and how many columns were regularised."""
    with runner.together():
        dtype = _result_type(matrix, rule)
    with window(runner.comm, len(plan.pattern.rows), dtype) as values:
        leaders, regularised = _fill_own_groups(matrix, plan, rule, runner, values.array)
        if runner.ranks == 1:
            return values.result, regularised
        with runner.together():
            mine = plan.members(leaders)[0]
        with runner.communicating():
            return completed(runner.comm, values, mine, plan.pattern.starts), runner.comm.allreduce(regularised)


def _fill_own_groups(
    matrix: CheckedMatrix, plan: Plan, rule: Rule, runner: Runner, out: np.ndarray
) -> tuple[np.ndarray, int]:
    """Compute this rank's columns into `out`. Returns its groups' first columns, and the count of regularised ones."""
    parts = 1 + matrix.is_complex
    by_kernels: list[_KernelColumns] = []
    by_lapack: list[LapackColumns] = []
    with runner.together():
        done = np.zeros(matrix.n, bool)
        paths = _Paths(_batched_up_to(plan, rule, parts), _sparse_from(matrix, plan, rule, parts))

    def new_kernels() -> _KernelColumns:
        by_kernels.append(worker := _KernelColumns(matrix, plan, rule, paths, out, done))
        return worker

    def new_lapack() -> LapackColumns:
        by_lapack.append(worker := LapackColumns(matrix, plan, rule, out))
        return worker

    with nullcontext() if rule.compiled else serial_blas():
        tasks, _ = runner.run(
            plan.leaders,
            lambda: plan.costs(plan.leaders, rule, parts),
            lambda leaders: cut_tasks(plan, leaders, rule, parts, runner.workers + runner.progress, paths.batched),
            new_kernels if rule.compiled else new_lapack,
        )
    with runner.together():
        leaders = np.concatenate([plan.leaders[:0], *tasks])
        if rule.single and done.any():
            members, places = plan.members(computed := leaders[done[leaders]])
            done[computed[places[nearly_singular(matrix, plan.pattern, out, members)]]] = False
        if rule.compiled and np.count_nonzero(done) < len(leaders):
            # LAPACK's tasks are cut by its own costs, which any function of the eigenvalues has.
            left = cut_tasks(plan, leaders[~done[leaders]], Rule(function=np.sqrt), parts, runner.workers)
            with serial_blas():
                run_tasks(new_lapack, left, runner.workers)
    clocks = [1e-9 * worker.work.clock for worker in by_kernels] + [worker.clock for worker in by_lapack]
    gathering, busy = sum(clocks, np.zeros(2))
    runner.add_work(gathering, busy - gathering)
    return leaders, sum(worker.regularised for worker in by_lapack)
