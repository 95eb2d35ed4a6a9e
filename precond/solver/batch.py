"""Up to eight right-hand sides that iterate together. Each converges, is verified and ends on its own.

CG goes on through a checkpoint. Only when its own residual has drifted from the true one does it start again from
that, which is iterative refinement.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..constants import DEVIATIONS, DOUBLE, ERROR_MARGIN, FRUITLESS, HORIZON, LEAST_STEPS, ROUNDINGS
from ..kernels import cg
from .cg import Krylov
from .column import Column
from .lanczos import estimated_error, ritz_range
from .ledger import Progress
from .stage import Iteration
from .system import System
from .verifier import Goal, Sizes, Status

Observer = Callable[[int, Callable[[], np.ndarray]], Any]  # of the steps just taken, and a function that gives x

_BREAKDOWNS = {
    cg.INDEFINITE_MATRIX: Status.INDEFINITE_MATRIX,
    cg.INDEFINITE_PRECONDITIONER: Status.INDEFINITE_PRECONDITIONER,
    cg.OVERFLOWED: Status.OVERFLOWED,
}
_NO_LOG = np.empty((0, cg.LOG_ROWS))


class Batch:
    def __init__(
        self,
        system: System,
        null: Any,
        b: np.ndarray,
        x0: np.ndarray | None,
        goal: Callable[[int, float], Goal],
        observer: Observer | None = None,
        stride: float = math.inf,
    ) -> None:
        """goal takes a column's number and the norm of its b. The observer is called after at most stride steps."""
        self.system, self.null, self.b, self.x0, self.observer, self.stride = system, null, b, x0, observer, stride
        self.r, sizes = system.measure(b, None, null)
        goals = [goal(k, own.plain) for k, own in enumerate(sizes)]
        self.x = np.zeros_like(b) if x0 is None else x0
        if x0 is not None:
            self.r, sizes = system.measure(b, x0, null)
        self.columns = [Column(*pair) for pair in zip(goals, sizes, strict=True)]
        self.fault: Status | None = None  # of M, which another may avoid
        self._iteration: Iteration | None = None
        self._origin: np.ndarray | None = None  # x at the start of CG's run, while that goes on
        self._taken = self._lifts = self._measured = 0  # the last is `_taken` when r was recomputed
        for k, column in enumerate(self.columns):
            self._judge_start(k, column.sizes)
        self._width = len(running := self.running)
        self._digits = self._lacked = max((self.columns[k].lacking for k in running), default=0.0)

    @property
    def running(self) -> list[int]:
        return [k for k, column in enumerate(self.columns) if column.status is Status.RUNNING]

    def progress(self, iteration: Iteration | None, pending: int) -> Progress:
        running = [(self.columns[k].lacking, k) for k in self.running]
        lacking, slowest = max(running, default=(0.0, 0))
        if iteration is not self._iteration or iteration is None:
            return Progress(self._digits, lacking, len(running), pending)
        log = iteration.cg.logs[slowest] if iteration.cg is not None and self._origin is not None else _NO_LOG
        gained = max(self._lacked - lacking, 0)
        return Progress(self._digits, lacking, self._width, pending, self._taken, gained, log, self.fault)

    def improve(self, correction: np.ndarray) -> None:
        """Add a guess from earlier solutions."""
        self.x = self.x + self._within_range(correction)
        self.r, sizes = self.system.measure(self.b, self.x, self.null)
        if sizes[0].inside:
            self.columns[0].start_from_guess(sizes[0])
            self._digits = self._lacked = self.columns[0].lacking
        else:
            self._judge_start(0, sizes[0])

    def end(self, status: Status) -> None:
        self._catch_up()
        for k in self.running:
            self.columns[k].end(status)

    def let_go(self) -> None:
        """Of the present M, at a checkpoint, so that its memory is free for the next."""
        if self._iteration is not None:
            self._iteration = self._iteration._replace(M=None, cg=None, inverse=None, nbytes=lambda form: 0)

    def _within_range(self, X: np.ndarray) -> np.ndarray:
        return X if self.null is None else X - self.null.part(X)

    # Iterating.

    def iterate(self, iteration: Iteration, steps: float) -> None:
        """To the next checkpoint, which is that many steps away unless all columns stop sooner."""
        if iteration is not self._iteration:
            self._change_to(iteration)
        try:
            self._refine(iteration) if iteration.cg is None else self._run_cg(iteration.cg, steps)
        except MemoryError:
            self.fault, self._origin = Status.OUT_OF_MEMORY, None

    def _catch_up(self) -> None:
        """Replace the recurrence's residual by the true one."""
        if self._measured != self._taken:
            (self.r, sizes), self._measured = self.system.measure(self.b, self.x, self.null), self._taken
            for k in self.running:
                self.columns[k].sizes = sizes[k]

    def _change_to(self, iteration: Iteration) -> None:
        self._catch_up()
        if iteration.null is not None and (self.null is None or iteration.null.found):
            self._start_over(iteration.null)
        for k in self.running if self._iteration is not None else ():
            self.columns[k].start_afresh(self.columns[k].sizes)
        self._iteration, self._origin, self._taken, self._measured, self.fault = iteration, None, 0, 0, None
        self._width, self._lacked = len(self.running), max((self.columns[k].lacking for k in self.running), default=0)

    def _refine(self, iteration: Iteration) -> None:
        """x = M b, and then x += M r for as long as the corrections shrink, as in LAPACK's xPORFSX."""
        assert iteration.inverse is not None
        running = self.running
        some = running if len(running) < len(self.columns) else slice(None)
        z = self._within_range(
            iteration.inverse(self.r[:, some] if self._taken else self._within_range(self.b[:, some]))
        )
        if self._taken:
            shrinks = [self.columns[k].admits(own[0]) for k, own in zip(running, self.system.norms(z), strict=True)]
            z = self.x[:, some] + z * shrinks
        elif self.null is not None and self.x0 is not None:
            z = z + self.null.part(self.x0[:, some])
        if isinstance(some, slice):
            self.x = np.ascontiguousarray(z)
        else:
            self.x = self.x.copy()
            self.x[:, some] = z
        self._taken += 1
        for k in running:
            self.columns[k].record(np.empty(1))
        if self.observer:
            self.observer(1, lambda: self.x)

    def _run_cg(self, run: Krylov, steps: float) -> None:
        running = self.running
        if self._origin is None:
            run.start(self.r)
            self._origin, self._at_start = self.x, [column.sizes for column in self.columns]
        columns, iterate = self.columns, partial(self._iterate, run, self._origin)
        floors = [self._depth * sizes.inside for sizes in self._at_start]
        limit = min(columns[k].goal.maxiter - columns[k].iterations for k in running)
        run.aim({k: (max(columns[k].norm_target, floors[k]), columns[k].rho_target) for k in running}, limit)
        before = [len(log) for log in run.logs]
        left = math.ceil(min(steps, limit))
        while left > 0 and cg.RUNNING in run.stops and max(run.stops) <= cg.REACHED:
            taken = run.advance(int(min(left, self.stride)))
            left, self._taken = left - taken, self._taken + taken
            if self.observer and taken:
                self.observer(taken, iterate)
        self.x = iterate()
        for k in running:
            if len(run.logs[k]) > before[k]:
                columns[k].record(run.logs[k][before[k] :, cg.NORM].copy())

    def _iterate(self, run: Krylov, origin: np.ndarray) -> np.ndarray:
        correction = run.vector("x")
        if max(run.stops) > cg.REACHED:
            correction = np.where(np.isfinite(self.system.norms(correction)).all(axis=1), correction, 0)
        return np.add(origin, self._within_range(correction), order="C")

    @property
    def _depth(self) -> float:
        """The most that one run may shrink its residual by. What is left of a null vector would make it diverge."""
        return DEVIATIONS * DOUBLE if self.null is None else ERROR_MARGIN * self.null.precision

    # Verifying.

    def verify(self) -> None:
        iteration = self._iteration
        if iteration is None or self.fault is Status.OUT_OF_MEMORY:
            return
        run, must_restart = iteration.cg, False
        if run is not None and self._is_under_way(run):
            for k in self.running:
                self.columns[k].follow(float(run.logs[k][-1, cg.NORM]))
            return None
        (self.r, sizes), self._measured = self.system.measure(self.b, self.x, self.null), self._taken
        for k in self.running:
            stop = cg.REACHED if run is None else run.stops[k]
            finding = None if run is None else self._examine(k, sizes[k], run)
            if finding is not None and not isinstance(finding, Status):
                return self._start_over(finding)
            if run is None:
                self.columns[k].count_restart(sizes[k])
                self.columns[k].judge(sizes[k], 0.0, 0.0)
            else:
                must_restart |= self._judge_run(k, sizes[k], stop, iteration)
            if self.columns[k].status is not Status.CONVERGED and finding is not None:
                self.columns[k].end(finding)
            elif self.columns[k].status is Status.RUNNING and stop > cg.INDEFINITE_MATRIX:
                self.fault = _BREAKDOWNS[stop]
            must_restart |= self._lift(k)
        if must_restart:
            self._origin = None
        return None

    def _is_under_way(self, run: Krylov) -> bool:
        """While CG proposes nothing, the true residual serves only to notice an x that grows. That takes time."""
        columns = self.columns
        is_running = all(
            run.stops[k] == cg.RUNNING and columns[k].iterations < columns[k].goal.maxiter for k in self.running
        )
        return is_running and self._taken < 2 * self._measured + HORIZON * LEAST_STEPS

    def _judge_start(self, k: int, sizes: Sizes) -> None:
        """An x that no run of CG stands behind. Its error is taken to be as smooth as it can be."""
        column, error, tested = self.columns[k], math.inf, 0.0
        if sizes.residual <= column.goal.tolerance or not column.goal.maxiter:
            tested = self.system.certain_error(self.r[:, k], self.null, True) if sizes.step else 0.0
            error = max(tested, self.system.condition * sizes.step) if sizes.step else 0.0
        column.judge(sizes, error, error if self.system.is_ill_scaled else tested)
        self._lift(k)

    def _judge_run(self, k: int, sizes: Sizes, stop: float, iteration: Iteration) -> bool:
        """Returns whether CG has to start again."""
        assert iteration.cg is not None
        column, log, is_local = self.columns[k], iteration.cg.logs[k], iteration.is_local
        is_small, has_stopped = sizes.residual <= column.goal.tolerance, stop != cg.RUNNING
        if not has_stopped and column.iterations < column.goal.maxiter:
            column.judge(sizes, math.inf, 0.0, is_proposed=False)
            return False
        ((_, step),) = self.system.norms(iteration.cg.vector("r")[:, k : k + 1])
        has_drifted = has_stopped and (not is_small or sizes.step > 2 * step or stop != cg.REACHED)
        if has_drifted:
            column.count_restart(sizes)
        certain = self.system.certain_error(self.r[:, k], self.null, is_local)
        error = max(certain, self._estimate(log, sizes, step, self._at_start[k].step, is_local))
        column.judge(sizes, error, error if self.system.is_ill_scaled or iteration.is_factorisation else certain)
        if len(log):
            column.aim_deeper(float(log[-1, cg.RHO]), self._depth)
        # A column of a block loses its direction when it stops.
        return column.status is Status.RUNNING and (has_drifted or self.null is not None or len(self.columns) > 1)

    def _estimate(self, log: np.ndarray, sizes: Sizes, step: float, first_step: float, is_local: bool) -> float:
        """CG's estimate is for its own residual, of this ‖D⁻¹r‖. The true one may be larger, and so may rounding."""
        if not len(log) or not step or not first_step:
            return self.system.condition * sizes.step
        # The last step is taken to have done as well as the mean one.
        error = estimated_error(log, ritz_range(log)[0]) * min(step / first_step, 1) ** (1 / len(log))
        error *= max(sizes.step, sizes.step_noise / ROUNDINGS) / step
        if is_local and self._taken < 2 * LEAST_STEPS:  # It cannot have met the smooth errors.
            error = max(error, self.system.condition * sizes.step)
        return error if error < math.inf else sizes.step

    def _examine(self, k: int, sizes: Sizes, run: Krylov) -> Any:
        """A direction without curvature may be a null vector. So may an x that has grown until its rounding matters."""
        column = self.columns[k]
        if run.stops[k] == cg.INDEFINITE_MATRIX:
            v = run.vector("p")[:, k]
        elif column.goal.tolerance < min(sizes.residual, ROUNDINGS * sizes.noise):
            v = self.x[:, k]
        else:
            return None
        return self.system.examine(v.copy(), self.b[:, k], column.goal.tolerance, self.null)

    def _start_over(self, null: Any) -> None:
        """Earlier corrections hold an unknown amount of the null vector that has just been found."""
        running, self.null, self.x, self._origin = self.running, null, self.x.copy(), None
        self.x[:, running] = 0 if self.x0 is None else self.x0[:, running]
        self.r, sizes = self.system.measure(self.b, self.x, null)
        for k in running:
            self.columns[k].start_afresh(sizes[k])
            self._judge_start(k, sizes[k])

    def _lift(self, k: int) -> bool:
        """Where A is singular only to its own rounding, a null part in x may account for the rest of b."""
        column = self.columns[k]
        if column.status is not Status.OUTSIDE_RANGE or self._lifts >= 2 * FRUITLESS * len(self.columns):
            return False
        if (lift := self.system.lift(self.b[:, k], self.x[:, k].copy(), self.null)) is None:
            return False
        self._lifts, self.x = self._lifts + 1, self.x.copy()
        self.x[:, k] += lift
        self.r, sizes = self.system.measure(self.b, self.x, self.null)
        column.start_afresh(sizes[k])
        column.judge(sizes[k], column.error, 0.0)
        self._lift(k)
        return True
