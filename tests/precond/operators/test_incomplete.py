"""IC(0) against its definition, and as a stage of `solve`."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from scipy.sparse.linalg import spsolve

import precond
from precond import FileFormatError, IncompleteCholeskyPreconditioner
from precond.inputs import check_matrix
from precond.operators.incomplete import IncompleteFactor, Triangle
from precond.toolkit import Action, Plan
from tests.cases import assert_close, matrices, neumann, poisson, random_definite

# Kershaw's (1978) example: it is positive definite, but its last incomplete pivot is negative.
KERSHAW = np.array([[3.0, -2, 0, 2], [-2, 3, -2, 0], [0, -2, 3, -2], [2, 0, -2, 3]])


def mass_matrix(side):
    """Of trilinear elements. Its Cholesky factor is a Kronecker product too, and so has no fill."""
    line = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kron(sp.kron(line, line, "csr"), line, "csr")


def product_of_factors(M):
    return np.linalg.inv(M @ np.eye(M.shape[0]))


@given(matrices())
def test_the_factors_product_is_the_shifted_matrix_on_its_pattern(A):
    M, dense = IncompleteCholeskyPreconditioner(A), A.toarray()
    assert_close(product_of_factors(M) * (dense != 0), dense + M.shift * np.diag(dense.diagonal()), 1e-8)
    assert abs(np.linalg.cholesky(product_of_factors(M))[dense == 0]).max(initial=0) < 1e-7 * abs(dense).max() ** 0.5


def test_a_breakdown_is_mended_by_the_least_shift_of_the_series():
    M = IncompleteCholeskyPreconditioner(KERSHAW)
    assert M.shift > 0
    assert IncompleteFactor.attempt(Triangle.of(check_matrix(KERSHAW)), M.shift / 2) is None
    assert_close(precond.solve(KERSHAW, np.ones(4), method="ic0", rtol=1e-12).x, np.linalg.solve(KERSHAW, np.ones(4)))


def test_a_null_vector_is_not_amplified():
    assert np.linalg.norm(IncompleteCholeskyPreconditioner(neumann(50)) @ np.eye(50), 2) < 1e3


@pytest.mark.parametrize("columns", [2, 3, 8, 11])
@pytest.mark.parametrize(("is_complex", "phase"), [(False, 1), (False, 1j), (True, 1)])
def test_a_block_is_its_columns(columns, is_complex, phase):
    M = IncompleteCholeskyPreconditioner(random_definite(30, is_complex=is_complex))
    X = phase * np.random.default_rng(0).standard_normal((30, columns))
    assert_close(M @ X, np.column_stack([M @ x for x in X.T]), 1e-13)


@pytest.mark.parametrize("A", [poisson(40, 40), random_definite(300, 0.02, is_complex=True)], ids=["grid", "complex"])
def test_the_dropped_fill_is_that_of_the_dense_product(A):
    matrix, dense = check_matrix(A), A.toarray()
    M, scales = IncompleteCholeskyPreconditioner(A), dense.diagonal().real ** -0.5
    dropped, couplings = product_of_factors(M) - dense, dense - np.diag(dense.diagonal())
    exact = np.divide(*(np.linalg.norm(scales[:, None] * part * scales) for part in (dropped, couplings)))
    assert M.factor.dropped_fill(Triangle.of(matrix)) == pytest.approx(exact, rel=0.2)


def test_solve_takes_it_where_it_is_nearly_exact_and_not_on_a_grid():
    A, b = mass_matrix(32), np.random.default_rng(0).standard_normal(32**3)
    result = precond.solve(A, A @ b, rtol=1e-10)
    assert result.method.endswith("IC(0)")
    assert_close(result.x, b, 1e-8)
    assert type(precond.make_preconditioner(A)).__name__ == "JacobiPreconditioner"
    assert precond.solve(poisson(32, 32, 32) + sp.eye_array(32**3), b).method == "Jacobi"


def test_a_short_solve_with_a_mass_matrix_probes_nothing(monkeypatch):
    actions, carry_out = [], Plan.carry_out
    monkeypatch.setattr(Plan, "carry_out", lambda *given: actions.append(given[1].action) or carry_out(*given))
    A, b = mass_matrix(28), np.random.default_rng(0).standard_normal(28**3)
    assert_close(precond.solve(A, A @ b, rtol=1e-6).x, b, 1e-4)
    assert actions == [Action.BUILD]


@pytest.mark.parametrize("is_complex", [False, True])
def test_it_is_saved_pickled_and_updated(tmp_path, is_complex):
    A, r = random_definite(30, is_complex=is_complex), np.arange(30.0)
    (M := IncompleteCholeskyPreconditioner(A)).save(tmp_path / "M")
    for copy in precond.load(tmp_path / "M"), pickle.loads(pickle.dumps(M)):
        assert np.array_equal(copy @ r, M @ r)
        assert_close(copy.update(poisson(30)) @ r, spsolve(poisson(30).tocsc(), r))


def test_a_file_whose_factor_is_no_triangle_is_refused(tmp_path):
    IncompleteCholeskyPreconditioner(poisson(5)).save(path := tmp_path / "M.npz")
    arrays = dict(np.load(path))
    arrays["L_indices"][0] = 3
    np.savez(path, **arrays)
    with pytest.raises(FileFormatError, match="lower triangle"):
        precond.load(path)
