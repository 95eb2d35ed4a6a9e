"""A few steps of plain CG, for an easy system and no M, as in a time loop with short steps.

Before its first step, `solve` spends as much as some thirty of SciPy's on checking A and choosing. An easy system is
solved by then. So those steps are taken first, which at most doubles the cost of one that is not easy after all.
"""

import math
from typing import Any

import numpy as np

from ..constants import STEP_MARGIN
from ..inputs.sparse import check_structure
from ..kernels.spectrum import norm
from ..solver import per_digit
from ..system import scipy_solvers

_STEPS = 30
_QUICK_FORMATS = "csr", "csc", "bsr", "coo", "dia"  # SciPy multiplies with these as they are.
_DIGITS = 5  # that those steps should be able to gain
_FEW_ENTRIES = 10_000  # Without a guess, `solve` factorises such a matrix sooner than CG converges.


def first_steps(
    A: Any, b: np.ndarray, x0: np.ndarray | None, tolerance: float, maxiter: int
) -> tuple[np.ndarray | None, int, bool]:
    """x, the steps taken, and whether x's true residual meets the tolerance. x is x0 if the steps were of no use."""
    if maxiter <= _STEPS or not tolerance or (x0 is None and A.size <= _FEW_ENTRIES):
        return x0, 0, False
    if getattr(A, "format", None) not in _QUICK_FORMATS or (x0 is not None and x0.dtype.kind == "c" != b.dtype.kind):
        return x0, 0, False
    check_structure(A, "A")
    with np.errstate(all="ignore"):
        if not _looks_easy(A):
            return x0, 0, False
        x, taken = scipy_solvers.cg(A, b, x0, rtol=0, atol=tolerance, maxiter=_STEPS)
        residual = norm(b - A @ x)
    if residual <= tolerance:
        return x, taken, True
    return (x, _STEPS, False) if residual < norm(b) else (x0, 0, False)


def _looks_easy(A: Any) -> bool:
    """Whether the rows are alike in scale, so that the residual can be trusted, and no slow mode is evident."""
    diagonal = A.diagonal().real
    if not 0 < diagonal.max() <= STEP_MARGIN * diagonal.min():
        return False
    total = A.sum() if A.format == "dia" else A.data.sum()
    constant_energy = float(total.real / diagonal.sum())  # D⁻¹A has an eigenvalue this small.
    return 0 < constant_energy < math.inf and _DIGITS * per_digit(2 / constant_energy) <= _STEPS
