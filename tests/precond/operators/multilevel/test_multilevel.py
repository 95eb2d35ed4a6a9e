import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import cg

from precond import MultilevelPreconditioner, NotPositiveDefiniteError
from precond.inputs import check_matrix
from precond.operators.budget import Budget, OverBudgetError
from precond.operators.multilevel import expected_work
from precond.parallel import threads
from tests.cases import assert_close, neumann, poisson
from tests.precond.operators.multilevel.systems import (
    anisotropic,
    iterations,
    plate,
    rough,
    scaled,
    shuffled,
    with_hubs,
)
from tests.support import real_matrix

RANDOM = np.random.default_rng(0).random(3600)


def penalised(A, rows):
    return sp.csr_array(A + sp.diags_array(1e30 * np.isin(np.arange(A.shape[0]), rows)))


def hierarchical(side):
    """Quadratic triangles whose vertex functions are the linear ones."""
    skfem, models = pytest.importorskip("skfem"), pytest.importorskip("skfem.models")
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, side)] * 2)
    mesh = skfem.MeshTri(mesh.p + np.random.default_rng(0).uniform(-0.2, 0.2, mesh.p.shape) / side, mesh.t)
    A, vertices, edges = models.laplace.assemble(skfem.Basis(mesh, skfem.ElementTriP2())), mesh.nvertices, mesh.nfacets
    halves = sp.csr_array((np.full(2 * edges, 0.5), (np.tile(np.arange(edges), 2), mesh.facets.ravel())))
    T = sp.block_array([[sp.eye_array(vertices), None], [halves, sp.eye_array(edges)]])
    A = sp.csr_array(T.T @ A @ T)[1:, 1:]
    return (A + A.T) / 2


def modal(side):
    """A mean and a slope for each cell, tied by penalties on the jumps along one axis."""
    left, right = sp.eye_array(side - 1, side), sp.eye_array(side - 1, side, k=1)
    jumps = sp.kron(sp.eye_array(side), sp.kron(left, [[1, 1]]) - sp.kron(right, [[1, -1]]))
    across = sp.kron(sp.kron(poisson(side), sp.eye_array(side)), sp.eye_array(2))
    return sp.csr_array(4 * jumps.T @ jumps + across + sp.diags_array(np.tile([0.0, 4.0], side * side)))


# Each with the most iterations that it may take. Jacobi takes hundreds.
KINDS = {
    "tiny units": (lambda: 1e-150 * poisson(60, 60), 12),
    "huge units": (lambda: 1e150 * poisson(60, 60), 12),
    "scaled rows": (lambda: scaled(poisson(60, 60), 10 ** (12 * RANDOM - 6)), 14),
    "signs": (lambda: scaled(poisson(60, 60), np.sign(RANDOM - 0.5)), 12),
    "phases": (lambda: scaled(poisson(60, 60), np.exp(7j * RANDOM)), 14),
    "phases on a large grid": (lambda: scaled(poisson(180, 180), np.exp(1j * np.arange(32400))), 14),
    "phases in no order": (lambda: shuffled(poisson(150, 150).astype(complex))[0], 18),
    "complex modal elements": (lambda: modal(48).astype(complex), 20),
    "penalties": (lambda: penalised(neumann(60, 60), range(60)), 12),
    "rough coefficients": (lambda: rough(80, 3), 20),
    "stretched elements": (lambda: anisotropic(80, 1e-3, kind="FE"), 15),
    "rotated anisotropy": (lambda: anisotropic(80, 1e-3, 0.4, "FE"), 25),
    "a tree with hubs": (lambda: with_hubs(5000, 1), 20),
    "no order": (lambda: shuffled(poisson(150, 150))[0], 15),
    "hierarchical elements": (lambda: hierarchical(30), 20),
    "modal elements": (lambda: modal(48), 20),
    "elasticity": (lambda: plate(40), 14),
    "elasticity without modes": (lambda: plate(40)[0], 16),
    "elasticity in no order": (lambda: shuffled(*plate(105), 2), 16),
    "elasticity on rollers": (lambda: (penalised(plate(40)[0], range(800, 880, 2)), plate(40)[1]), 14),
}


def system(name):
    made = KINDS[name][0]()
    return made if isinstance(made, tuple) else (made, None)


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_of_system_takes_few_iterations(name):
    A, B = system(name)
    M = MultilevelPreconditioner(A, B)
    assert len(M.info.sizes) > 2
    assert iterations(A, M) <= KINDS[name][1]


@pytest.mark.parametrize("grids", [[(60, 60), (400, 400)], [(16, 16, 16), (50, 50, 50)]])
def test_iterations_stay_flat_on_poisson_problems(grids):
    small, large = (iterations(A, MultilevelPreconditioner(A)) for A in (poisson(*grid) for grid in grids))
    assert large <= min(small + 3, 15)


@pytest.mark.parametrize("name", ["rough coefficients", "rotated anisotropy", "phases", "elasticity"])
def test_each_level_is_the_galerkin_product_of_the_one_above(name):
    A, B = system(name)
    levels = MultilevelPreconditioner(A, B).levels
    for level in levels:
        assert abs(level.A - A).max() < 1e-6 * abs(A).max()
        A = level.P.conj().T.astype(A.dtype) @ A @ level.P


def spectrum(A, M):
    L = np.linalg.cholesky(A.toarray())
    preconditioned = L.conj().T @ (M @ L)
    assert_close(preconditioned, preconditioned.conj().T, 1e-3)
    return np.linalg.eigvalsh(preconditioned)


