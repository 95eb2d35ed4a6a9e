"""What each library that factorises has to offer."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ...inputs import CheckedMatrix
from .costs import Cost

ORDERINGS = ("band", "amf", "metis")


class Factor(NamedTuple):
    solve: Callable[[np.ndarray], np.ndarray]  # for a real array of shape (n, k), which it may overwrite
    least_pivot: float


class Analysis(Protocol):
    """An ordering of one pattern."""

    name: str
    ordering: str  # one of ORDERINGS
    cost: Cost

    def factorise(self, matrix: CheckedMatrix, scales: np.ndarray, shift: float) -> Factor | None:
        """Of S A S + shift I, for a real A and the S that gives it a unit diagonal. None if that is not definite."""
