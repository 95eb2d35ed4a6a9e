import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from experiments.problems import elasticity, poisson
from precond import MultilevelPreconditioner, solve
from tests.cases import assert_close, neumann, true_residual
from tests.support import real_matrix


@pytest.mark.parametrize("grids", [[(316, 316), (1000, 1000)], [(47, 47, 47), (80, 80, 80)]])
def test_iterations_stay_flat_on_poisson_problems(grids):
    small, large = (solve(poisson(*grid), np.ones(np.prod(grid)), rtol=1e-6) for grid in grids)
    assert small.converged
    assert large.converged
    assert large.iterations <= min(1.3 * small.iterations, 40)


@pytest.mark.parametrize("strength", [None, 2])
@pytest.mark.parametrize("name", ["HB/1138_bus", "HB/bcsstk10", "FIDAP/ex33"])
def test_the_cycle_is_symmetric_and_reduces_every_error(name, strength):
    A = real_matrix(name)
    M = MultilevelPreconditioner(A, strength=strength)
    assert len(M.info.sizes) > 1
    L = np.linalg.cholesky(A.toarray())
    preconditioned = L.T @ (M @ L)
    assert_close(preconditioned, preconditioned.T, 1e-3)
    eigenvalues = np.linalg.eigvalsh(preconditioned)
    assert 0 < eigenvalues[0] < eigenvalues[-1] < 1.01


def test_rigid_body_modes_help_elasticity():
    pytest.importorskip("skfem")
    A, modes = elasticity(6)
    b = np.ones(A.shape[0])
    counts = [solve(A, b, M, rtol=1e-8).iterations for M in map(MultilevelPreconditioner, [A, A], [None, modes])]
    assert counts[1] < min(counts[0] / 1.5, 25)


def anisotropic(side, epsilon):
    stencil = pyamg.gallery.diffusion_stencil_2d(epsilon=epsilon, type="FD")
    return sp.csr_array(pyamg.gallery.stencil_grid(stencil, (side, side), format="csr"))


SINGULAR = {
    "three levels": lambda: neumann(100, 100),
    "four levels": lambda: neumann(250, 250),
    "a line": lambda: neumann(50_000),
    "anisotropic": lambda: (A := anisotropic(150, 1e-3)) - sp.diags_array(A.sum(axis=1)),
    "many parts": lambda: sp.block_diag([neumann(k, k) for k in (2, 3, 5, 7, 12, 20, 33, 50, 90, 200)], "csr"),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_the_null_space_is_not_amplified_on_any_level(name):
    A = SINGULAR[name]()
    b = A @ np.random.default_rng(0).random(A.shape[0])
    result = solve(A, b, MultilevelPreconditioner(A), rtol=1e-10)
    assert true_residual(A, result.x, b) <= 1e-10
    assert result.iterations < 30


def test_it_leaves_the_global_random_state_alone_and_repeats():
    A, before = poisson(40, 40), np.random.get_state()[1:3]  # noqa: NPY002
    assert np.array_equal(*(MultilevelPreconditioner(A, workers=workers) @ np.ones(1600) for workers in (1, 2)))
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


@pytest.mark.parametrize(
    "options", [{"B": np.ones(7)}, {"B": np.full(9, np.nan)}, {"B": np.zeros(9)}, {"blocksize": 2}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MultilevelPreconditioner(poisson(9), **options)


def test_weak_connections_do_not_fill_the_coarse_levels():
    A = anisotropic(120, 1e-3)
    M = MultilevelPreconditioner(A)
    assert sum(level.A.nnz for level in M.levels) < 2.5 * A.nnz
    assert cg(A, np.ones(A.shape[0]), M=M, rtol=1e-6, maxiter=20)[1] == 0


def test_solve_falls_back_on_a_factor_if_the_cycle_is_indefinite(monkeypatch):
    monkeypatch.setattr("precond.operators.multilevel.smoothers._STAR_WEIGHT", 4)
    A, b = poisson(200, 200), np.random.default_rng(0).random(40_000)
    result = solve(A, b, rtol=1e-8)
    assert "multilevel, then adaptive" in result.method
    assert result.converged
    assert true_residual(A, result.x, b) <= 1e-8
