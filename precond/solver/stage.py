"""Iterating with one preconditioner."""

from collections.abc import Sequence
from typing import Any

from ..operators.program import Repacked, Step
from .iteration import Iteration
from .progress import Progress

_TILES_AFTER = 12  # iterations: by then, repacking costs less than what has been spent
_TILES_PAY = 30  # iterations still to come


class Stage:
    def __init__(
        self, operator: Sequence[Step], M: Any, name: str, n: int, is_complex: bool, workers: int, tiles: Repacked
    ) -> None:
        self.M, self.name, self.iteration = M, name, Iteration(operator, M, n, is_complex, workers, tiles)
        self.taken, self.tiles_at = 0, _TILES_AFTER

    def advance(self, progress: Progress, steps: int) -> None:
        """Take that many steps, unless the solve ends first."""
        goal = self.taken + steps
        while self.taken < goal and not progress.reason:
            if self.taken == self.tiles_at > 0 and progress.projected(self.taken) < _TILES_PAY:
                self.tiles_at *= 2
            if self.taken == self.tiles_at:
                self.iteration.use_tiles()
            before, pause = progress.iterations, self.tiles_at if self.taken < self.tiles_at else goal
            progress.advance(self.iteration, min(goal, pause) - self.taken)
            self.taken += progress.iterations - before

    def finish(self, progress: Progress, pending: int) -> None:
        self.advance(progress, progress.maxiter)
