"""The errors for a definite matrix in disguise name each cause, and no other."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp

import precond

T = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(8, 8))
GRID, FREE = sp.kronsum(T, T, format="csr"), np.pad(np.ones((6, 6)), 1).ravel()
CAUSES = "sign is negative", "24 boundary row", "rows were scaled"


def message(A):
    with pytest.raises(precond.InputError, match=r"precond\.spsolve") as caught:
        precond.solve(A, np.ones(A.shape[0]))
    return str(caught.value)


@pytest.mark.parametrize("present", list(product([False, True], repeat=3))[1:])
def test_each_cause_is_named(present):
    is_negative, has_boundary_rows, is_scaled = present
    A = -GRID if is_negative else GRID
    A = sp.diags_array(np.random.default_rng(0).uniform(0.1, 10, 64)) @ A if is_scaled else A
    A = sp.diags_array(FREE) @ A + sp.diags_array(1 - FREE) if has_boundary_rows else A
    assert tuple(cause in message(A) for cause in CAUSES) == present


def test_a_rotating_flow_is_no_disguise():
    cycle = sp.coo_array(([0.5] * 4, ([0, 1, 9, 8], [1, 9, 8, 0])), shape=GRID.shape)
    assert "The cause" not in message(GRID + cycle)
