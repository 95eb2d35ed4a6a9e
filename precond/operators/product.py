"""The product with the caller's matrix, as CG takes it."""

from typing import Self

import numpy as np
import scipy.sparse as sp

from ..constants import OVERHEAD
from .packing import Packed
from .program import Step, work_of
from .slicing import fastest_steps

_WORTH_A_COPY = 16  # products: slices cost about five by rows, and save a third of each


class Product:
    """x ↦ A x, or another chain of products with matrices that no set-up of ours has written.

    They are read where they lie. A copy in slices is made only once the products by rows have lost what it costs, so
    that a short solve pays neither the time nor the memory.
    """

    def __init__(self, steps: list[Step], n: int, workers: int) -> None:
        self.steps, self.n, self.workers = steps, n, workers
        self.fastest = steps  # for one real vector
        self.left_by_rows: float = _WORTH_A_COPY + int(OVERHEAD / 2 / work_of(steps))

    @classmethod
    def of(cls, A: sp.csr_array, workers: int) -> Self:
        return cls([Step("out", Packed.of(A), "in")], A.shape[0], workers)

    def make_copy(self) -> None:
        """Copy the matrices into slices, as `fastest`. If slices would not be faster, `fastest` is `steps` itself."""
        self.fastest, self.left_by_rows = fastest_steps(self.steps, self.workers), np.inf
