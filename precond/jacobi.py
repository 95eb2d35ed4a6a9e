"""The diagonal preconditioner, which is the submatrix method on the pattern of the identity."""

import numpy as np

from .blocks import Block
from .operators import CompiledOperator
from .program import Step


class JacobiPreconditioner(CompiledOperator):
    """M = diag(A)⁻¹: what `solve` hands back when nothing stronger was worth its set-up."""

    def __init__(self, inverse_diagonal: np.ndarray, workers: int) -> None:
        n = len(inverse_diagonal)
        places = np.arange(n + 1, dtype=np.int32)
        steps = [Step("out", Block((n, n), places, places[:n], inverse_diagonal), "in")]
        super().__init__(steps, n, inverse_diagonal.dtype, workers)
        self.inverse_diagonal = inverse_diagonal
