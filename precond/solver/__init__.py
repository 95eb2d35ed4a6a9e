"""Conjugate gradients, the choice of preconditioner, and the tests that verify the answer.

Start at `driver.solve_batch`, which shows the whole solve:

prepare    `system` holds A, and measures residuals. `request` checks b, and hands out its columns.
choose     `policy` weighs the forecasts of the `stages`: a pure function.
build      `plan` carries out the policy's move, and keeps the preconditioner.
iterate    `batch` runs `cg` to the next checkpoint.
verify     `verifier` turns norms into a status: a pure function.

`shortcut` spares a small or factorised system all but the verifier. `make` runs the driver on a `trial`, for the M
alone.
"""

from .interface import solve
from .make import make_preconditioner
from .result import SolveResult
from .solver import Solver
from .split import split_cg

__all__ = ["SolveResult", "Solver", "make_preconditioner", "solve", "split_cg"]
