"""What a solve leaves undone: copies, orderings and imports that it would not use."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import precond
from precond.inputs import check_matrix
from precond.operators.budget import Budget, OverBudgetError
from precond.operators.direct import Graph, by_minimum_degree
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
    leaves = np.repeat(np.arange(50, n), 2)  # Each elimination scans the lists of two hubs.
    A = graph_laplacian(leaves, rng.integers(50, size=len(leaves)), np.ones(len(leaves)))
    by_minimum_degree(Graph(check_matrix(A)), announced := Budget())
    with pytest.raises(OverBudgetError):
        by_minimum_degree(Graph(check_matrix(A)), Budget(2 * announced.spent))
    by_minimum_degree(Graph(check_matrix(poisson(200, 200))), Budget(2 * announced.spent))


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
