"""Systems that are small enough for a test go to SciPy's LU. These patches send them the way of large ones."""

from contextlib import contextmanager

import numpy as np
import pytest

from precond.dropin import cascade, definite, lu
from precond.solver import prepare

ROUTES = "small", "auto", "iterative"


@contextmanager
def route(name):
    """Yields the names of the methods that were tried."""
    tried, refine = [], cascade.refine

    def recorded(A, b, method, *rest):
        tried.append(type(method).__name__)
        return refine(A, b, method, *rest)

    def prepared(A, B, method, *rest):
        return prepare(A, B, name if method == "auto" else method, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cascade, "refine", recorded)
        if name != "small":
            patch.setattr(cascade, "SMALL", 0)
            patch.setattr(lu, "_WIDEST_BAND", -1)
            patch.setattr(lu, "_FEW_ENTRIES", 0)
            patch.setattr(lu, "_SUPERNODAL", 0)
            patch.setattr(definite, "prepare", prepared)
        yield tried


def backward_error(A, x, b):
    """In extended precision where there is one, with LAPACK's allowance for underflow."""
    A, x, b = (each.astype(np.clongdouble if x.dtype.kind == "c" else np.longdouble) for each in (A, x, b))
    return float((abs(b - A @ x) / (abs(A) @ abs(x) + abs(b) + 1e-292)).max())
