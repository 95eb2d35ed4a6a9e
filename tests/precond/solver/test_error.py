"""`error` and `backward_error`."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond import solve
from tests.cases import matrices, poisson
from tests.precond.solver.systems import beam, error, free_truss, hubs

every_stage = pytest.mark.parametrize("method", ["jacobi", "factor", "ic0", "multilevel", "direct"])


@every_stage
@given(A=matrices(), columns=st.sampled_from([1, 5]), rtol=st.sampled_from([1e-2, 1e-6]))
def test_the_backward_error_is_oettli_and_pragers(method, A, columns, rtol):
    b = np.random.default_rng(0).standard_normal((A.shape[0], columns))
    result = solve(A, b, rtol=rtol, method=method)
    x = result.x.reshape(b.shape)
    expected = (abs(b - A @ x) / (abs(A) @ abs(x) + abs(b))).max(axis=0)
    assert [each.backward_error for each in result.columns or [result]] == pytest.approx(expected, rel=1e-6, abs=1e-15)
    assert result.backward_error == pytest.approx(expected.max(), rel=1e-6, abs=1e-15)


def test_rows_that_underflow_are_let_off():
    assert solve(poisson(3000) + sp.eye_array(3000), np.eye(1, 3000)[0], method="direct").backward_error < 1e-15
    assert solve(poisson(9), np.zeros(9)).backward_error == 0


@pytest.mark.parametrize("columns", [2, 9])
def test_each_column_has_its_own_error(columns):
    rng = np.random.default_rng(0)
    A, is_beam = sp.block_diag([poisson(1000) + sp.eye_array(1000), beam(1000)], "csr"), np.arange(columns) % 2 == 1
    X = rng.random((2000, columns)) * ((np.arange(2000) >= 1000)[:, None] == is_beam)
    for k, column in enumerate(solve(A, A @ X, rtol=1e-10, method="direct").columns):
        assert error(column.x, X[:, k]) < 100 * column.error
        assert is_beam[k] or column.error < 1e-14


@every_stage
def test_the_error_is_never_under_what_rounding_allows(method):
    A, x = 0.3 * beam(150), np.random.default_rng(0).random(150)
    result = solve(A, A @ x, rtol=0, method=method, maxiter=20_000)
    assert error(result.x, x) < 100 * result.error


@pytest.mark.parametrize("method", ["auto", "jacobi", "factor", "ic0", "multilevel"])
@pytest.mark.parametrize("parts", [1, 2])
def test_a_mean_that_leaves_no_residual_is_not_lost(method, parts):
    L = hubs(5000)
    L = L - sp.diags_array(L.sum(axis=1))
    A, x = sp.block_diag([L + 1e-5 * sp.eye_array(4999)] * parts, "csr"), np.random.default_rng(0).random(4999 * parts)
    x[4999:] -= 1
    result = solve(A, A @ x, method=method)
    assert result.converged
    assert error(result.x, x) < min(1e-2, 100 * result.error)


def test_an_error_along_b_is_seen():
    A = free_truss(14) + 1e-7 * sp.eye_array(392)
    B = np.linalg.eigh(A.toarray())[1][:, :3]
    x = np.random.default_rng(0).standard_normal(392) + 20 * B[:, 1]
    result = solve(A, A @ x, B=B, method="jacobi")
    assert result.converged
    assert error(result.x, x) < 1e-2


@every_stage
def test_no_scaling_loosens_the_tests(method):
    rng, line = np.random.default_rng(0), sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(60, 60))
    S, x = sp.diags_array(10 ** (6 * rng.random(3600))), rng.random(3600)
    A = sp.csr_array(S @ sp.kron(line, line) @ S)
    result = solve(A, A @ x, method=method)
    assert result.converged
    assert np.linalg.norm((A @ x - A @ result.x) / A.diagonal()) <= 30e-5 * np.linalg.norm(result.x)
    assert max(result.error, error(result.x, x)) <= 100e-5


@pytest.mark.parametrize("changed", ["A", "indices", "b", "x", "nothing"])
def test_the_error_outlasts_a_change_to_the_callers_arrays(changed):
    A, exact = poisson(40, 40), np.random.default_rng(0).random(1600)
    result = solve(A, b := A @ exact, method="jacobi")
    true = error(result.x, exact)
    {"A": A.data, "indices": A.indices, "b": b, "x": result.x, "nothing": exact}[changed][:] *= 7
    assert 1 / 30 < pickle.loads(pickle.dumps(result)).error / true < 30


def test_the_reason_says_when_a_converged_x_is_far_off():
    A, exact = beam(300), np.random.default_rng(0).random(300)
    far, near = (solve(A, A @ exact, rtol=1e-5, method=method) for method in ("jacobi", "direct"))
    assert error(far.x, exact) > 1e-2 > 1e-5 > error(near.x, exact)
    assert (far.converged, near.reason) == (True, "converged")
    assert far.reason.startswith("converged: the residual meets the tolerance, but")
    assert f"{far.error:.0e}" in far.reason
