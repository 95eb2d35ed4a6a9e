"""`selected_inverse` against dense LAPACK, and against the known eigenvectors of grids."""

import re
import tracemalloc
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dst

from precond import InputError, NotConvergedError, logdet, selected_inverse
from precond.inputs import check_matrix
from precond.operators.budget import Budget
from precond.operators.direct import simplicial
from tests.cases import arrow, assert_identical, matrices, neumann, poisson, random_definite
from tests.support import real_matrix

METHODS = pytest.mark.parametrize("method", ["direct", "iterative"])
REAL = ["HB/494_bus", "HB/bcsstk08", "HB/bcsstk14", "HB/bcsstm12", "Bai/mhd1280b", "Nasa/nasa2146", "Bates/Chem97ZtZ"]


def inverse(A):
    """LAPACK's, at unit diagonal so that A's units do not cost it digits."""
    scales = np.outer(*2 * [A.diagonal().real ** -0.5])
    return np.linalg.inv(A.toarray() * scales) * scales


def misfits(S, truth):
    """The errors of all entries, on the scale of correlations."""
    (rows, columns), variances = S.matrix.tocoo().coords, truth.diagonal().real
    return abs(S.matrix.data - truth[rows, columns]) / np.sqrt(variances[rows]) / np.sqrt(variances[columns])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def grid(shape, shift):
    """A matrix, and the diagonal of its inverse."""
    waves = [4 * np.sin(np.pi / 2 * np.arange(1, side + 1) / (side + 1)) ** 2 for side in shape]
    variances = 1 / (reduce(np.add.outer, waves) + shift)
    for side in shape:
        variances = np.tensordot(variances, dst(np.eye(side), 1, norm="ortho") ** 2, (0, 0))
    return poisson(*shape) + shift * sp.eye_array(np.prod(shape)), variances.ravel()


def draws_of(S):
    return int(re.search(r"(\d+) draws", S.method)[1])


@pytest.mark.parametrize("name", REAL)
def test_the_exact_route_agrees_with_lapack_to_rounding(name):
    truth = inverse(A := real_matrix(name))
    S = selected_inverse(A, 1e-9, method="direct")
    assert S.method.startswith("direct")
    assert misfits(S, truth).max() < 1e-10
    assert (abs(S.diagonal - truth.diagonal()) <= 2 * S.error).all()


@pytest.mark.parametrize("name", REAL)
def test_nine_variances_in_ten_lie_within_two_standard_errors(name):
    truth = inverse(A := real_matrix(name))
    S = selected_inverse(A, rng=0, method="iterative")
    assert S.method.startswith("iterative")
    assert (abs(S.diagonal - truth.diagonal()) <= 2 * S.error).mean() >= 0.9
    assert rms(S.error / S.diagonal) <= 0.02
    assert rms(misfits(S, truth)) <= 0.025


@given(matrices(), st.sampled_from([("direct", 1e-9), ("auto", 1e-9), ("iterative", 0.05), ("iterative", 1e-6)]))
def test_random_matrices(A, options):
    (method, rtol), truth = options, inverse(A)
    S = selected_inverse(A, rtol, rng=0, method=method)
    assert isinstance(S.matrix, sp.csr_array)
    assert np.array_equal(S.matrix.tocoo().coords, sp.csr_array(A).sorted_indices().tocoo().coords)
    assert (S.matrix != S.matrix.conj().T).nnz == 0
    assert np.array_equal(S.diagonal, S.matrix.diagonal())
    assert S.diagonal.dtype == S.error.dtype == float
    assert rms(S.error / S.diagonal) <= rtol
    assert rms(misfits(S, truth)) <= 4 * rtol


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_estimates_are_unbiased_and_their_errors_honest(is_complex):
    phases = sp.diags_array(np.exp(1j * np.arange(400.0)) if is_complex else np.ones(400))
    truth = inverse(A := sp.csr_array(phases.conj() @ grid((20, 20), 0.05)[0] @ phases))
    results = [selected_inverse(A, 0.05, seed, method="iterative") for seed in range(36)]
    deviations = np.array([(S.diagonal - truth.diagonal().real) / S.error for S in results])
    assert (abs(deviations) <= 2).mean() >= 0.95
    assert deviations.std() > 0.7  # nor are they idly large
    one = rms([misfits(S, truth) for S in results])
    results[0].matrix.data[:] = np.mean([S.matrix.data for S in results], axis=0)
    assert rms(misfits(results[0], truth)) < 1.3 * one / 6


@pytest.mark.parametrize(
    ("method", "shape"), [("direct", (150, 140)), ("direct", (17, 18, 19)), ("iterative", (17, 18, 19))]
)
def test_a_seed_gives_the_same_result_on_any_number_of_threads(method, shape):
    A, variances = grid(shape, 0.02)
    one, *more = (selected_inverse(A, rng=0, method=method, workers=workers) for workers in (1, 2, 3))
    for S in more:
        assert_identical(S.matrix, one.matrix)
        assert np.array_equal(S.error, one.error)
    assert (abs(one.diagonal - variances) <= 2 * one.error).mean() >= 0.9


@pytest.mark.parametrize(
    ("shape", "method"),
    [((3000,), "direct"), ((120, 120), "direct"), ((20, 20, 20), "direct"), ((42, 42, 42), "iterative")],
)
def test_it_is_exact_where_that_is_affordable(shape, method):
    A, variances = grid(shape, 0.5)
    S = selected_inverse(A)
    assert S.method.startswith(method)
    assert rms(S.diagonal / variances - 1) < (1e-12 if method == "direct" else 0.02)
    assert np.array_equal(S.diagonal, selected_inverse(A).diagonal)


