"""`precond.cg` against SciPy's, and against dense LAPACK."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import linalg

from experiments.matrices.problems import poisson
from precond import InputError, MultilevelPreconditioner, SubmatrixPreconditioner, cg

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


class Untyped(linalg.LinearOperator):
    def __init__(self, apply):
        super().__init__(None, A.shape)
        self.apply = apply

    def _matvec(self, x):
        return self.apply(x)


class Duck:
    shape, matvec = A.shape, staticmethod(lambda r: r / 4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("form", ["sparse", "dense", "operator"])
@pytest.mark.parametrize("kind", ["SuperLU", "untyped", "untyped SuperLU", "duck"])
@pytest.mark.parametrize("x0", [None, "Mb"])
def test_every_m_that_scipy_takes_is_taken(dtype, form, kind, x0):
    matrix, b = sp.csc_array(A, dtype=dtype), B.astype(dtype)
    solve = linalg.splu(matrix).solve
    M = {
        "SuperLU": linalg.LinearOperator(A.shape, solve, dtype=dtype),
        "untyped": Untyped(lambda r: r / 4),
        "untyped SuperLU": Untyped(solve),
        "duck": Duck(),
    }[kind]
    matrix = {"sparse": matrix, "dense": matrix.toarray(), "operator": linalg.aslinearoperator(matrix)}[form]
    x, info, seen = iterates(cg, matrix, b, x0, M=M)
    assert (info, x.dtype) == (0, dtype)
    assert not len(seen) or seen.dtype == dtype
    np.testing.assert_allclose(x, np.linalg.solve(A.toarray(), B), atol=1e-3)


@pytest.mark.parametrize("M", [None, K])
@pytest.mark.parametrize(
    "options",
    [
        {"atol": np.inf},
        {"atol": np.inf, "x0": B},
        {"rtol": np.inf},
        {"atol": np.array(1e3)},
        {"rtol": -1, "atol": np.float32(1e3)},
        {"rtol": np.array(2.0), "maxiter": np.array(5)},
    ],
)
def test_every_tolerance_that_scipy_takes_is_taken(M, options):
    x, info = cg(A, B, M=M, **options)
    assert info == linalg.cg(A, B, M=M, **options)[1] == 0
    assert np.linalg.norm(B - A @ x) <= 1e3


@pytest.mark.parametrize("matrix", [A, linalg.aslinearoperator(A)], ids=["matrix", "operator"])
@pytest.mark.parametrize("atol", [None, "legacy", -1.0])
def test_an_atol_that_scipy_refuses_is_a_value_error(matrix, atol):
    with pytest.raises(ValueError, match="atol"):
        cg(matrix, B, atol=atol)


@pytest.mark.parametrize("wrap", [lambda A: A, linalg.aslinearoperator], ids=["matrix", "operator"])
@pytest.mark.parametrize("with_M", [False, True])
@pytest.mark.parametrize(("rtol", "is_within_reach"), [(1e-3, True), (1e-6, False)])
def test_in_single_precision_zero_means_that_the_returned_x_passes(wrap, with_M, rtol, is_within_reach):
    exact = sp.csr_array(poisson(60, 60))
    M, b = MultilevelPreconditioner(exact) if with_M else None, np.ones(3600, np.float32)
    x, info = cg(wrap(exact.astype(np.float32)), b, rtol=rtol, M=M)
    passes = np.linalg.norm(b - exact @ x.astype(float)) <= rtol * 60
    assert x.dtype == np.float32
    assert (info == 0) == passes == is_within_reach


@settings(max_examples=40)
@given(st.floats(-8, -4), st.sampled_from("fd"), st.booleans(), st.booleans(), st.integers(0, 80))
def test_zero_is_never_false(digits, dtype, is_operator, with_M, maxiter):
    matrix, b, rtol = A.astype(dtype), B.astype(dtype), 10 ** (digits if dtype == "f" else 2 * digits - 1)
    matrix = linalg.aslinearoperator(matrix) if is_operator else matrix
    x, info = cg(matrix, b, rtol=rtol, maxiter=maxiter, M=K if with_M else None)
    assert info > 0 or np.linalg.norm(b - A @ x.astype(float)) <= 1.001 * rtol * np.linalg.norm(b) + 1e-15


def test_an_x_that_overflows_single_precision_is_no_success():
    x, info = cg(sp.csr_array(poisson(300), dtype=np.float32), np.full(300, 1e36, np.float32))
    assert np.isinf(x).any()
    assert info > 0


_PATCHED = """
import numpy as np, scipy.sparse as sp, scipy.sparse.linalg as sla, precond

def late(name):  # precond's modules load only after SciPy's names have been replaced.
    return lambda *arguments, **options: getattr(precond, name)(*arguments, **options)

for ours, theirs in ("cg", "cg"), ("spsolve", "spsolve"), ("factorized", "factorized"), ("factorized", "splu"):
    setattr(sla, theirs, {})
rng = np.random.default_rng(0)
general = sp.csc_array(sp.random_array((200, 200), density=0.02, rng=rng) + 4 * sp.eye_array(200))
definite, b = sp.csr_array(general + general.T), rng.random(200)
for A in definite, -definite, definite.toarray():
    for given in A, sla.aslinearoperator(A):
        x, info = sla.cg(given, b, rtol=1e-10)
        assert info == 0 and np.allclose(A @ x, b)
for A in general, definite:
    for x in sla.spsolve(A, b), sla.factorized(A)(b), sla.splu(A).solve(b):
        assert np.allclose(x, np.linalg.solve(A.toarray(), b))
"""


@pytest.mark.parametrize("replacement", ["getattr(precond, ours)", "late(ours)"])
def test_ours_may_be_put_in_scipys_place(replacement):
    program = _PATCHED.format(replacement)
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia"])
def test_an_easy_warm_start_takes_scipys_steps_and_no_set_up(form, monkeypatch):
    monkeypatch.delattr("precond.krylov.interface.solve")
    easy = (sp.eye_array(N) + 0.3 * A).asformat(form)
    np.testing.assert_array_equal(cg(easy, B, B)[0], linalg.cg(easy, B, B)[0])


def test_heavy_rows_keep_a_warm_start_from_stopping_at_once():
    is_held = np.arange(N) % 12 == 0
    penalised, b = A + sp.diags_array(1 + 1e20 * is_held), 1 + 1e20 * is_held
    np.testing.assert_allclose(cg(penalised, b, 1.0 * is_held)[0], np.linalg.solve(penalised.toarray(), b), rtol=1e-3)


def test_a_system_that_only_looks_easy_is_finished_by_solve():
    chain = abs(sp.csr_array(poisson(3000)))  # Its slow mode alternates in sign.
    x, info = cg(chain, b := np.random.default_rng(0).random(3000), np.zeros(3000), rtol=1e-9, maxiter=100)
    assert info == 0
    np.testing.assert_allclose(x, linalg.spsolve(chain, b), rtol=1e-6)
