"""Systems that are small enough for a test go to SciPy's LU. These patches send them the way of large ones."""

from contextlib import contextmanager

import numpy as np
import pytest

from precond.dropin import general
from precond.operators.direct import backends
from precond.solver import prepare

ROUTES = "small", "auto", "iterative"


@contextmanager
def route(name):
    """Yields the names of the LU factorisations that were computed."""
    computed, stage = [], general.LU

    def recorded(name, *rest):
        computed.append(name)
        return stage(name, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(general, "LU", recorded)
        if name != "small":
            patch.setattr(general, "FEW_ENTRIES", 0)
            patch.setattr(backends, "_WIDEST_BAND", -1)
            patch.setattr(backends, "_FEW_ENTRIES", 0)
            patch.setattr(backends, "_SUPERNODAL", 0)
            patch.setattr(general, "prepare", lambda A, B, method, *rest, **more: prepare(A, B, name, *rest, **more))
        yield computed


def backward_error(A, x, b):
    """In extended precision where there is one, with allowances for underflow in x and in its products."""
    A, x, b = (each.astype(np.clongdouble if x.dtype.kind == "c" else np.longdouble) for each in (A, x, b))
    return float((abs(b - A @ x) / (abs(A) @ (abs(x) + 2e-308) + abs(b) + 1e-292)).max())
