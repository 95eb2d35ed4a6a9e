"""An option that has no effect draws a warning, and no other does."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp

from precond import PrecondWarning, SubmatrixPreconditioner, inverse_root, make_preconditioner, matrix_power
from tests.cases import assert_close, poisson, random_definite

UNITS = sp.diags_array(10 ** np.random.default_rng(0).uniform(-2, 2, 60))
A = sp.csr_array(UNITS @ random_definite(60, 0.1) @ UNITS)
ADAPTIVE = {"method": "cholesky", "pattern": "adaptive"}


@pytest.mark.parametrize(
    ("base", "idle", "meant"),
    [
        ({}, {"strength": 5}, r'SubmatrixPreconditioner\(A, method="fsai", pattern="adaptive", strength=5\)'),
        ({"method": "cholesky", "pattern": 2}, {"strength": 1}, 'pattern="adaptive", strength=1'),
        ({"method": "cholesky"}, {"scale": True}, r'SubmatrixPreconditioner\(A, method="sm", scale=True\)'),
        (ADAPTIVE, {"scale": True}, 'method="sm"'),
        ({}, {"schedule": "dynamic"}, "comm=MPI.COMM_WORLD"),
    ],
)
def test_the_warning_is_true_names_the_call_and_points_at_the_caller(base, idle, meant):
    with pytest.warns(PrecondWarning, match=meant) as caught:
        M = SubmatrixPreconditioner(A, **base, **idle)
    assert [warning.filename for warning in caught] == [__file__]
    assert_close(UNITS @ M.K, UNITS @ SubmatrixPreconditioner(A, **base).K, 1e-9)
    with warnings.catch_warnings(action="error"):
        M.update(2 * A)


@pytest.mark.parametrize(
    ("base", "option"),
    [
        (ADAPTIVE, {"strength": 1}),
        ({}, {"scale": True}),
        ({"method": "cholesky", "drop_tol": 0.1}, {"scale": True}),
        (ADAPTIVE, {"blocksize": 3}),
        ({}, {"pattern": 2}),
    ],
)
def test_an_option_that_changes_k_draws_none(base, option):
    with warnings.catch_warnings(action="error"):
        K, other = (SubmatrixPreconditioner(A, **base, **more).K for more in ({}, option))
    assert abs(UNITS @ (K - other)).max() > 1e-3 * abs(UNITS @ K).max()


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda A: inverse_root(A, 2, max_fill=9), "refine=1, max_fill=9"),
        (lambda A: matrix_power(A, 0.5, schedule="shuffled"), "comm="),
        (lambda A: make_preconditioner(A, np.ones(25), method="direct"), r"make_preconditioner\(A, B\)"),
        (lambda A: make_preconditioner(A, solves=9, method="multilevel"), r"make_preconditioner\(A, solves="),
    ],
)
def test_the_other_calls_warn_too(call, meant):
    with pytest.warns(PrecondWarning, match=meant):
        call(poisson(5, 5))