@pytest.mark.parametrize("strength", [None, 2])
@pytest.mark.parametrize("name", ["HB/1138_bus", "HB/bcsstk10", "FIDAP/ex33", "Bai/mhd1280b"])
def test_the_cycle_is_hermitian_and_reduces_every_error(name, strength):
    A = real_matrix(name)
    eigenvalues = spectrum(A, MultilevelPreconditioner(A, strength=strength))
    assert 0 < eigenvalues[0] < eigenvalues[-1] < 1.2


@settings(max_examples=20)
@given(seed=st.integers(0, 9999), size=st.integers(1, 3), terms=st.integers(2, 4), decades=st.integers(0, 8))
def test_the_cycle_is_definite_on_any_definite_matrix(seed, size, terms, decades):
    rng, n = np.random.default_rng(seed), 240
    rows = np.repeat(np.arange(2 * n), terms)
    G = sp.csr_array((rng.normal(size=len(rows)), (rows, (rows // 2 + rng.integers(0, 12, len(rows))) % n)), (2 * n, n))
    A = scaled(G.T @ G + 1e-4 * sp.eye_array(n), 10 ** rng.uniform(0, decades, n))
    eigenvalues = spectrum(A, MultilevelPreconditioner(A, blocksize=size))
    assert 0 < eigenvalues[0] < eigenvalues[-1] < 1.2


@pytest.mark.parametrize("blocksize", [2, 60])
def test_a_needless_blocksize_does_no_harm(blocksize):
    A = poisson(60, 60)
    assert iterations(A, MultilevelPreconditioner(A, blocksize=blocksize)) <= 12


@pytest.mark.parametrize("B", [RANDOM[:500], RANDOM[:1000].reshape(500, 2)])
def test_a_diagonal_matrix_is_left_to_the_smoother(B):
    A = sp.diags_array(1 + RANDOM[:500], format="csr")
    M = MultilevelPreconditioner(A, B)
    assert (M.info.sizes, iterations(A, M, rtol=1e-6)) == ((500,), 1)


def test_a_small_matrix_is_inverted():
    A = rough(9, 1)
    assert_close(MultilevelPreconditioner(A) @ np.eye(81), np.linalg.inv(A.toarray()), 1e-6)


def test_a_dense_row_gets_the_exact_submatrix_factor():
    grid, column = plate(30)[0], sp.csr_array(np.full((1800, 1), 0.1))
    A = sp.block_array([[sp.csr_array([[1e6]]), column.T], [column, grid + 1e3 * sp.eye_array(1800)]], format="csr")
    A[0, 1] = A[1, 0] = 2e4
    K = MultilevelPreconditioner(A).levels[0].K
    assert K[1, 0] != 0
    assert_close((K.T @ A @ K).diagonal(), np.ones(1801), 1e-5)


SINGULAR = {
    "a square": lambda: neumann(250, 250),
    "a cube": lambda: neumann(30, 30, 30),
    "a line": lambda: neumann(20_000),
    "no order": lambda: shuffled(neumann(150, 150))[0],
    "anisotropic": lambda: (A := anisotropic(100, 1e-3)) - sp.diags_array(A.sum(axis=1)),
    "many parts": lambda: sp.block_diag([neumann(k, k) for k in (2, 3, 5, 7, 12, 20, 33, 50, 90)], "csr"),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_a_b_slightly_outside_the_range_converges_in_scipys_cg(name):
    A = SINGULAR[name]()
    x = np.random.default_rng(0).standard_normal(A.shape[0])
    b = A @ x
    found, status = cg(A, b + 1e-9 * b.std(), M=MultilevelPreconditioner(A), rtol=1e-8, maxiter=25)
    assert status == 0
    labels = sp.csgraph.connected_components(A)[1]
    assert_close(found, x - (np.bincount(labels, x) / np.bincount(labels))[labels], 1e-4)


@pytest.mark.parametrize("name", ["no order", "elasticity in no order"])
def test_the_bits_do_not_depend_on_the_threads(name, monkeypatch):
    (A, B), before = system(name), np.random.get_state()[1:3]  # noqa: NPY002
    x = np.ones(A.shape[0])
    products = [MultilevelPreconditioner(A, B, workers=workers) @ x for workers in (1, 2, 5)]
    monkeypatch.setattr(threads, "_LONG", 0)
    assert all(np.array_equal(MultilevelPreconditioner(A, B) @ x, product) for product in products)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


@pytest.mark.parametrize("n", [4000, 40_000])
def test_hubs_do_not_fill_the_levels(n):
    A = with_hubs(n, 4)
    M = MultilevelPreconditioner(A)
    assert M.info.complexity < 9
    assert iterations(A, M) < 16


@pytest.mark.parametrize(
    "options",
    [{"B": np.ones(7)}, {"B": np.full(9, np.nan)}, {"B": np.zeros(9)}, {"blocksize": 2}, {"strength": 6}],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MultilevelPreconditioner(poisson(9), **options)


def test_a_smooth_vector_of_negative_energy_is_refused():
    with pytest.raises(NotPositiveDefiniteError, match="smooth vector"):
        MultilevelPreconditioner(poisson(60, 60) - 0.05 * sp.eye_array(3600))


@pytest.mark.parametrize("name", ["no order", "rotated anisotropy", "elasticity", "hierarchical elements"])
def test_the_forecast_is_near_the_count_and_a_budget_binds(name):
    A, B = system(name)
    matrix, budget = check_matrix(A), Budget()
    M = MultilevelPreconditioner.from_checked(matrix, B, None, 1, budget)
    assert 0.4 < expected_work(matrix, B)[0] / budget.spent < 2.5
    assert 0.3 < 8 * expected_work(matrix, B)[2] / iterations(A, M) < 3.5
    for tight in Budget(work=budget.spent / 2), Budget(memory=M.info.nbytes / 2):
        with pytest.raises(OverBudgetError):
            MultilevelPreconditioner.from_checked(matrix, B, None, 1, tight)
