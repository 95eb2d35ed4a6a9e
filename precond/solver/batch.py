"""Up to eight right-hand sides that iterate together. Each converges, is verified and ends on its own.

When CG has met its targets, its correction is added to x and the residual is recomputed. If that falls short, the
iteration starts again from it, which is iterative refinement.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import cg
from ..kernels.spectrum import norm
from ..operators.nullspace import DOUBLE, SINGLE, rayleigh_quotient
from .equations import Equation
from .iteration import Iteration, Run, ritz_range
from .stopping import BREAKDOWNS, INDEFINITE, TRUSTED_FROM, UNBOUNDED, Column, Sizes, remaining_iterations
from .verification import Verifier

_TILES_PAY = 30  # iterations still to come
_MOST_NULL_VECTORS = 12  # each costs a solve to find
_MOST_LIFTS = 6
_STALLED = "stagnation: even with a factorisation the residual does not fall, so A is singular to rounding"


class Batch:
    def __init__(
        self,
        equation: Equation,
        rtol: float,
        atols: list[float],
        maxiter: int,
        callback: Callable[[np.ndarray], Any] | None = None,
        amplification: float = math.nan,
    ) -> None:
        self.equation, self.system, self.maxiter, self.callback = equation, equation.system, maxiter, callback
        self.verifier, self.is_complex = Verifier(equation), equation.rhs.dtype.kind == "c"
        self.columns = []
        for (plain, scaled, _, _), gauge, atol in zip(self.verifier.rhs_sizes, self.verifier.gauge, atols, strict=True):
            self.columns.append(column := Column(plain, rtol, atol))
            if equation.is_plain:
                column.guard(float(gauge) * atol / self.system.largest, scaled, self.system.spread)
        self.x = np.zeros(equation.rhs.shape, equation.rhs.dtype) if equation.start is None else equation.start
        self.r, sizes = self.verifier.measure(equation.start, self.columns)
        for column, size in zip(self.columns, sizes, strict=True):
            column.amplification = self.system.n * math.isnan(amplification)  # about a plane mesh's condition number
            column.begin(size, amplification * size.scaled / size.length if size.length else math.nan, self._is_exact)
        self.iteration: Iteration | None = None  # the one whose run holds a correction
        self._corrected_by: Iteration | None = None
        self._logs: list[list[np.ndarray]] = []
        self._lifts = 0
        self.on_step: Callable[[int], Any] | None = None  # told of the steps that are taken
        self._end_those_finished()

    @property
    def unfinished(self) -> list[Column]:
        return [column for column in self.columns if not column.reason]

    @property
    def iterations(self) -> int:
        return max(column.iterations for column in self.columns)

    @property
    def _is_exact(self) -> bool:
        return self.verifier.null is None or self.verifier.null.is_exact

    def projected(self, taken: int) -> float:
        return max(column.projected(taken) for column in self.unfinished)

    def _present_run(self) -> tuple[np.ndarray, float]:
        """An unfinished column's log, and the decimal digits that it lacks."""
        k, column = next((k, column) for k, column in enumerate(self.columns) if not column.reason)
        if self.iteration is None or not self._logs[k]:
            return np.empty((0, cg.FIELDS)), 0.0
        log = np.concatenate(self._logs[k])
        lacking = max(log[-1, cg.NORM] / max(column.target, 1e-300), log[-1, cg.SCALED] / column.scaled_target, 1)
        return log, math.log10(lacking)

    def projected_by_energy(self) -> float:
        """The iterations to come by the trend of √(r·Mr), which for a good M falls even while ‖r‖ still rises."""
        log, digits = self._present_run()
        norms = np.sqrt(log[:, cg.RHO])
        return remaining_iterations(norms, norms.min() / 10**digits) if len(log) > 2 and digits < 99 else math.inf

    def bound_by_spectrum(self) -> float:
        """The iterations to come if each digit takes 1.15 √κ, for the condition number seen so far."""
        log, digits = self._present_run()
        if not len(log):
            return 0.0
        least, largest = ritz_range(log)
        # While the least Ritz value still falls, it is taken to fall as much again, and the bound to be as optimistic.
        fall = ritz_range(log[: len(log) // 2 + 1])[0] / least
        return 1.15 * math.sqrt(largest / least) * digits * min(fall, 3)

    def advance(self, iteration: Iteration, steps: int) -> None:
        """Take that many steps, unless all columns end first. A new iteration goes on from the last one's x."""
        if iteration is not self.iteration:
            self.settle()
        if iteration.is_exact and iteration is not self._corrected_by and self.unfinished:
            self._correct(iteration)
        goal = iteration.taken + steps
        while iteration.taken < goal and self.unfinished:
            if self.iteration is None:
                self._start(iteration)
            if iteration.taken == iteration.tiles_at > 0 and self.projected(iteration.taken) < _TILES_PAY:
                iteration.tiles_at *= 2
            if iteration.taken == iteration.tiles_at:
                self.run.use_tiles()
            pause = min(goal, iteration.tiles_at) if iteration.taken < iteration.tiles_at else goal
            self._step(iteration, pause - iteration.taken)

    def end_if_stalled(self, taken: int) -> None:
        """For an M that nothing can improve on."""
        if all(column.projected(taken) > self.maxiter for column in self.unfinished):
            self.end(_STALLED)

    def end(self, reason: str) -> None:
        self.settle()
        for column in self.columns:
            column.end(reason)

    def reopen(self, reasons: tuple[str, ...]) -> None:
        """Go on after a breakdown that another preconditioner may avoid."""
        for column in self.columns:
            column.reason = "" if column.reason in reasons else column.reason
        self._end_those_finished()

    def _start(self, iteration: Iteration) -> None:
        self.run: Run = iteration.run(self.is_complex, len(self.columns))
        self.iteration, self._logs = iteration, [[] for _ in self.columns]
        self._scaled_at_start = [column.sizes.scaled for column in self.columns]
        self.run.restart(self.r)
        self._aim()

    def _aim(self) -> None:
        if any(column.scaled_norms for column in self.unfinished):
            weights = self.verifier.gauge / self.equation.diagonal[:, None]
            self.run.put("w", weights * (1 + 1j) if self.is_complex else weights)
        for k, column in enumerate(self.columns):
            if not column.reason:
                self.run.aim(k, column.target, column.scaled_target)

    def _step(self, iteration: Iteration, steps: int) -> None:
        run, width = self.run, len(self.columns)
        status = run.state[:, cg.STATUS]
        running = [k for k in range(width) if status[k] == cg.RUNNING]
        steps = min(steps, *(self.maxiter - self.columns[k].iterations for k in running))
        if not iteration.is_compiled:
            run.put("z", iteration.apply(run.get("r", width)))
        logs = run.advance(steps if iteration.is_compiled and not self.callback else 1)
        iteration.taken += (taken := max(map(len, logs)))
        if self.on_step:
            self.on_step(taken)
        for k in running:
            if len(logs[k]):
                self.columns[k].record(logs[k])
                self._logs[k].append(logs[k])
        if self.callback and len(logs[0]):
            self.callback(self.equation.solution(self.x + run.get("x", 1))[:, 0])
        for k in running:
            if status[k] in (cg.FLAT, cg.INDEFINITE_MATRIX) and self._has_met_null_vector(k):
                return
            if status[k] == cg.RUNNING and self._is_lost_in_rounding(k, len(logs[k])):
                self._retreat(k, run.get("x", width)[:, k].copy())
                return
            if status[k] == cg.RUNNING and self.columns[k].iterations >= self.maxiter:
                status[k] = cg.IDLE
        if cg.RUNNING not in status.tolist():
            self.settle()

    def _has_met_null_vector(self, k: int) -> bool:
        """Look at a direction of little or no curvature."""
        state, p = self.run.state[k], self.run.get("p", len(self.columns))[:, k].copy()
        if self.equation.is_plain and self._is_null_vector(p):
            self._retreat(k, p)
            return True
        if state[cg.STATUS] == cg.FLAT:
            state[cg.STATUS], state[cg.FLATNESS] = cg.RUNNING, state[cg.FLATNESS] / 10
        return False

    def _is_lost_in_rounding(self, k: int, taken: int) -> bool:
        column = self.columns[k]
        if column.iterations // 256 == (column.iterations - taken) // 256:
            return False
        noise = DOUBLE * norm(self.equation.diagonal * self.run.get("x", len(self.columns))[:, k])
        return noise > 1e3 * max(column.rhs_norm, float(column.norms[0][0]))

    def _retreat(self, k: int, null_vector: np.ndarray) -> None:
        """b's part outside the range has blown up the corrections. Drop them, and start again without that part."""
        column, status = self.columns[k], self.run.state[: len(self.columns), cg.STATUS]
        has_learnt = self._may_learn() and self.system.learn_null_vector(null_vector)
        least = min((log[:, cg.NORM].min() for log in self._logs[k]), default=math.inf)
        for spoilt in np.flatnonzero(status != cg.REACHED).tolist():
            self.run.clear(spoilt)
            status[spoilt], self._logs[spoilt] = cg.IDLE, []
        self.settle()
        if has_learnt:
            self._start_over()
        elif least < 0.4 * column.sizes.inside:
            column.target, column.scaled_target = 1.001 * least, math.inf  # The same run again, as far as it was good.
        else:
            column.end(UNBOUNDED)

    def _may_learn(self) -> bool:
        null = self.verifier.null
        return self.equation.is_plain and (null is None or len(null.found) < _MOST_NULL_VECTORS)

    def _start_over(self) -> None:
        """Earlier corrections hold an unknown amount of the null vector that has just been found."""
        start, self.x, self._corrected_by = self.equation.start, self.x.copy(), None
        again = [k for k, column in enumerate(self.columns) if not column.reason]
        for k in again:
            self.x[:, k] = 0 if start is None else start[:, k]
        self.r, sizes = self.verifier.measure(self.x, self.columns)
        for k in again:
            self.columns[k].restart(sizes[k], self._is_exact)
        self._end_those_finished()

    def _has_blown_up(self, k: int, sizes: Sizes) -> bool:
        """Whether x has become a new null vector, as it does if CG inverts an eigenvalue that is only rounding."""
        if sizes.noise < 1e-6 * self.columns[k].rhs_norm or sizes.residual <= self.columns[k].tolerance:
            return False
        x = self.x[:, k].copy()
        return self._may_learn() and self._is_null_vector(x) and self.system.learn_null_vector(x)

    def _is_null_vector(self, v: np.ndarray) -> bool:
        matrix = self.system.matrix
        rounding = 10 * SINGLE if matrix.is_rounded_to_single else matrix.rounding
        return -rounding <= rayleigh_quotient(matrix, v) <= 4 * DOUBLE

    def settle(self) -> None:
        """Add the run's corrections to x, and judge each column."""
        iteration, width = self.iteration, len(self.columns)
        if iteration is None:
            return
        status = self.run.state[:width, cg.STATUS].tolist()
        correction = self.run.get("x", width)
        if cg.OVERFLOWED in status or cg.INDEFINITE_PRECONDITIONER in status:
            correction = np.where(np.isfinite(correction.sum(axis=0)), correction, 0)
        sizes = self._move(correction, iteration)
        if any(not column.reason and self._has_blown_up(k, sizes[k]) for k, column in enumerate(self.columns)):
            self.iteration = None
            self._start_over()
            return
        for k, column in enumerate(self.columns):
            if column.reason:
                continue
            error = column.error
            if self._logs[k] and sizes[k].length:
                error = iteration.error(
                    np.concatenate(self._logs[k]), sizes[k].scaled / (self._scaled_at_start[k] or 1)
                )
                error = self._learn_error(iteration, error * self.verifier.gauge[k], sizes[k])
            column.amplification *= iteration.is_local and iteration.taken < TRUSTED_FROM
            column.judge(sizes[k], error, self._is_exact, status[k] == cg.REACHED)
            if status[k] in BREAKDOWNS:
                is_certain = status[k] == cg.INDEFINITE_MATRIX and self.equation.is_plain
                column.end(INDEFINITE if is_certain else BREAKDOWNS[int(status[k])])
        self.iteration = None
        if self._end_those_finished() and self._may_resume(status):
            self.iteration = iteration
            self.run.clear()
            self._aim()

    def _may_resume(self, status: list[float]) -> bool:
        """Whether CG's own residual is still true, so that it can keep its Krylov space for a deeper target."""
        column, state = self.columns[0], self.run.state[0]
        if status != [cg.REACHED] or not column.scaled_norms or column.sizes.residual > column.tolerance:
            return False
        return column.sizes.scaled < 2 * state[cg.SCALED] or state[cg.SCALED_TARGET] == math.inf

    def _learn_error(self, iteration: Iteration, error: float, sizes: Sizes) -> float:
        """From the error's size by the gauge, the relative error."""
        if not 0 < error < math.inf:  # ‖p‖² has left the range of floating point.
            error = sizes.scaled
        iteration.amplification = error / sizes.scaled if sizes.scaled else math.nan
        return float(error / sizes.length)

    def _move(self, correction: np.ndarray, iteration: Iteration) -> list[Sizes]:
        null = self.verifier.null
        self.x = np.add(self.x, correction if null is None else correction - null.part(correction), order="C")
        self.r, sizes = self.verifier.measure(self.x, self.columns, iteration.is_local)
        return sizes

    def _correct(self, iteration: Iteration) -> None:
        """A factorisation should need no more than x += M r. If it does, CG takes over."""
        self._corrected_by, before = iteration, (self.x, self.r)
        if len(self.unfinished) == len(self.columns):
            correction = iteration.apply(self.r)
        else:
            correction, wanted = np.zeros_like(self.r), [not column.reason for column in self.columns]
            correction[:, wanted] = iteration.apply(self.r[:, wanted])
        sizes = self._move(correction, iteration)
        pairs = [(k, column) for k, column in enumerate(self.columns) if not column.reason]
        if not all(sizes[k].scaled < 0.1 * column.sizes.scaled for k, column in pairs):
            self.x, self.r = before  # M is another matrix's, or this one is singular.
            return
        for k, column in pairs:
            if math.isnan(iteration.amplification) and sizes[k].scaled:
                error = norm(np.ascontiguousarray(iteration.apply(self.r[:, k : k + 1])[:, 0]))
                self._learn_error(iteration, error * self.verifier.gauge[k], sizes[k])
            column.amplification = 0.0
            column.record(np.full((1, cg.FIELDS), sizes[k].scaled))
            error = iteration.amplification * sizes[k].scaled / sizes[k].length if sizes[k].scaled else 0.0
            column.judge(sizes[k], error, self._is_exact, was_reached=True)
        if self.on_step:
            self.on_step(1)
        if self.callback:
            self.callback(self.x[:, 0].copy())
        self._end_those_finished()

    def _end_those_finished(self) -> bool:
        """End the columns that can go no further. Returns whether any is left."""
        for k, column in enumerate(self.columns):
            if not column.reason and column.is_outside_range and not self._lift(k):
                column.end("breakdown")
            if not column.reason and column.iterations >= self.maxiter:
                column.end(f"maxiter: the tolerance was not reached in the maximum of {self.maxiter} iterations")
        return bool(self.unfinished)

    def _lift(self, k: int) -> bool:
        """Where A is singular only to single precision, a modest constant in x may account for the rest of b."""
        null, column = self.verifier.null, self.columns[k]
        if null is None or self._lifts >= _MOST_LIFTS * len(self.columns):
            return False
        largest = 10 * column.sizes.length / self.verifier.gauge[k]
        if (constants := null.correction(self.equation.residual(self.x)[:, k], largest)) is None:
            return False
        self._lifts += 1
        self.x = self.x.copy()
        self.x[:, k] += constants
        self.r, sizes = self.verifier.measure(self.x, self.columns)
        column.restart(sizes[k], self._is_exact)
        return not column.is_outside_range or self._lift(k)
