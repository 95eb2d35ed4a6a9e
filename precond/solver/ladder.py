"""The choice of preconditioner: start with Jacobi, and climb when the work that remains pays for a set-up."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import NotPositiveDefiniteError
from ..inputs import CheckedMatrix
from ..kernels import cg
from ..operators.jacobi import JacobiPreconditioner
from ..operators.multilevel.preconditioner import MultilevelPreconditioner
from ..operators.submatrix import SubmatrixPreconditioner
from ..submatrix.columns.adaptive import STRENGTHS
from ..submatrix.factor import check_recipe, thrifty_type
from .forecast import MULTILEVEL_ITERATIONS, Forecaster
from .progress import BREAKDOWNS, Progress
from .stage import Stage

_FIRST_LOOK = 12  # iterations; later looks come after half as many again
_SETTLING = 100  # iterations before a factor is judged: after a restart, the residual first rises
_HORIZON = 10  # a residual that shows no end is taken to need this many times the iterations so far
_OPTIMISM = 3  # early projections fall short by about this much
_MULTILEVEL_FROM = 5000  # unknowns
# From this size, only multilevel keeps the time linear, and its M is worth the most for reuse.
_LARGE, _LARGE_DISCOUNT = 90_000, 0.45
_MULTILEVEL = -1  # in place of a strength, where 0 is Jacobi
_FALLBACK = 4  # the strength that takes over if multilevel fails


class Ladder:
    def __init__(
        self, matrix: CheckedMatrix, B: np.ndarray | None, blocksize: int, new_stage: Callable[..., Stage], workers: int
    ) -> None:
        self.matrix, self.B, self.blocksize, self.new_stage, self.workers = matrix, B, blocksize, new_stage, workers
        self.forecaster = Forecaster(matrix)
        self.rung, self.forecast, self.name = 0, self.forecaster.jacobi, "Jacobi"
        self.tried_multilevel = matrix.n < _MULTILEVEL_FROM
        self.stage = new_stage(JacobiPreconditioner(1 / matrix.diagonal(), workers), self.name, workers)

    @property
    def M(self) -> Any:
        return self.stage.M

    def finish(self, progress: Progress, pending: int) -> None:
        """Solve for one right-hand side, with `pending` more to come."""
        began = 0
        while not progress.reason:
            first = _FIRST_LOOK if self.rung <= 0 else _SETTLING
            self.stage.advance(progress, max(first, (progress.iterations - began) // 2))
            if self.rung == _MULTILEVEL and progress.reason in BREAKDOWNS.values():
                progress.resume()  # The cycle rests on estimates, so the fault may be its own. A factor will tell.
                rung: int | None = _FALLBACK
            else:
                rung = None if progress.reason else self._choose(progress, began, pending)
            if rung is not None:
                try:
                    self._climb(rung)
                except NotPositiveDefiniteError as error:
                    progress.end(f"breakdown: {error}")
                began = progress.iterations
        if progress.reason.startswith("breakdown") and progress.reason != BREAKDOWNS[cg.OVERFLOWED]:
            # If a submatrix shows the fault, this raises the error that says where.
            self._factor(check_recipe(self.matrix.n, "cholesky"))

    def _choose(self, progress: Progress, began: int, pending: int) -> int | None:
        taken, forecaster = progress.iterations - began, self.forecaster
        projected = progress.projected(taken)
        remaining = min(projected, _HORIZON * taken)

        def work(iterations: float) -> float:
            return (iterations + pending * (taken + iterations)) * self.forecast.iteration

        if not self.tried_multilevel and self._multilevel_pays(taken, projected, pending, work):
            return _MULTILEVEL
        # Far past where exact arithmetic would have ended, CG is losing its way, whatever the costs say.
        stuck = min(taken, remaining) > self.matrix.n / 5
        if self.rung == _MULTILEVEL:
            return _FALLBACK if stuck else None
        if stuck and self.rung < len(STRENGTHS):
            return min(self.rung + 2, len(STRENGTHS))
        costs: dict[int, float] = {}
        staying, floor = work(remaining), forecaster.least_adaptive_setup()
        for strength in range(self.rung + 1, len(STRENGTHS) + 1):
            if max(floor, 1.5 * self.forecast.setup) > (staying if not costs else min(staying, *costs.values())):
                break
            setup, iteration, gain = forecaster.adaptive(strength)
            # A restart loses what CG has learnt, so the iterations taken count again, in part.
            solving = work(remaining + taken / 2) * (self.forecast.gain / gain) * (iteration / self.forecast.iteration)
            if setup + solving < staying:
                costs[strength] = setup + _OPTIMISM * solving
            floor = 2 * setup
        choice = min(costs, key=costs.__getitem__, default=None)
        # A residual that has not fallen at all means a long run, in which the weakest factor would only be replaced.
        return 2 if choice == 1 and projected == np.inf else choice

    def _multilevel_pays(self, taken: int, projected: float, pending: int, work: Callable[[float], float]) -> bool:
        forecaster = self.forecaster
        setup, iteration, _ = forecaster.multilevel(self.blocksize if self.B is None else self.B.shape[1])
        cost = setup + (1 + pending) * MULTILEVEL_ITERATIONS * iteration
        cost *= _LARGE_DISCOUNT if self.matrix.n >= _LARGE else 1
        if work(projected) < cost or not (self.B is not None or forecaster.is_elliptic):
            return False
        horizon = _HORIZON * taken * (1 / 3 if self.B is None else 3)  # Who passes B expects a long run.
        return work(min(projected, max(horizon, 2 * forecaster.width))) > cost

    def _factor(self, recipe: Any) -> SubmatrixPreconditioner:
        self.matrix = self.matrix.owned()
        return SubmatrixPreconditioner.from_checked(
            self.matrix, recipe, thrifty_type(self.matrix), self.workers, quiet=True
        )

    def _climb(self, rung: int) -> None:
        M: Any
        if rung == _MULTILEVEL:
            M = MultilevelPreconditioner.from_checked(self.matrix, self.B, self.blocksize, self.workers)
            name, self.tried_multilevel = "multilevel", True
        else:
            M = self._factor(replace(check_recipe(self.matrix.n, "cholesky"), growth=self.forecaster.growth(rung)))
            name, self.forecast = f"adaptive (strength {rung})", self.forecaster.adaptive(rung)
        self.rung, self.name = rung, f"{self.name}, then {name}"
        self.stage = self.new_stage(M, name, self.workers)
        if rung != _MULTILEVEL:
            self.stage.tiles_at = 0  # It is here because the run is long.
