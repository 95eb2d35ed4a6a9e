"""The stopping criteria. Each judges one right-hand side, and changes nothing.

verifier         for `solve`: the residual, and tests for errors that a small residual can hide
plain_residual   for `cg` with M and the paper's split system: the residual alone
backward_error   for `spsolve`: a direct solver's accuracy
"""

from .backward_error import BackwardError
from .base import Checkpoint, Criterion, Norms, Target, Verdict
from .goal import Goal
from .plain_residual import PlainResidual
from .verifier import Verifier

__all__ = [
    "BackwardError",
    "Checkpoint",
    "Criterion",
    "Goal",
    "Norms",
    "PlainResidual",
    "Target",
    "Verdict",
    "Verifier",
]
