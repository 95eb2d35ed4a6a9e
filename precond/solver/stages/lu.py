"""An LU factorisation, for any nonsingular matrix. It is `spsolve`'s fallback, so the policy never prices it."""

from ...operators.budget import Budget
from ...operators.nullspace import Apply
from ..correction import Correction, Substitution
from ..stage import Stage


class LU(Stage):
    """Substitution with factors that have been computed already."""

    def __init__(self, name: str, solve: Apply, is_stable: bool) -> None:
        """It is stable if it pivots as SciPy's own solvers do."""
        self.name, self.solve, self.is_stable = name, solve, is_stable

    def build(self, budget: Budget) -> Correction:
        correction = Substitution(self.name, None, 1, self.solve)
        correction.needs_definite = False
        return correction
