import warnings
from itertools import pairwise

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given

from precond import PrecondWarning, inverse_root, matrix_function, matrix_power, root_residual
from precond.reference import submatrix_function
from tests.cases import arrow, assert_close, assert_columns_match, matrices, poisson, random_definite


def dense_residual(A, X, p):
    return np.linalg.norm(np.linalg.matrix_power(X.toarray(), p) @ A.toarray() - np.eye(A.shape[0]), 2)


@pytest.mark.parametrize("p", [1, 2, 2.5, 7])
def test_a_full_pattern_gives_the_exact_root(p):
    A = poisson(5, 5)
    assert_close(inverse_root(A, p, pattern=8), scipy.linalg.fractional_matrix_power(A.toarray(), -1 / p))


@given(matrices())
def test_functions_of_indefinite_matrices(A):
    A = sp.csr_array(A - sp.diags_array(A.diagonal()))
    assert_close(matrix_function(A, np.exp), submatrix_function(A, np.exp))
    assert_close(matrix_function(A, np.exp, pattern=99), scipy.linalg.expm(A.toarray()))


def test_sign_and_complex_valued_functions():
    A = poisson(12) - 1.9 * sp.eye_array(12)
    assert_close(matrix_function(A, np.sign, blocksize=12), scipy.linalg.signm(A.toarray()), 1e-8)
    assert_close(matrix_function(A, lambda x: np.exp(1j * x), blocksize=12), scipy.linalg.expm(1j * A.toarray()))


@pytest.mark.parametrize(("f", "message"), [(np.log, "eigenvalue.*column"), (np.sum, "as many"), (None, "function")])
def test_a_function_that_does_not_fit_is_refused(f, message):
    with pytest.raises((ValueError, TypeError), match=message):
        matrix_function(poisson(12) - 1.9 * sp.eye_array(12), f)


def test_no_submatrix_is_capped():
    A = arrow(700)
    X, info = inverse_root(A, 3, return_info=True)
    assert (X.nnz, info.largest, info.capped) == (A.nnz, 700, 0)
    assert info.gather_time > 0 < info.dense_time
    assert_columns_match(X, A, lambda x: x ** (-1 / 3), [0, 1, 350])


def test_single_precision_halves_the_values():
    A = random_definite(30)
    X = inverse_root(A, 2, dtype=np.float32)
    assert X.dtype == np.float32
    assert_close(X, inverse_root(A, 2), 1e-7)


def test_the_result_does_not_share_the_callers_indices():
    A = poisson(9)
    assert not np.shares_memory(matrix_power(A, 2).indices, A.indices)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_refinement_converges_to_the_principal_root(p, is_complex):
    A = random_definite(150, 0.03, is_complex=is_complex, condition=2)
    errors = [dense_residual(A, inverse_root(A, p, refine=steps), p) for steps in range(4)]
    assert all(later < 0.3 * earlier or later < 1e-12 for earlier, later in pairwise(errors))
    assert_close(inverse_root(A, p, refine=12), scipy.linalg.fractional_matrix_power(A.toarray(), -1 / p), 1e-10)


@pytest.mark.parametrize("p", [1, 2])
def test_refinement_stays_sparse(p):
    A = sp.csr_array(poisson(20_000) + 2 * sp.eye_array(20_000))
    X = inverse_root(A, p, refine=3)
    assert X.nnz < 20 * A.nnz
    assert root_residual(A, X, p) < 1e-2 * root_residual(A, inverse_root(A, p), p)


@pytest.mark.parametrize("p", [1, 2, 3])
def test_divergence_is_reported_and_does_no_harm(p):
    d = sp.diags_array(np.geomspace(1, 1e3, 60))
    A = sp.csr_array(d @ random_definite(60, 0.3, condition=1e6) @ d)
    with pytest.warns(PrecondWarning, match="diverges"):
        X = inverse_root(A, p, refine=30)
    assert dense_residual(A, X, p) <= 1.01 * dense_residual(A, inverse_root(A, p), p)


@pytest.mark.parametrize("p", [1, 2, 3])
@given(A=matrices(60))
def test_the_residual_estimate_is_the_spectral_norm(p, A):
    X = inverse_root(A, p)
    assert root_residual(A, X, p) == pytest.approx(dense_residual(A, X, p), rel=1e-2, abs=1e-9)


@pytest.mark.parametrize(("p", "refine"), [(0.5, 0), (np.inf, 0), (2.5, 1), (2, -1)])
def test_bad_orders_are_refused(p, refine):
    with pytest.raises(ValueError, match="must be"):
        inverse_root(poisson(5), p, refine)


def test_overflow_is_an_error():
    with pytest.raises(ValueError, match="outside the range"):
        matrix_power(1e150 * poisson(5), 3)


@pytest.mark.parametrize("p", [1, 2, 3])
def test_more_steps_of_refinement_never_raise_the_residual_in_silence(p):
    points = np.argwhere(np.ones((7, 7, 7))) + 0.1 * np.random.default_rng(0).standard_normal((343, 3))
    overlap = np.exp(-((points[:, None] - points) ** 2).sum(axis=2))
    S, residuals = sp.csr_array(overlap * (overlap > 1e-3)), []
    for steps in range(4):
        with warnings.catch_warnings(record=True, action="always") as caught:
            residuals.append(dense_residual(S, inverse_root(S, p, refine=steps), p))
        assert not steps or residuals[-1] < residuals[-2] or (caught and residuals[-1] == residuals[-2])
