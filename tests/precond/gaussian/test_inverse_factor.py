"""`inverse_factor` and `sample` against dense LAPACK."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond import inverse_factor, sample
from tests.cases import arrow, assert_close, matrices, poisson, random_definite
from tests.support import real_matrix

METHODS = pytest.mark.parametrize("method", ["iterative", "direct"])


def with_phases(A):
    """Hermitian, with A's pattern, and no less definite than an M-matrix A."""
    upper = sp.triu(A, 1, format="csr").astype(complex)
    upper.data *= np.exp(0.3j * np.random.default_rng(0).standard_normal(upper.nnz))
    return sp.csr_array(upper + upper.conj().T + sp.diags_array(A.diagonal()))


def defect(A, W):
    dense = W @ np.eye(A.shape[0])
    return abs(np.linalg.eigvalsh(dense.conj().T @ (A @ dense)) - 1).max()


@METHODS
@pytest.mark.parametrize("name", ["HB/494_bus", "HB/bcsstk01", "HB/bcsstk06", "Pajek/Journals", "Bai/mhd1280b"])
def test_it_whitens_real_matrices(name, method):
    A = real_matrix(name)[:250, :250]
    W = inverse_factor(A, method=method)
    assert W.method.startswith(method)
    assert defect(A, W) <= 1e-6


@given(matrices(), st.sampled_from([0.5, 1e-3, 1e-9]), st.sampled_from(["iterative", "direct", "auto"]))
def test_it_meets_rtol_on_random_matrices(A, rtol, method):
    assert defect(A, inverse_factor(A, rtol, method=method)) <= rtol


@pytest.mark.parametrize("A", [arrow(300), with_phases(arrow(300)), with_phases(poisson(12, 12))])
def test_a_reordered_triangle_whitens(A):
    assert defect(A, inverse_factor(A, method="direct")) <= 1e-12


def test_one_small_eigenvalue_that_hides_from_short_runs_is_found():
    A = sp.block_diag([poisson(10, 10) + sp.eye_array(100), poisson(100) / 4], format="csr")
    assert defect(A, inverse_factor(A, method="iterative")) <= 1e-6


@METHODS
@pytest.mark.parametrize("is_complex", [False, True])
def test_it_is_one_linear_operator_with_an_adjoint_and_a_pickle(method, is_complex):
    A = random_definite(40, is_complex=is_complex)
    W = inverse_factor(A, 1e-2, method=method)  # so loose that anything but one fixed polynomial would show
    dense, Z = W @ np.eye(40), np.random.default_rng(0).standard_normal((40, 22)).view(complex)
    A.data[:] = 0
    for operator in W, pickle.loads(pickle.dumps(W)):
        for X in Z, Z.real, Z[:, 0], Z[:, :1].real, Z[:, :2].real, np.arange(40):
            assert_close(operator @ X, dense @ X, 1e-12)
            assert_close(operator.H @ X, dense.conj().T @ X, 1e-12)


@METHODS
@pytest.mark.parametrize("is_complex", [False, True])
def test_draws_have_the_mean_and_the_covariance(method, is_complex):
    A, b, size = random_definite(6, 0.6, is_complex=is_complex), np.arange(6.0), 1600
    X = sample(A, size, b, rng=1, method=method)
    white = (X - np.linalg.solve(A.toarray(), b)) @ np.linalg.cholesky(A.toarray()).conj()
    assert abs(white.mean(axis=0)).max() < 4 / size**0.5
    assert abs(white.T @ white.conj() / size - np.eye(6)).max() < 5 / size**0.5
    assert abs(white.T @ white / size - (not is_complex) * np.eye(6)).max() < 5 / size**0.5


def test_a_mean_far_from_zero_is_right_to_a_share_of_a_deviation():
    A = poisson(12, 12)
    mean = 1e6 * np.cos(np.arange(144.0))
    with_mean, without = (sample(A, 2, b, rng=0, method="iterative") for b in (A @ mean, 0 * mean))
    assert abs(with_mean - without - mean).max() < 1e-4


def test_rng_follows_scipys_convention():
    A, rng = poisson(5, 5), np.random.default_rng(7)
    first, second = sample(A, 3, rng=rng), sample(A, 3, rng=rng)
    assert np.array_equal(first, sample(A, 3, rng=7))
    assert not np.isclose(first, second).any()
    assert not np.isclose(sample(A, 1), sample(A, 1)).any()
    assert sample(A, 0).shape == (0, 25)


def test_a_seed_gives_the_same_draws_on_any_number_of_threads():
    A = poisson(16, 16, 16) + sp.eye_array(16**3)
    one, *more = (sample(A, 9, rng=0, method="iterative", workers=workers) for workers in (1, 2, 3))
    assert all(np.array_equal(one, X) for X in more)


def test_a_graph_whose_edges_all_touch_a_few_hubs_is_factorised():
    n = 30_000
    ties = sp.csr_array(
        (np.ones(2 * n), (np.tile(np.arange(n), 2), np.random.default_rng(0).integers(0, 40, 2 * n))), (n, n)
    )
    A = sp.diags_array((ties + ties.T).sum(axis=1) + 1e-2) - ties - ties.T
    assert inverse_factor(A).method == "direct (sparse Cholesky)"