PATTERNS = {
    "the diagonal": sp.csr_array((64, 64)),
    "far from A's, and not symmetric": sp.csr_array(([1, 1, 1], ([0, 63, 20], [63, 30, 44])), (64, 64)),
    "one column": sp.csr_array(np.outer(np.ones(64), np.arange(64) == 5)),
    "everything": np.ones((64, 64)),
}


@METHODS
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", PATTERNS)
def test_a_given_pattern(name, is_complex, method):
    A = random_definite(64, 0.03, is_complex=is_complex)
    S = selected_inverse(A, rng=0, pattern=PATTERNS[name], method=method)
    stored = np.zeros((64, 64), bool)
    stored[S.matrix.tocoo().coords] = True
    assert np.array_equal(stored, sp.csr_array(PATTERNS[name]).toarray() + np.eye(64) != 0)
    assert rms(misfits(S, inverse(A))) < (1e-13 if method == "direct" else 0.03)


def test_a_power_of_a_as_the_pattern():
    A = poisson(7, 7)
    S = selected_inverse(A, pattern=2)
    np.testing.assert_allclose(S.matrix.toarray(), inverse(A) * ((A @ A).toarray() != 0), atol=1e-14)


def test_a_pattern_of_another_shape_is_refused():
    with pytest.raises(InputError, match="pattern has shape"):
        selected_inverse(np.eye(3), pattern=np.eye(4))


@METHODS
def test_the_values_match_those_that_a_stores_one_for_one_and_a_is_left_alone(method):
    A = sp.csr_array(poisson(8, 8)).sorted_indices()
    A[9, 10] = A[10, 9] = 0
    before = A.copy()
    S = selected_inverse(A, 1e-3, rng=0, method=method)
    assert np.array_equal(S.matrix.indices, A.indices)
    assert S.matrix[9, 10] == pytest.approx(inverse(A)[9, 10], abs=2e-3)
    assert_identical(A, before)
    assert not np.shares_memory(selected_inverse(B := sp.csr_array(poisson(3, 3))).matrix.indices, B.indices)


@pytest.mark.parametrize("is_complex", [False, True])
def test_it_is_the_gradient_of_the_log_determinant(is_complex):
    A = random_definite(40, is_complex=is_complex)
    dA = A.multiply(np.cos(np.add.outer(np.arange(40), np.arange(40))))
    slope = (logdet(A + 1e-5 * dA).value - logdet(A - 1e-5 * dA).value) / 2e-5
    assert selected_inverse(A).matrix.multiply(dA.conj()).sum() == pytest.approx(slope, rel=1e-6)


@METHODS
def test_the_units_do_not_matter(method):
    A, variances = grid((12, 12), 0.1)
    units = sp.diags_array(10.0 ** np.random.default_rng(0).uniform(-70, 70, 144))
    S = selected_inverse(units @ A @ units, rng=0, method=method)
    assert (abs(S.diagonal - variances / units.diagonal() ** 2) <= 2 * S.error).mean() >= 0.9
    assert rms(S.error / S.diagonal) <= 0.02


@METHODS
@pytest.mark.parametrize("A", [arrow(600, 300), sp.block_diag([poisson(9, 9), sp.eye_array(5), poisson(40)])])
def test_a_hub_and_separate_parts(A, method):
    S = selected_inverse(A, rng=0, method=method)
    assert rms(misfits(S, inverse(A))) < (1e-12 if method == "direct" else 0.025)


def test_a_weak_prior_needs_few_draws_although_one_mode_has_nearly_all_the_variance():
    truth = inverse(A := neumann(10, 10, 10) + 1e-6 * sp.eye_array(10**3))
    S = selected_inverse(A, rng=0, method="iterative")
    assert draws_of(S) < 100
    assert (abs(S.diagonal - truth.diagonal()) <= 2 * S.error).mean() >= 0.9
    assert rms(misfits(S, truth)) < 0.02


def test_a_matrix_whose_ordering_needs_more_room_is_still_factorised(monkeypatch):
    monkeypatch.setattr(simplicial, "_ELEMENTS", 1)
    n, rng = 2000, np.random.default_rng(0)
    ties = sp.csr_array((np.ones(3 * n), rng.integers(0, n, (2, 3 * n))), (n, n))
    A = sp.diags_array((ties + ties.T).sum(axis=1) + 0.1) - ties - ties.T
    assert simplicial.SimplicialAnalysis(check_matrix(A), Budget(), elements=1).fill == np.inf
    assert misfits(selected_inverse(A, method="direct"), inverse(A)).max() < 1e-12


def test_a_tolerance_that_needs_too_many_draws():
    with pytest.raises(NotConvergedError, match=r"draws.*method='direct'"):
        selected_inverse(poisson(70, 70), 1e-5, rng=0, method="iterative")


@pytest.mark.parametrize(("method", "megabytes"), [("iterative", 24), ("iterative", 60), ("auto", 24), ("direct", 24)])
def test_max_memory_is_kept(method, megabytes):
    A, variances = grid((20, 20, 20), 0.02)
    selected_inverse(poisson(5, 5), rng=0, method=method)  # Imports are not to count.
    tracemalloc.start()
    try:
        S = selected_inverse(A, 0.01, rng=0, method=method, max_memory=1e6 * megabytes, workers=2)
        assert tracemalloc.get_traced_memory()[1] <= 1e6 * megabytes
    finally:
        tracemalloc.stop()
    assert rms(S.diagonal / variances - 1) < 0.0125
