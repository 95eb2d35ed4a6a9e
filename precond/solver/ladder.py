"""The choice of preconditioner."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..factor import check_recipe
from ..inputs import CheckedMatrix
from ..preconditioner import SubmatrixPreconditioner
from .progress import Progress
from .stage import Stage


class Ladder:
    def __init__(
        self, matrix: CheckedMatrix, B: np.ndarray | None, new_stage: Callable[..., Stage], workers: int
    ) -> None:
        recipe = check_recipe(matrix.n, "cholesky", "adaptive")
        self.M: Any = SubmatrixPreconditioner._from_checked(matrix, recipe, np.dtype(float), workers)
        self.name = "adaptive"
        self.stage = new_stage(self.M, self.name, workers)

    def finish(self, progress: Progress) -> None:
        self.stage.finish(progress)
