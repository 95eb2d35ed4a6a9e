"""A definite A is never taken for singular, and after a factorisation x is as good as splu's."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh, spsolve

from precond import Solver, solve
from tests.cases import neumann, poisson
from tests.precond.solver.systems import cantilever, error, free_truss, laplacian, odometry


def weakly_anchored():
    A = laplacian(40, np.random.default_rng(0).uniform(1, 2, 3120))
    return A + sp.diags_array(1e-6 * np.eye(1, 1600)[0])


NEARLY_SINGULAR = {
    "whole numbers": lambda: 2000**2 * neumann(2000) + sp.eye_array(2000),
    "whole numbers, as float32": lambda: (2000**2 * neumann(2000) + sp.eye_array(2000)).astype(np.float32),
    "24 bits": lambda: (2800**2 * neumann(2800) + sp.eye_array(2800)) / 64,
    "a plane": lambda: 2**21 * neumann(40, 40) + sp.eye_array(1600),
    "two parts": lambda: sp.block_diag([1e6 * neumann(700) + sp.eye_array(700), poisson(9, 9)]),
    "a shift of 1e-12": lambda: neumann(30, 30) + 1e-12 * sp.eye_array(900),
    "a weak anchor": weakly_anchored,
    "signless": lambda: abs(1500**2 * neumann(1500)) + sp.eye_array(1500),
    "soft springs": lambda: free_truss(12) + 1e-11 * sp.eye_array(288),
}


@pytest.mark.parametrize("name", NEARLY_SINGULAR)
@pytest.mark.parametrize("load", ["consistent", "any"])
def test_the_lowest_modes_are_kept(name, load):
    A = sp.csr_array(NEARLY_SINGULAR[name]())
    x = np.random.default_rng(0).random(A.shape[0])
    b = A @ x if load == "consistent" else x
    result, expected = solve(A, b, method="direct"), spsolve(A.astype(float), b)
    assert "singular" not in result.reason
    assert error(result.x, expected) < 1e-3


@pytest.mark.parametrize("stiffness", [210_000, 210_000.1, 210_000.5, 1e9, 2e11])
def test_a_beam_is_solved_whatever_its_stiffness(stiffness):
    A, rng = stiffness * poisson(1000) @ poisson(1000), np.random.default_rng(0)
    for b in rng.standard_normal(1000), A @ rng.random(1000):
        result = solve(A, b, method="direct")
        assert result.converged, result.reason
        assert error(result.x, spsolve(A, b)) < 1e-4
    assert solve(A, rng.standard_normal(1000)).converged


@pytest.mark.parametrize("elements", [500, 5000, 8000])
def test_a_fine_cantilever_deflects_as_it_should(elements):
    A, b = cantilever(elements)
    assert solve(A, b).x[-2] == pytest.approx(1, abs=0.01)
    assert (Solver(A) @ b)[-2] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("poses", "seed"), [(300, 0), (3000, 1), (10_000, 0), (10_000, 2)])
def test_a_pose_graph_without_an_anchor_gives_the_anchored_poses(poses, seed):
    A, b, rigid = odometry(poses, seed)
    result, anchored = solve(A, b), np.append(np.zeros(3), spsolve(A[3:, 3:], b[3:]))
    assert result.converged, result.reason
    assert error(*(x - rigid @ (rigid.T @ x) for x in (result.x, anchored))) < 1e-2


def test_a_product_that_is_right_to_rounding_is_returned_and_serves_eigsh():
    A, mass = neumann(50, 45), sp.eye_array(2250) / 1e4
    S, v0 = Solver(A + 1e-8 * mass), np.random.default_rng(0).random(2250)
    result = S.solve(v0)
    assert (result.converged, result.backward_error < 1e-15) == (False, True)
    lowest = np.sort(eigsh(A, 6, mass, sigma=-1e-8, v0=v0, OPinv=S)[0])
    assert lowest == pytest.approx(np.sort(eigsh(A, 6, mass, sigma=-1e-8, v0=v0)[0]), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "jacobi", "factor", "ic0", "multilevel", "direct"])
def test_an_x_that_underflows_raises_nothing(method):
    for A in poisson(2000) + sp.eye_array(2000), sp.eye_array(4900) + 1e-4 * neumann(70, 70):
        b = np.eye(1, A.shape[0])[0]
        with np.errstate(all="raise"):
            result = solve(A, b, method=method)
            assert result.error < 1e-3
            assert (result.M @ b)[0] > 0
        assert error(result.x, spsolve(A, b)) < 1e-4
