"""Conjugate gradients, the tests that verify its answer, and the choice of preconditioner.

`interface` and `solver` take the calls. `choice` picks among the `stages`. A `batch` of right-hand sides runs an
`iteration` on its `equations`, and `stopping` judges each column.
"""

from .interface import solve, split_cg
from .result import SolveResult
from .solver import Solver

__all__ = ["SolveResult", "Solver", "solve", "split_cg"]
