"""`spsolve` and `factorized` give what an LU gives, however near A is to a singular matrix."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, MatrixRankWarning, eigsh, splu

import precond
from precond.dropin import general
from precond.inputs.square import Square
from tests.cases import neumann, poisson
from tests.precond.dropin.routes import ROUTES, backward_error, route
from tests.precond.solver.systems import error, free_membrane, free_solid

pytestmark = pytest.mark.filterwarnings("error")
every_route = pytest.mark.parametrize("way", ROUTES)


@every_route
@pytest.mark.parametrize("shift", [-1e-6, -1e-10, -1e-13, 1e-13, 1e-10])
def test_a_shifted_neumann_problem_is_regular(shift, way):
    A, b = sp.csc_array(neumann(80, 80) + shift * sp.eye_array(6400)), np.random.default_rng(0).random(6400)
    with route(way):
        x = precond.spsolve(A, b)
    assert error(x, splu(A).solve(b)) < 1e-16 / abs(shift) * 10
    assert x.mean() * shift == pytest.approx(b.mean(), rel=1e-15 / abs(shift))


def test_a_b_outside_the_range_gets_lus_huge_x_without_an_lu():
    A, b = neumann(25, 25, 25), np.random.default_rng(0).random(25**3)
    with route("auto") as lus, pytest.warns(MatrixRankWarning, match="singular to working precision"):
        x = precond.spsolve(A, b)
    assert (lus, backward_error(A, x, b) < 1e-13, x.min() > 1e13) == ([], True, True)


def lowest(K, M, count, sigma, inverse):
    v0 = np.random.default_rng(0).random(K.shape[0])
    return np.sort(eigsh(K, count, M, sigma=sigma, v0=v0, OPinv=inverse, return_eigenvectors=False))


def free_bodies():
    K, M = free_membrane(30, 24)
    yield pytest.param(K, M, 6, id="membrane")
    yield pytest.param(sp.block_diag([K, 2 * K, 3 * K], "csr"), sp.block_diag([M] * 3, "csr"), 6, id="three membranes")
    yield pytest.param(free_solid((6, 4, 3)), sp.eye_array(420, format="csr") / 100, 10, id="solid")


@every_route
@pytest.mark.parametrize("sigma", [0, 1e-8, -1e-8])
@pytest.mark.parametrize(("K", "M", "count"), list(free_bodies()))
def test_the_manuals_recipe_gives_a_free_bodys_spectrum(K, M, count, sigma, way):
    exact = scipy.linalg.eigvalsh(K.toarray(), M.toarray(), subset_by_index=(0, count - 1))
    with route(way), warnings.catch_warnings():
        warnings.simplefilter("error" if sigma else "ignore", MatrixRankWarning)
        found = lowest(K, M, count, sigma, LinearOperator(K.shape, precond.factorized(K - sigma * M), dtype=float))
    scipys = abs(lowest(K, M, count, sigma, None) - exact).max()
    assert abs(found - exact).max() < max(100 * scipys, 1e-6)


@pytest.mark.parametrize("method", ["auto", "jacobi", "multilevel"])
@pytest.mark.parametrize("sigma", [0, 1e-8, -1e-8, -1e-5])
@pytest.mark.parametrize(("K", "M", "count"), list(free_bodies())[::2])
def test_a_solver_gives_that_spectrum_or_says_that_it_cannot(K, M, count, sigma, method):
    exact = scipy.linalg.eigvalsh(K.toarray(), M.toarray(), subset_by_index=(0, count - 1))
    try:
        found = lowest(K, M, count, sigma, precond.Solver(K - sigma * M, method=method))
    except (precond.PrecondWarning, precond.NotConvergedError, precond.NotPositiveDefiniteError):
        return
    assert found == pytest.approx(exact, abs=1e-3 * exact[-1])


@pytest.mark.parametrize("method", ["auto", "multilevel"])
def test_a_solver_at_a_sensible_shift_gives_it_in_silence(method):
    K, M = free_membrane(30, 24)
    exact = scipy.linalg.eigvalsh(K.toarray(), M.toarray(), subset_by_index=(0, 5))
    assert lowest(K, M, 6, -1, precond.Solver(K + M, rtol=1e-8, method=method)) == pytest.approx(exact, abs=1e-5)


@every_route
@pytest.mark.parametrize("unit", [1e-200, 1e-20, 1, 1e20, 1e200])
@pytest.mark.parametrize("skew", [0, 0.5])
def test_an_x_that_decays_to_underflow_draws_no_warning_in_any_units(unit, skew, way):
    A = unit * sp.diags_array([-1.0, 4.0, -1.0 - skew], offsets=[-1, 0, 1], shape=(1000, 1000), format="csc")
    with route(way):
        x = precond.spsolve(A, b := np.eye(1, 1000)[0])
    np.testing.assert_allclose(x, splu(A).solve(b), rtol=1e-10, atol=1e-290 * max(1 / unit, 1))


def test_heat_from_a_hot_spot_moves_factorized_to_a_factorisation():
    A, u = sp.csc_array(sp.eye_array(120**2) + 0.05 * poisson(120, 120)), 1.0 * (np.arange(120**2) == 7260)
    solver = general.GeneralSolver(Square(A), general.Options(None, None, None, 1), is_operator=True)
    x = solver.solve(u[:, None], general.IN_DOUBLE, later=10)[:, 0]
    np.testing.assert_allclose(x, splu(A).solve(u), rtol=1e-10, atol=1e-290)
    assert solver.shortcut(x, general.IN_DOUBLE) is not None


def test_stored_zeros_do_not_reach_the_factorisation():
    order = np.random.default_rng(0).permutation(400)
    A = sp.diags_array([-1.0, 4.0, -1.5], offsets=[-1, 0, 1], shape=(400, 400), format="csr")[order][:, order]
    for padded in A.tobsr((4, 4)), A.tobsr((4, 4)).tocsr():
        assert Square(padded).nnz == A.nnz < padded.nnz
        assert error(precond.spsolve(padded, np.ones(400)), np.linalg.solve(A.toarray(), np.ones(400))) < 1e-13


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_boundary_rows_in_other_units_do_not_mislead_the_pivoting(unit):
    rng = np.random.default_rng(0)
    is_free, exact = rng.random(400) < 0.9, 1 + rng.random(400)
    A = sp.csc_array(sp.diags_array(unit * is_free) @ poisson(20, 20) + sp.diags_array(1.0 * ~is_free))
    assert error(precond.spsolve(A, A @ exact), exact) < 1e-12
