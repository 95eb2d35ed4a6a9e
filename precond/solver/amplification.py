"""Whether a `Solver`'s products can stand for one linear operator, as a shift-invert eigensolver needs.

Each product has its own error, of about rtol times its size. If A is nearly singular, some products are huge, and their
errors can exceed the products that the eigensolver is interested in. Plain substitutions with one factorisation are
safe: all of them solve the same nearby system.
"""

import math
from typing import NamedTuple

import numpy as np

from ..constants import DOUBLE, GAP
from .system import System

_NEARLY_SINGULAR = GAP**2  # more than a plane mesh of a million unknowns amplifies its smoothest load


class Amplifications(NamedTuple):
    """The range of ‖x‖ / ‖D⁻¹b‖ over the products so far."""

    least: float = math.inf
    most: float = 0.0
    are_linear: bool = True  # All were plain substitutions.

    def including(self, system: System, b: np.ndarray, x: np.ndarray, is_linear: bool) -> "Amplifications":
        """The range with these columns too."""
        with np.errstate(all="ignore"):
            loads = abs(b / system.diagonal[:, None]).max(axis=0)
            ratios = (abs(x.reshape(b.shape)).max(axis=0)[loads > 0] / loads[loads > 0]).tolist()
        return Amplifications(min([self.least, *ratios]), max([self.most, *ratios]), self.are_linear and is_linear)

    @property
    def needs_all_products(self) -> bool:
        """Whether A has proved nearly singular in a product that was no plain substitution."""
        return not self.are_linear and self.most >= _NEARLY_SINGULAR

    def may_mislead(self, rtol: float) -> bool:
        """Whether A is nearly singular, and the largest product's error reaches the third digit of the smallest."""
        if not self.needs_all_products or self.most < 10 * GAP * self.least:
            return False
        return max(rtol, DOUBLE * self.most) * self.most > self.least / GAP
