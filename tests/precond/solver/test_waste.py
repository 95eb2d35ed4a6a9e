"""What a solve leaves undone: copies, orderings and imports that it would not use."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import precond
from experiments.matrices.problems import two_way_layout
from precond.inputs import check_matrix
from precond.operators.budget import Budget, OverBudgetError
from precond.operators.direct.simplicial import SimplicialAnalysis
from precond.operators.multilevel import expected_work
from precond.operators.product import Product
from tests.cases import assert_close, poisson
from tests.precond.operators.multilevel.systems import graph_laplacian


@pytest.mark.parametrize(("shift", "copies"), [(8, 0), (0.15, 1)])
def test_only_a_long_solve_copies_the_callers_matrix(monkeypatch, shift, copies):
    made, make_copy = [], Product.make_copy
    monkeypatch.setattr(Product, "make_copy", lambda product: made.append(product) or make_copy(product))
    A, b = poisson(200, 200) + shift * sp.eye_array(40_000), np.random.default_rng(0).standard_normal(40_000)
    assert_close(precond.solve(A, b, rtol=1e-8, method="jacobi").x, spsolve(A.tocsc(), b), rtol=1e-6)
    assert len(made) == copies


def test_an_ordering_stops_at_its_budget_while_it_runs():
    rng, n = np.random.default_rng(0), 40_000
    ends = np.repeat(np.arange(n), 5)  # In a random graph, the last eliminations each scan thousands of lists.
    A = graph_laplacian(ends, rng.integers(n, size=len(ends)), np.ones(len(ends)))
    SimplicialAnalysis(check_matrix(A), announced := Budget())
    with pytest.raises(OverBudgetError):
        SimplicialAnalysis(check_matrix(A), Budget(2 * announced.spent))
    SimplicialAnalysis(check_matrix(poisson(200, 200)), Budget(2 * announced.spent))


@pytest.mark.parametrize(("n", "hubs"), [(20_000, 35), (200_000, 111)])
def test_ordering_a_graph_with_hubs_takes_linear_work(n, hubs):
    """Each hub is just short of dense. To scan its list at each elimination would be far over this budget."""
    matrix = check_matrix(two_way_layout(n, hubs))
    analysis = SimplicialAnalysis(matrix, Budget(200 * len(matrix.csr.data)))
    assert analysis.fill <= 2 * n + hubs**2 / 2


def test_positive_couplings_count_as_diffusion_only_if_signs_can_undo_them():
    squares = abs(poisson(60, 60))
    diagonals = sp.diags_array([1.0, 2.0, 1.0], offsets=[-61, 0, 61], shape=squares.shape)
    assert expected_work(check_matrix(squares), None).risk == 1
    assert expected_work(check_matrix(squares + diagonals), None).risk == 2


def test_a_new_process_loads_only_the_stages_that_it_uses():
    script = """
import sys, numpy as np, scipy.sparse as sp, precond
A = sp.diags_array([-1.0, -1.0, 40.0, -1.0, -1.0], offsets=[-500, -1, 0, 1, 500], shape=(250_000,) * 2, format="csr")
assert precond.solve(A, np.arange(250_000.0)).method == "Jacobi"
print(*sys.modules)
"""
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    unused = (
        "operators.submatrix operators.direct.backends operators.multilevel.hierarchy kernels.degree kernels.columns"
    )
    assert "precond.solver.loop" in loaded
    assert not {f"precond.{name}" for name in unused.split()} & set(loaded)
