"""One right-hand side on its way to a solution: what has been verified, and why it ended.

CG's own residual drifts from the true one, so it only proposes. Convergence is claimed from a recomputed
residual. If that falls short, the iteration starts again from it, which is iterative refinement.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import cg
from ..kernels.spectrum import norm
from .equations import Equation
from .forecast import remaining_iterations
from .iteration import Iteration

_DEEPEST = 1e-15  # the most that one run of CG is asked to shrink its residual by
_FRUITLESS_RESTARTS = 3
_NOISE_MARGIN = 30

BREAKDOWNS = {
    cg.INDEFINITE_MATRIX: (
        "breakdown: a direction has pᴴAp ≤ 0, so A is not positive definite, or is singular with b outside its range"
    ),
    cg.INDEFINITE_PRECONDITIONER: "breakdown: a residual has rᴴMr ≤ 0, so M is not positive definite",
    cg.OVERFLOWED: "breakdown: a value became infinite or NaN; check M, and the units of A",
}


class Progress:
    def __init__(
        self, equation: Equation, rtol: float, atol: float, maxiter: int, callback: Callable[[np.ndarray], Any] | None
    ) -> None:
        self.equation, self.maxiter, self.callback = equation, maxiter, callback
        self.rhs_norm = norm(equation.rhs)
        self.tolerance = max(rtol * self.rhs_norm, atol)
        self.iterations = self.fruitless = 0
        self.reason = ""
        self.iteration: Iteration | None = None
        self.best_norm = np.inf
        if equation.start is None or self.rhs_norm == 0:
            self.x = self.best = np.zeros_like(equation.rhs)
            self.r = equation.rhs
            self.size = self.best_norm = self.best_plain = self.rhs_norm
            self.reason = "converged" if self.size <= self.tolerance else ""
        else:
            self._verify(equation.start)
        self.norms = [np.array([self.size])]
        self.target = max(self.tolerance, _DEEPEST * self.size)
        self._check_limit()

    @property
    def converged(self) -> bool:
        return self.reason == "converged"

    def projected(self, taken: int) -> float:
        """The iterations still to come, going by the last `taken`."""
        norms = np.concatenate(self.norms)[-1 - taken :]
        return remaining_iterations(norms, max(self.tolerance, _DEEPEST * self.rhs_norm))

    def _verify(self, x: np.ndarray) -> None:
        """Make x the iterate, with its true residual."""
        self.x, self.r = x, self.equation.residual(x)
        self.size = plain = norm(self.r)
        if abs(plain - self.tolerance) < _NOISE_MARGIN * self.equation.noise(x):
            # Rounding could decide either way: a claim must hold without it too.
            self.r = self.equation.exact_residual(x)
            self.size = max(plain, norm(self.r))
        if self.size <= self.tolerance:
            self.reason = "converged"
        if not self.size >= self.best_norm and (np.isfinite(self.size) or self.best_norm == np.inf):
            self.best, self.best_norm, self.best_plain = x, self.size, plain

    def _settle(self) -> None:
        """Leave the present run, keeping its last iterate, and its best if that is the best of all."""
        iteration, start = self.iteration, self.x
        if iteration is None:
            return
        if iteration.best is not iteration.x and iteration.best_norm < self.best_norm:
            self._verify(start + iteration.best)
        if not self.converged:
            self._verify(start + iteration.x)
        self.iteration = None

    def end(self, reason: str) -> None:
        self._settle()
        self.reason = self.reason or reason

    def resume(self) -> None:
        """Go on from the best iterate, after a breakdown that another preconditioner may avoid."""
        self.reason = ""
        self._verify(self.best)
        self._check_limit()

    def _check_limit(self) -> None:
        if not self.reason and self.iterations >= self.maxiter:
            self.end(f"maxiter: the tolerance was not reached in the maximum of {self.maxiter} iterations")

    def _after_reaching_target(self) -> None:
        before = self.best_norm
        self._settle()
        self.norms[-1][-1] = self.size
        self.fruitless = self.fruitless + 1 if self.best_norm > 0.8 * before else 0
        self.target = max(0.2 * self.tolerance, 1e-3 * self.size)
        if self.fruitless >= _FRUITLESS_RESTARTS:
            self.end("stagnation: rounding errors keep the residual above the tolerance")

    def advance(self, iteration: Iteration, steps: int) -> None:
        """Take up to `steps` steps. A new iteration goes on from the x that the last one reached."""
        if iteration is not self.iteration:
            self._settle()
            if self.reason:
                return
            iteration.restart(self.r, self.size)
            self.iteration = iteration
        steps = 1 if self.callback else min(steps, self.maxiter - self.iterations)
        log, status = iteration.advance(steps, self.target)
        self.iterations += len(log)
        self.norms.append(log)
        if self.callback and len(log):
            self.callback(self.equation.solution(self.x + iteration.x))
        if status == cg.REACHED:
            self._after_reaching_target()
        elif status != cg.RUNNING:
            self.end(BREAKDOWNS[status])
        elif self._is_lost_in_rounding(iteration, len(log)):
            self.end("stagnation: x grows without bound, so A is singular to rounding, with b outside its range")
        self._check_limit()

    def _is_lost_in_rounding(self, iteration: Iteration, taken: int) -> bool:
        if self.iterations // 256 == (self.iterations - taken) // 256:
            return False
        return self.equation.noise(iteration.x) > 1e3 * max(self.rhs_norm, float(self.norms[0][0]))
