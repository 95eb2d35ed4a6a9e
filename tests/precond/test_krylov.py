"""`precond.cg` against SciPy's, and against dense LAPACK."""

import inspect

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import linalg

from experiments.matrices.problems import poisson
from precond import InputError, SubmatrixPreconditioner, cg

A = sp.csr_array(poisson(12, 11))
N = A.shape[0]
B = np.random.default_rng(0).standard_normal(N)
K = SubmatrixPreconditioner(A)
PRECONDITIONERS = {
    "K": K,
    "sparse": sp.diags_array(1 / A.diagonal()),
    "dense": np.eye(N),
    "operator": linalg.LinearOperator(A.shape, K.matvec, dtype=float),
}


def iterates(solver, *arguments, **options):
    seen = []
    return *solver(*arguments, callback=lambda x: seen.append(x.copy()), **options), np.array(seen)


def assert_as_scipy(*arguments, **options):
    (x, info, ours), (y, expected, theirs) = (iterates(solver, *arguments, **options) for solver in (cg, linalg.cg))
    assert (info, x.shape, x.dtype, ours.shape) == (expected, y.shape, y.dtype, theirs.shape)
    np.testing.assert_allclose(ours, theirs, atol=1e-8 * abs(y).max())
    np.testing.assert_allclose(cg(*arguments, **options)[0], y, atol=1e-8 * abs(y).max())


def test_the_signature_is_scipys():
    ours, theirs = (
        [(p.name, p.kind, p.default) for p in inspect.signature(f).parameters.values()] for f in (cg, linalg.cg)
    )
    assert ours == theirs


@pytest.mark.parametrize("M", PRECONDITIONERS)
@pytest.mark.parametrize(
    "options", [{}, {"maxiter": 3}, {"rtol": 0, "atol": 1e-2}, {"x0": np.ones((N, 1))}, {"x0": "Mb"}, {"rtol": 2}]
)
def test_with_m_the_steps_are_scipys(M, options):
    assert_as_scipy(A, B, M=PRECONDITIONERS[M], **options)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 40), st.booleans(), st.booleans(), st.sampled_from(["csr", "csc", "coo", "lil"]), st.booleans())
def test_x_is_lapacks(n, complex_A, complex_b, form, with_M):
    rng = np.random.default_rng(n)
    X = sp.random_array((n, n), density=0.2, rng=rng, dtype=complex if complex_A else float)
    A, b = (X @ X.conj().T + sp.eye_array(n)).asformat(form), rng.random((n, 1)) * (1j if complex_b else 1)
    x, info = cg(A, b, rtol=1e-12, M=SubmatrixPreconditioner(A) if with_M else None)
    assert info == 0
    np.testing.assert_allclose(x, np.linalg.solve(A.toarray(), b[:, 0]), atol=1e-9)


@pytest.mark.parametrize("M", [None, K])
@pytest.mark.parametrize(
    "matrix",
    [linalg.aslinearoperator(A), -A, A + 0.01 * sp.eye_array(N, k=1), A + 0.01j * sp.eye_array(N)],
    ids=["operator", "negative", "nonsymmetric", "complex symmetric"],
)
def test_what_is_not_a_definite_matrix_goes_as_in_scipy(matrix, M):
    assert_as_scipy(matrix, B, M=M, maxiter=25)


@pytest.mark.parametrize("M", [None, K])
def test_scipy_takes_over_at_a_breakdown(M):
    indefinite = A - 0.2 * sp.eye_array(N)
    x, info = cg(indefinite, B, M=M, rtol=1e-10)
    assert info == 0
    np.testing.assert_allclose(x, np.linalg.solve(indefinite.toarray(), B), atol=1e-7)


@pytest.mark.parametrize("M", [None, K])
@pytest.mark.parametrize("rtol", [0, 1e-20])
def test_a_tolerance_out_of_reach_is_reported(M, rtol):
    x, info = cg(A, B, M=M, rtol=rtol)
    assert info > 0
    np.testing.assert_allclose(x, np.linalg.solve(A.toarray(), B), atol=1e-12)


@pytest.mark.parametrize("M", [None, K])
@pytest.mark.parametrize("unit", [0, 1e-200, 1e200])
def test_b_may_have_any_size(M, unit):
    x, info = cg(A, unit * B, M=M, rtol=1e-12)
    assert info == 0
    np.testing.assert_allclose(x, unit * np.linalg.solve(A.toarray(), B), atol=1e-9 * unit)


@pytest.mark.parametrize("M", [None, K])
@pytest.mark.parametrize(("of_A", "of_b"), ["ff", "fd", "fF", "ll", "fl"])
def test_x_has_scipys_type_and_the_arguments_are_unchanged(M, of_A, of_b):
    matrix, b, x0 = A.astype(of_A), np.ones(N, of_b), np.ones(N)
    assert cg(matrix, b, x0, M=M)[0].dtype == linalg.cg(matrix, b)[0].dtype
    assert (b == 1).all()
    assert (x0 == 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"b": np.ones((N, 2))}, "b has shape"),
        ({"b": np.full(N, np.nan)}, "finite"),
        ({"x0": np.ones(3)}, "x0 has shape"),
        ({"M": np.eye(3)}, "M has shape"),
        ({"atol": -1}, "atol"),
        ({"A": A * np.inf, "M": K}, "finite"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        cg(**{"A": A, "b": B} | options)


def test_on_a_wide_ridge_regression_k_does_the_harm_that_the_manual_tells_of():
    rng = np.random.default_rng(0)
    X = sp.random_array((1000, 2000), density=0.005, rng=rng)
    ridge, b = (X.T @ X + 1e-3 * sp.eye_array(2000)).tocsr(), X.T @ rng.normal(size=1000)
    plain = len(iterates(linalg.cg, ridge, b)[2])
    assert linalg.cg(ridge, b, M=SubmatrixPreconditioner(ridge), maxiter=10 * plain)[1] > 0
