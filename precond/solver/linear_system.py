"""What the loop needs to know of A. `system.System` is the usual case: a checked Hermitian matrix."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..operators.nullspace import NullSpace, in_range
from .criteria import Norms
from .iterate import Iterate
from .status import Status


class Defect(NamedTuple):
    """The right-hand side r of the equation A d = r, whose solution d corrects x."""

    r: np.ndarray
    residuals: list[float]  # ‖r‖ of each column
    energies: list[float] | None = None  # rᴴD⁻¹r of each column, where a criterion asks for a `Target.reduction`
    units: np.ndarray | None = None  # powers of two by which the columns have been divided, and d is to be multiplied


class LinearSystem(ABC):
    """Computes residuals and norms. Vectors are the columns of (n, k) arrays, and no method changes its arguments."""

    n: int
    null: NullSpace | None = None  # the null vectors that are known before any solve

    @abstractmethod
    def measure(self, b: np.ndarray, x: np.ndarray | None, null: NullSpace | None) -> tuple[np.ndarray, list[Norms]]:
        """The residual that corrections are to remove, and the norms of each column. x is None for zero."""

    @abstractmethod
    def norms(self, X: np.ndarray) -> list[tuple[float, float]]:
        """‖x‖ and ‖D⁻¹x‖ of each column."""

    def defect(self, state: Iterate, from_zero: bool = False) -> Defect:
        """The equation for the next correction of x, or with `from_zero` for all of x. By default it is A d = r."""
        r = in_range(state.b, state.null) if from_zero else state.r
        return Defect(r, [column.norms.in_range for column in state.columns])

    def corrected(self, b: np.ndarray, x: np.ndarray, d: np.ndarray) -> np.ndarray:
        """x + d, as a new array."""
        return np.add(x, d, order="C")

    def examine(
        self, v: np.ndarray, b: np.ndarray, tolerance: float, null: NullSpace | None
    ) -> NullSpace | Status | None:
        """Look at a vector along which CG has met no curvature, or x has grown large.

        Returns a larger null space if v shows one, a status if v shows that CG cannot go on, and otherwise None.
        By default no null vector is sought.
        """
        return Status.INDEFINITE_MATRIX

    def null_correction(self, b: np.ndarray, x: np.ndarray, null: NullSpace, is_needed: bool) -> np.ndarray | None:
        """The combination of null vectors to add to one column's x, or None to leave it.

        It is needed if b is outside the range. Otherwise x has converged already, and it is only an improvement.
        """
        return None
