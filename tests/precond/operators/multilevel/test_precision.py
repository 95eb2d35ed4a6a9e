"""When CG keeps a cycle's vectors in single precision, and that nobody else sees it."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import precond
from precond import MultilevelPreconditioner
from precond.solver.cg import CG
from tests.cases import assert_close, poisson
from tests.precond.operators.multilevel.systems import graph_laplacian, plate, rough

GRID = poisson(150, 150)
B = np.random.default_rng(0).standard_normal((150**2, 5))


def with_inclusion(contrast):
    """A stiff square floats in the middle of a soft one."""
    edges = sp.triu(GRID, 1).tocoo()
    is_inside = (abs(np.indices((150, 150)) - 75).max(axis=0) < 30).ravel()
    weights = np.where(is_inside[edges.row] & is_inside[edges.col], contrast, 1.0)
    return sp.csr_array(graph_laplacian(edges.row, edges.col, weights, 0) + sp.diags_array(GRID.sum(axis=1)))


@pytest.mark.parametrize("columns", [1, 5])
@pytest.mark.parametrize(("A", "modes"), [(GRID, None), plate(60)], ids=["diffusion", "elasticity"])
def test_singles_cost_no_step_and_no_digit(A, modes, columns):
    M, b = MultilevelPreconditioner(A, modes), B[: A.shape[0], :columns]
    assert M.single_norm
    single = precond.solve(A, b, M, rtol=1e-11)
    M.single_norm = None
    double = precond.solve(A, b, M, rtol=1e-11)
    assert not np.array_equal(single.x, double.x)
    assert single.iterations == double.iterations
    assert_close(single.x, spsolve(A.tocsc(), b), 1e-9)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_scale_of_b_does_not_reach_the_singles(unit):
    M = MultilevelPreconditioner(GRID)
    x, info = precond.cg(GRID, unit * B[:, 0], M=M, rtol=1e-10, maxiter=20)
    assert info == 0
    assert_close(x / unit, spsolve(GRID.tocsc(), B[:, 0]), 1e-8)


@pytest.mark.parametrize("A", [with_inclusion(1e9), 1e20 * GRID, 1e-20 * GRID], ids=["contrast", "huge", "tiny"])
def test_a_contrast_or_an_extreme_unit_keeps_doubles(A):
    assert MultilevelPreconditioner(A).single_norm is None


def test_a_mild_contrast_does_not():
    assert MultilevelPreconditioner(with_inclusion(1e3)).single_norm


def test_a_run_that_stalls_goes_on_in_double_precision(monkeypatch):
    M = MultilevelPreconditioner(GRID)
    in_single, advance = [], CG.advance
    monkeypatch.setattr(CG, "advance", lambda run, steps: in_single.append(run._program.singles) or advance(run, steps))
    A = rough(150, 2.5) + GRID / 100  # M was built for another matrix, and so CG is slow.
    result = precond.solve(A, B[:, 0], M, rtol=1e-8)
    assert in_single[0]
    assert not in_single[-1]
    assert_close(result.x, spsolve(A.tocsc(), B[:, 0]), 1e-6)


def test_other_callers_get_an_operator_that_is_linear_in_double_precision():
    M, (x, y) = MultilevelPreconditioner(GRID), B.T[:2]
    assert_close(M @ (x + 0.3 * y), M @ x + 0.3 * (M @ y), 1e-13)


def test_a_saved_hierarchy_solves_to_the_same_bits(tmp_path):
    (M := MultilevelPreconditioner(GRID)).save(tmp_path / "M")
    first, second = (precond.solve(GRID, B[:, 0], own).x for own in (M, precond.load(tmp_path / "M")))
    assert np.array_equal(first, second)
