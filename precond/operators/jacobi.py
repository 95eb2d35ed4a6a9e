"""The diagonal preconditioner, which is the submatrix method on the pattern of the identity."""

from typing import Any, Self

import numpy as np

from ..inputs import check_matrix
from .archive import Archive, Contents
from .base import Preconditioner
from .packing import Packed
from .program import Step


class JacobiPreconditioner(Preconditioner):
    """M = diag(A)⁻¹: what `solve` hands back when nothing stronger was worth its set-up."""

    kind = "jacobi"
    chosen_by: str | None = "auto"  # where a file or a pickle does not say, since only `solve` made these

    def __init__(self, inverse_diagonal: np.ndarray, workers: int) -> None:
        n = len(inverse_diagonal)
        places = np.arange(n + 1, dtype=np.int32)
        steps = [Step("out", Packed((n, n), places, places[:n], inverse_diagonal), "in")]
        super().__init__(steps, n, inverse_diagonal.dtype, workers)
        self.inverse_diagonal, self.chosen_by = inverse_diagonal, None

    def update(self, A: Any) -> Self:
        matrix = check_matrix(A)
        self._check_shape(matrix.csr.shape)
        chosen_by = self.chosen_by
        JacobiPreconditioner.__init__(self, 1 / matrix.diagonal(), self.workers)
        self.chosen_by = chosen_by
        return self

    def contents(self) -> Contents:
        return {}, {"inverse_diagonal": self.inverse_diagonal}

    @classmethod
    def restore(cls, file: Archive, n: int, workers: int) -> Self:
        return cls(file.dense("inverse_diagonal", (n,)).astype(float), workers)
