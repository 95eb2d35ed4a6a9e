"""What has no answer gets an error that names the cause, and never a number."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

from precond import (
    InputError,
    NotConvergedError,
    NotPositiveDefiniteError,
    NotSymmetricError,
    TooLargeError,
    inverse_factor,
    logdet,
    sample,
    selected_inverse,
)
from tests.cases import neumann, poisson, random_definite
from tests.precond.solver.systems import laplacian
from tests.support import real_matrix

METHODS = pytest.mark.parametrize("method", ["auto", "iterative", "direct"])
FUNCTIONS = pytest.mark.parametrize(
    "function",
    [inverse_factor, partial(sample, size=2), logdet, selected_inverse],
    ids=["inverse_factor", "sample", "logdet", "selected_inverse"],
)


def shifted(A, least):
    return A + (least - np.linalg.eigvalsh(A.toarray())[0]) * sp.eye_array(A.shape[0])


def rescaled(A):
    D = sp.diags_array(np.random.default_rng(0).uniform(0.5, 2, A.shape[0]))
    return D @ A @ D


NOT_DEFINITE = {
    "floating": neumann(8, 8),
    "null vector not constant": rescaled(neumann(8, 8)),
    "one floating part": sp.block_diag([poisson(9, 9), rescaled(neumann(5))]),
    "intrinsic field": rescaled(neumann(6, 6) @ neumann(6, 6)),
    "empty row": sp.block_diag([poisson(4), [[0.0]]]),
    "equal rows": sp.block_diag([poisson(6, 6), np.ones((2, 2))]),
    "complex singular": shifted(random_definite(30, is_complex=True), 0),
    "barely indefinite": shifted(poisson(10, 10), -1e-7),
    "two negative eigenvalues": sp.block_diag([shifted(poisson(6, 6), -0.1)] * 2),
    "negative": -poisson(5),
}


@METHODS
@FUNCTIONS
@pytest.mark.parametrize("name", NOT_DEFINITE)
def test_a_singular_or_indefinite_matrix(name, function, method):
    with pytest.raises(NotPositiveDefiniteError):
        function(NOT_DEFINITE[name], method=method)


@METHODS
@FUNCTIONS
@pytest.mark.parametrize(("least", "rtol"), [(1.0, 1e-18), (1e-4, 3e-14), (1e-11, 1e-9)])
def test_a_tolerance_under_rounding(function, method, least, rtol):
    with pytest.raises(NotConvergedError, match="cannot be met"):
        function(shifted(poisson(4, 4), least), rtol=rtol, method=method)


@pytest.mark.slow
@FUNCTIONS
def test_a_definite_matrix_that_is_too_hard_for_the_iteration_is_not_called_singular(function):
    A = real_matrix("FIDAP/ex33")
    with pytest.raises(NotConvergedError, match="method='direct'"):
        function(A, rtol=0.02, method="iterative")
    assert function(A, rtol=0.02) is not None


def test_a_tolerance_that_needs_too_many_probes():
    A = poisson(130, 130) + sp.eye_array(130**2)
    with pytest.raises(NotConvergedError, match="method='direct'"):
        logdet(A, 1e-4, rng=0, method="iterative")


@METHODS
@FUNCTIONS
def test_too_little_memory(function, method):
    with pytest.raises(TooLargeError, match="max_memory"):
        function(poisson(20, 20), method=method, max_memory=1e4)


@FUNCTIONS
@pytest.mark.parametrize(
    ("A", "options", "error", "words"),
    [
        ([[2.0, 1.0], [0.0, 2.0]], {}, NotSymmetricError, "symmetric"),
        ([[np.nan]], {}, InputError, "nan"),
        (np.ones((2, 3)), {}, InputError, "square"),
        (np.eye(2), {"method": "cg"}, InputError, "method"),
        (np.eye(2), {"rtol": 0}, InputError, "rtol"),
        (np.eye(2), {"rtol": "tight"}, TypeError, "rtol"),
        (np.eye(2), {"workers": 0}, InputError, "workers"),
        (np.eye(2), {"max_memory": -1}, InputError, "max_memory"),
    ],
)
def test_bad_input(function, A, options, error, words):
    with pytest.raises(error, match=words):
        function(A, **options)


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (sample, {"size": -1}, "size"),
        (sample, {"size": 1, "b": np.ones(3)}, "shape"),
        (sample, {"size": 1, "b": np.ones((2, 2))}, "one mean"),
        (sample, {"size": 1, "b": [1, np.inf]}, "inf"),
        (logdet, {"atol": 0}, "atol"),
    ],
)
def test_a_bad_argument_of_one_function(function, options, words):
    with pytest.raises(InputError, match=words):
        function(np.eye(2), **options)


@pytest.mark.parametrize("method", ["auto", "iterative", "direct"])
@pytest.mark.parametrize("seed", range(10))
def test_an_intrinsic_field_in_single_precision_is_singular_in_any_units(seed, method):
    rng = np.random.default_rng(seed)
    scales = sp.diags_array(1 + rng.random(400))
    A = (scales @ laplacian(20, rng.random(760)) @ scales).astype(np.float32)
    for function in logdet, inverse_factor, selected_inverse:
        with pytest.raises(NotPositiveDefiniteError):
            function(A, method=method)


@pytest.mark.parametrize("method", ["iterative", "direct"])
def test_a_weak_prior_that_single_precision_holds_is_not(method):
    A = (laplacian(20, np.random.default_rng(0).uniform(0.5, 1, 760)) + 1e-4 * sp.eye_array(400)).astype(np.float32)
    found = logdet(A, rtol=1e-2, rng=0, method=method)
    assert found.value == pytest.approx(np.linalg.slogdet(A.toarray().astype(float))[1], abs=4 * found.error + 1e-8)
