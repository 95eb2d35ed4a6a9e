"""The user's M."""

import math
from typing import Any

from ...constants import FIXED_GAIN
from ...operators import Preconditioner
from ...operators.budget import Budget
from ..correction import Correction
from ..policy import Forecast
from ..system import System
from .base import MatrixStage


class Given(MatrixStage):
    """It has no set-up, and is never changed."""

    name, counts_as_memory = "the given M", False

    def __init__(self, system: System, M: Any, max_memory: float | None = None) -> None:
        super().__init__(system, None, max_memory)
        self.M = M

    def forecast(self) -> Forecast:
        kind = self.M.kind if isinstance(self.M, Preconditioner) else ""
        gain = {"jacobi": 1, "submatrix": FIXED_GAIN}.get(kind, math.inf)
        return Forecast(0, 0, self.system.iteration_work(self.system.n), gain=gain)

    def preconditioner(self, budget: Budget) -> Any:
        return self.M

    def build(self, budget: Budget) -> Correction:
        return self.correction(self.M)
