"""`converged` means that x is right, however the rows are scaled."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator, spsolve

from precond import SubmatrixPreconditioner, solve, split_cg
from tests.cases import matrices, poisson
from tests.precond.solver.systems import beam, error, penalised, segmentation, with_identity_rows


def with_foreign_jacobi(A, b, **options):
    return solve(A, b, aslinearoperator(sp.diags_array(1 / A.diagonal())), **options)


SOLVERS = {
    **{
        method: partial(solve, method=method)
        for method in ("auto", "iterative", "jacobi", "factor", "ic0", "multilevel")
    },
    "split_cg": split_cg,
    "foreign": with_foreign_jacobi,
}
every_solver = pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)


@every_solver
@pytest.mark.parametrize("penalty", [1e6, 1e10, 1e20, 1e30])
@pytest.mark.parametrize("values", [(1.0, 2.0), (0.0, 0.0)])
def test_boundary_values_by_penalty(solver, penalty, values):
    A, b = penalised(30, penalty, values)
    exact = np.linalg.solve(A.toarray(), b)
    for tolerance in {"rtol": 1e-8}, {"rtol": 0, "atol": 1e-8 * np.linalg.norm(b)}:
        result = solver(A, b, **tolerance)
        assert result.converged
        assert error(result.x, exact) < 1e-5


@every_solver
@pytest.mark.parametrize("offset", [0, 1e-3])
def test_a_smooth_first_guess_is_not_taken_for_the_answer(solver, offset):
    A, b = penalised(80, 1e20)
    result = solver(A, b, x0=np.tile(np.linspace(1, 2, 80), 80) + offset)
    assert result.converged
    assert error(result.x, spsolve(A, b)) < 1e-3


@every_solver
@pytest.mark.parametrize("coefficient", [1e-15, 1e-8, 1e12])
def test_identity_rows_beside_other_units(solver, coefficient):
    A, b = with_identity_rows(25, coefficient)
    for tolerance in {}, {"rtol": 0, "atol": 1e-6 * np.linalg.norm(b)}:
        result = solver(A, b, **tolerance)
        assert result.converged
        assert error(result.x, np.linalg.solve(A.toarray(), b)) < 3e-3


@every_solver
@pytest.mark.parametrize("seed", [0, 1])
def test_weights_over_ten_decades(solver, seed):
    A, b = segmentation(20, seed)
    result = solver(A, b, maxiter=200_000)
    assert result.converged, result.reason
    assert abs(result.x - spsolve(A, b)).max() < 0.1


def test_where_such_weights_are_beyond_jacobi_it_says_so_and_solve_moves_on():
    A, b = segmentation(60, 0)
    exact, alone = spsolve(A, b), SOLVERS["jacobi"](A, b, maxiter=10_000)
    assert abs(alone.x - exact).max() > 0.5
    assert alone.residual < 1e-5
    assert not alone.converged
    assert "hides an error" in alone.reason
    for method in "auto", "iterative":
        result = SOLVERS[method](A, b)
        assert result.converged
        assert abs(result.x - exact).max() < 0.1


@every_solver
@given(A=matrices(40), decades=st.sampled_from([2, 8, 30]), seed=st.integers(0, 99), columns=st.sampled_from([1, 4]))
def test_no_scaling_of_the_rows_hides_an_error(solver, A, decades, seed, columns):
    rng, n = np.random.default_rng(seed), A.shape[0]
    heavy = np.where(rng.random(n) < 0.3, 10.0 ** rng.uniform(0, decades, n), 0)
    A, exact = sp.csr_array(A + sp.diags_array(heavy)), rng.standard_normal((n, columns))
    result = solver(A, A @ exact, rtol=1e-9)
    assert result.converged
    assert error(result.x.reshape(n, -1), exact) < 1e-4


@pytest.mark.parametrize("method", ["jacobi", "factor", "multilevel"])
@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
def test_the_error_is_estimated(method, rtol):
    for A in poisson(70, 70), poisson(15, 15, 15), poisson(30, 30) @ poisson(30, 30):
        b = A @ np.random.default_rng(0).random(A.shape[0])
        result = solve(A, b, rtol=rtol, method=method)
        assert 1 / 30 < result.error / error(spsolve(sp.csc_array(A), b), result.x) < 30


def test_the_error_of_a_direct_solve_follows_the_condition():
    exact = np.arange(1000.0) % 7
    results = [solve(A, A @ exact, method="direct") for A in (poisson(1000) + sp.eye_array(1000), beam(1000))]
    assert results[0].error < 1e-14
    assert 1 / 30 < results[1].error / error(results[1].x, exact) < 30


@every_solver
def test_an_unfinished_run_keeps_its_progress(solver):
    A, b, x = poisson(40, 40), np.ones(1600), None
    exact, errors = spsolve(A, b), [1.0]
    while not (result := solver(A, b, x0=x, maxiter=8)).converged:
        x = result.x
        errors.append(np.sqrt((x - exact) @ A @ (x - exact) / (exact @ b)))
        assert errors[-1] < errors[-2]
        assert result.reason.startswith("maxiter")
    assert error(result.x, exact) < 1e-4


def test_a_well_scaled_system_stops_where_the_residual_says():
    A, b = poisson(50, 50), np.random.default_rng(0).random(2500)
    history = solve(A, b, SubmatrixPreconditioner(A), rtol=1e-7).history
    assert history[-1] <= 1e-7 < history[:-1].min()
