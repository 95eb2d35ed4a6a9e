"""`logdet` against dense LAPACK, and against the known eigenvalues of grids."""

import warnings
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from precond import PrecondWarning, logdet, sample
from tests.cases import matrices, neumann, poisson, random_definite
from tests.support import real_matrix


def truth(A):
    return 2 * np.log(np.linalg.cholesky(A.toarray()).diagonal().real).sum()


def grid(shape, shift):
    """A matrix, and its log-determinant."""
    waves = [4 * np.sin(np.pi / 2 * np.arange(1, side + 1) / (side + 1)) ** 2 for side in shape]
    return poisson(*shape) + shift * sp.eye_array(np.prod(shape)), np.log(reduce(np.add.outer, waves) + shift).sum()


@pytest.mark.parametrize(("method", "rtol"), [("iterative", 1e-3), ("direct", 1e-10)])
@pytest.mark.parametrize("name", ["HB/494_bus", "HB/bcsstk01", "HB/bcsstk06", "Pajek/Journals", "Bai/mhd1280b"])
def test_real_matrices(name, method, rtol):
    A = real_matrix(name)
    d = logdet(A, rtol=rtol, rng=0, method=method)
    assert d.method.startswith(method)
    assert abs(float(d) - truth(A)) <= 3 * d.error <= 3 * rtol * abs(d.value)


@given(matrices(), st.sampled_from([1.0, 1e-2, 1e-7]), st.sampled_from(["iterative", "direct", "auto"]))
def test_random_matrices(A, atol, method):
    d = logdet(A, atol, rng=0, method=method)
    assert abs(d.value - truth(A)) <= 4 * d.error <= 4 * atol


@pytest.mark.slow
@pytest.mark.parametrize(
    ("A", "atol", "seeds"), [(poisson(7, 7), 0.4, 200), (random_definite(30, is_complex=True), 1.0, 50)]
)
def test_the_standard_error_is_honest(A, atol, seeds):
    results = [logdet(A, atol, rng=seed, method="iterative") for seed in range(seeds)]
    deviations = np.array([(d.value - truth(A)) / d.error for d in results])
    assert (abs(deviations) <= 2).mean() >= 0.9
    assert deviations.std() > 0.5  # nor is it idly large


def test_a_value_near_zero_gets_the_accuracy_of_the_determinant_itself():
    A = poisson(5, 5)
    d = logdet(A / np.exp(truth(A) / 25), rng=0, method="iterative")
    assert abs(d.value) <= 3 * d.error <= 3e-4


@pytest.mark.parametrize(("atol", "adds_probes"), [(0.3, True), (3.0, False)])
def test_one_seed_gives_no_jump_where_a_probe_or_a_step_is_added(atol, adds_probes):
    """Bisection closes in on where the number of probes changes, or else on the steepest change of the error."""

    def estimate(shift):
        A, exact = grid((12, 12), shift)
        d = logdet(A, atol, rng=0, method="iterative")
        return shift, d.probes, d.value - exact

    ends = estimate(0.02), estimate(0.5)
    for _ in range(14):
        middle = estimate((ends[0][0] + ends[1][0]) / 2)
        ends = max((ends[0], middle), (middle, ends[1]), key=lambda p: (p[0][1] != p[1][1], abs(p[0][2] - p[1][2])))
    assert (ends[0][1] != ends[1][1]) == adds_probes
    assert abs(ends[0][2] - ends[1][2]) < 0.001 * atol


def test_a_stored_zero_is_part_of_the_pattern():
    A = poisson(8, 8)
    values = []
    for entry in 0.0, 1e-9:
        A[9, 10] = A[10, 9] = entry
        values.append(logdet(A, 1.0, rng=0, method="iterative").value)
    assert values[0] == pytest.approx(values[1], abs=1e-7)


@pytest.mark.parametrize("method", ["iterative", "direct"])
def test_a_seed_gives_the_same_result_on_any_number_of_threads(method):
    A, exact = grid((18, 18, 18), 0.5)
    one, *more = (logdet(A, 2.0, rng=0, method=method, workers=workers) for workers in (1, 2, 3))
    assert more == [one, one]
    assert abs(one.value - exact) <= 3 * one.error


@pytest.mark.parametrize(("shape", "method"), [((5000,), "direct"), ((60, 60), "direct"), ((36, 36, 36), "iterative")])
def test_it_factorises_where_that_is_cheaper(shape, method):
    A, exact = grid(shape, 1.0)
    d = logdet(A, rng=0)
    assert d.method.startswith(method)
    assert abs(d.value - exact) <= 3 * d.error


@pytest.mark.parametrize(("side", "estimates"), [(14, False), pytest.param(24, True, marks=pytest.mark.slow)])
def test_a_likelihood_with_the_defaults_can_be_optimised_by_finite_differences(side, estimates):
    laplacian, routes = neumann(side, side, side), set()
    waves = reduce(np.add.outer, 3 * [4 * np.sin(np.pi / 2 * np.arange(side) / side) ** 2])

    def precision(logs):
        root = np.exp(2 * logs[0]) * sp.eye_array(side**3) + laplacian
        return np.exp(2 * logs[1]) * (root @ root)

    def ours(logs):
        routes.add((d := logdet(precision(logs))).method.split()[0])
        return d.value

    def exact(logs):
        return 2 * (np.log(np.exp(2 * logs[0]) + waves) + logs[1]).sum()

    def fit(log_determinant):
        def loss(logs):
            return (x @ precision(logs) @ x - log_determinant(logs)) / 2

        return minimize(loss, [0.4, 0.4], method="L-BFGS-B", bounds=[(-1, 1)] * 2, options={"maxfun": 90}).x

    (x,) = sample(precision([0, 0]), 1, rng=0)
    assert fit(ours) == pytest.approx(fit(exact), abs=0.01 if estimates else 1e-4)
    assert ("iterative" in routes) == estimates


def test_fresh_noise_comes_only_on_request_or_with_a_warning():
    A, _ = grid((36, 36, 36), 1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert logdet(A) == logdet(A) != logdet(A, rng=np.random.default_rng())
        assert logdet(A, rng=np.random.default_rng(), method="iterative").method == logdet(A).method
    with pytest.warns(PrecondWarning, match="optimiser.*rng=0"):
        assert logdet(A, method="iterative").value != logdet(A, method="iterative").value
