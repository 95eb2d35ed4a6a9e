import copy
import json
import multiprocessing
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

import precond
from precond import DirectPreconditioner, NotPositiveDefiniteError
from precond.inputs import check_matrix
from precond.operators.budget import Budget
from precond.operators.direct import TRIANGLE, Graph, Job, analyse, first_analysis, simplicial
from precond.operators.direct.simplicial import SimplicialAnalysis
from precond.solver.shortcut import small_factors
from tests.cases import arrow, assert_close, matrices, neumann, poisson


def force_library(monkeypatch, name):
    monkeypatch.setattr(Graph, "is_banded", name == "banded Cholesky")
    monkeypatch.setattr(Graph, "may_be_simplicial", name == "sparse Cholesky")
    if name == "SuperLU":
        monkeypatch.setitem(sys.modules, "rslab", None)
    elif name == "rslab":
        pytest.importorskip("rslab")


@pytest.fixture(params=["banded Cholesky", "sparse Cholesky", "rslab", "SuperLU"])
def library(request, monkeypatch):
    force_library(monkeypatch, request.param)
    return request.param


def shuffled(A):
    order = np.random.default_rng(0).permutation(A.shape[0])
    return sp.csr_array(A[order][:, order])


def test_it_is_lapacks_inverse(library):
    @given(A=matrices(40))
    def check(A):
        for unit in 1, 1e-150:
            M, n = DirectPreconditioner(unit * A), A.shape[0]
            assert M.factorisation.analysis.name == library
            assert_close(unit * (M @ np.eye(n)), np.linalg.inv(A.toarray()))
            assert_close(unit * (M @ np.full(n, 1j)), np.linalg.solve(A.toarray(), np.full(n, 1j)))

    check()


def test_an_indefinite_matrix_is_refused(library):
    A = poisson(20, 20) - 0.1 * sp.eye_array(400)
    with pytest.raises(NotPositiveDefiniteError, match="negative pivot"):
        DirectPreconditioner(A)
    result = precond.solve(A, np.ones(400), method="direct")
    assert (result.converged, "A is not positive definite" in result.reason) == (False, True)


def test_it_is_the_pseudo_inverse_on_the_range(library):
    A = sp.block_diag([neumann(9, 9), neumann(5)], "csr")
    b = A @ np.random.default_rng(0).random(86)
    assert_close(DirectPreconditioner(A) @ b, np.linalg.pinv(A.toarray(), 1e-12) @ b)


def test_copies_act_alike_and_an_update_leaves_them_alone(library, tmp_path):
    A, b = shuffled(poisson(20, 20)), np.arange(400.0)
    M = DirectPreconditioner(A)
    M.save(tmp_path / "M")
    assert json.loads(np.load(tmp_path / "M")["header"].tobytes())["version"] == 2
    x, copies = M @ b, [pickle.loads(pickle.dumps(M)), copy.deepcopy(M), copy.copy(M), precond.load(tmp_path / "M")]
    A.data *= 2
    for newer in A, sp.csr_array(A + arrow(400)):
        assert_close(M.update(newer) @ b, np.linalg.solve(newer.toarray(), b))
    with pytest.raises(NotPositiveDefiniteError):
        M.update(A - 7 * sp.eye_array(400))
    assert_close(M @ b, np.linalg.solve(newer.toarray(), b))
    assert all(np.array_equal(other @ b, x) for other in copies)


def test_a_failing_rslab_gives_way_to_superlu(monkeypatch):
    class PanicException(BaseException):
        pass

    def panic(*arguments, **options):
        raise PanicException

    force_library(monkeypatch, "rslab")
    monkeypatch.setattr(pytest.importorskip("rslab"), "analyze", panic)
    result = precond.solve(poisson(9, 9), np.ones(81), method="direct")
    assert result.method == "direct (SuperLU)"
    assert_close(result.x, np.linalg.solve(poisson(9, 9).toarray(), np.ones(81)))


def test_a_hidden_band_is_found():
    M = DirectPreconditioner(shuffled(poisson(3000, 3)))
    assert M.factorisation.analysis.band.width <= 4


def test_threads_and_forked_children_get_the_same_bits():
    A, b = poisson(260, 260), np.ones(260**2)
    M = DirectPreconditioner(A)
    x = M @ b
    assert np.array_equal(DirectPreconditioner(A, workers=1) @ b, x)
    with ThreadPoolExecutor(3) as pool:
        assert all(np.array_equal(y, x) for y in pool.map(M.matvec, [b] * 6))

    def child():
        sys.exit(not (np.array_equal(M @ b, x) and np.array_equal(DirectPreconditioner(A) @ b, x)))

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(60)
    process.kill()
    assert process.exitcode == 0


@pytest.mark.parametrize("width", [0, 1, 2, 8, 9, 41])
@pytest.mark.parametrize("columns", [1, 2, 3])
def test_each_way_of_solving_with_a_band_is_lapacks(width, columns):
    rng, offsets = np.random.default_rng(0), np.subtract.outer(np.arange(50), np.arange(50))
    half, b = rng.standard_normal((50, 50)) * (abs(offsets) <= width), rng.random((50, columns))
    dense = half + half.T + 30 * np.eye(50)
    assert_close(DirectPreconditioner(sp.csr_array(dense)) @ b, np.linalg.solve(dense, b))


def irregular(n, seed):
    """With chains, hubs, several components, and nodes of several unknowns."""
    rng = np.random.default_rng(seed)
    R = sp.random_array((n, n), density=min(rng.uniform(0.3, 4) / n, 1), rng=rng).tolil()
    R[rng.integers(n, size=seed % 3)] = rng.random(n) < 0.9
    R = sp.kron(R + R.T + sp.eye_array(n), np.ones((size := 1 + seed // 3 % 3, size)))
    return sp.csr_array(R + sp.diags_array(R.sum(axis=1)))


@pytest.mark.parametrize("ordering", ["band", "amd"])
@given(n=st.integers(1, 150), seed=st.integers(0, 1000), columns=st.integers(0, 11))
def test_our_own_factors_are_lapacks(ordering, n, seed, columns):
    matrix = check_matrix(A := irregular(n, seed))
    dense, b = A.toarray(), np.random.default_rng(seed).standard_normal((matrix.n, columns))
    factors = analyse(Graph(matrix), 1, Budget(), ordering).factorise(matrix, 0.0)
    for x in factors.solve(b), factors.half(factors.half(b, True), False):
        np.testing.assert_allclose(x, np.linalg.solve(dense, b), atol=1e-12)
    assert factors.log_det() == pytest.approx(np.linalg.slogdet(dense)[1])


@given(n=st.integers(1, 150), seed=st.integers(0, 1000))
def test_minimum_degree_leaves_room_for_each_column(n, seed):
    A = irregular(n, seed)
    order, place, lengths, _ = analyse(Graph(check_matrix(A)), 1, Budget(), "amd").found
    assert (order[place] == np.arange(len(order))).all()
    assert (np.count_nonzero(np.linalg.cholesky(A.toarray()[order][:, order]), axis=0) - 1 <= lengths).all()


@given(n=st.integers(1, 150), seed=st.integers(0, 1000))
def test_no_row_of_the_factor_reaches_outside_its_subtree(n, seed):
    A = irregular(n, seed)
    order, _, _, firsts = analyse(Graph(check_matrix(A)), 1, Budget(), "amd").found
    lowest = (np.linalg.cholesky(A.toarray()[order][:, order]) != 0).argmax(axis=1)
    assert all(lowest[first : row + 1].min() >= first for row, first in enumerate(firsts))


@settings(max_examples=100)
@given(n=st.integers(30, 400), skew=st.sampled_from([2, 4, 8, 16]), each=st.integers(1, 3), seed=st.integers(0, 1000))
def test_hubs_whose_lists_wait_are_ordered_soundly_and_in_any_number_of_calls(n, skew, each, seed):
    rng, ends = np.random.default_rng(seed), np.arange(1, n).repeat(each)
    G = sp.coo_array((np.ones(len(ends)), (ends, (n * rng.random(len(ends)) ** skew).astype(int))), (n, n))
    A = sp.csr_array(sp.diags_array((G + G.T).sum(axis=1) + 1) - G - G.T)
    matrix, b = check_matrix(A), np.cos(np.arange(n))
    analysis = SimplicialAnalysis(matrix, Budget())
    order, _, lengths, firsts = analysis.found
    filled = np.linalg.cholesky(A.toarray()[order][:, order]) != 0
    assert (filled.sum(axis=0) - 1 <= lengths).all()
    assert all(filled[first : row + 1].argmax(axis=1).min() >= first for row, first in enumerate(firsts))
    assert_close(analysis.factorise(matrix, 0.0).solve(b), np.linalg.solve(A.toarray(), b))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simplicial, "_SCANNED_PER_CALL", 1)
        assert (SimplicialAnalysis(matrix, Budget()).found == analysis.found).all()


@given(n=st.integers(1, 150), seed=st.integers(0, 1000), is_complex=st.booleans())
def test_subtrees_on_threads_give_lapacks_solution(n, seed, is_complex):
    A = irregular(n, seed)
    phases = sp.diags_array(np.exp(1j * np.arange(A.shape[0])) if is_complex else np.ones(A.shape[0]))
    graph = Graph(check_matrix(phases.conj() @ A @ phases))
    b = np.cos(np.arange(graph.n))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simplicial, "_SHARED_FROM", 0)
        factors = first_analysis(Job(graph, TRIANGLE, 3, Budget(), "amd")).factorise(graph.real, 0.0)
    assert_close(factors.solve(b), np.linalg.solve(graph.real.csr.toarray(), b))


@pytest.mark.parametrize("A", [poisson(150, 150), sp.block_diag([poisson(30, 30)] * 25), arrow(20_000)])
def test_the_sparse_factors_bits_do_not_depend_on_the_threads(A):
    matrix, b = check_matrix(A), np.cos(np.arange(A.shape[0]))
    first, *others = (
        SimplicialAnalysis(matrix, Budget(), workers=k).factorise(matrix, 0.0).solve(b) for k in (1, 2, 5)
    )
    assert all((first == x).all() for x in others)
    assert_close(first, splu(sp.csc_array(A)).solve(b))


@pytest.mark.parametrize("place", [0, 0.5, 1])
def test_a_negative_pivot_is_noticed_in_a_subtree_and_above(place):
    matrix = check_matrix(poisson(150, 150))
    analysis, shift = SimplicialAnalysis(matrix, Budget(), workers=2), np.zeros(matrix.n)
    shift[analysis.found[0, int(place * (matrix.n - 1))]] = -1.5
    assert analysis.factorise(matrix, shift) is None


def test_minimum_degree_fills_no_more_than_superlus():
    A = shuffled(poisson(50, 50))
    theirs = splu(sp.csc_array(A), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).L.nnz
    assert analyse(Graph(check_matrix(A)), 1, Budget(), "amd").fill < 1.1 * theirs


@pytest.mark.parametrize("A", [poisson(100), poisson(10, 10), shuffled(poisson(30, 30)), arrow(900)])
def test_small_factors_come_only_within_the_work_allowed(A):
    matrix, b = check_matrix(A), np.arange(A.shape[0], dtype=float)
    assert_close(small_factors(Graph(matrix), 1e7)[1].solve(b), np.linalg.solve(A.toarray(), b))
    assert small_factors(Graph(matrix), 2e4) is None
    assert small_factors(Graph(check_matrix(A - 0.99 * sp.diags_array(A.diagonal()))), 1e7) is None


def test_new_values_keep_the_analysis(library):
    A, b = shuffled(poisson(12, 12)), np.ones(144)
    analysis = (M := DirectPreconditioner(A)).factorisation.analysis
    assert_close(M.update(newer := A + sp.eye_array(144)) @ b, np.linalg.solve(newer.toarray(), b))
    assert M.factorisation.analysis is analysis


def test_minimum_degree_gives_up_only_on_more_work_than_allowed():
    matrix = check_matrix(poisson(12, 12, 12))
    work = SimplicialAnalysis(matrix, Budget()).cost.factor
    assert SimplicialAnalysis(matrix, Budget(), work).cost.factor == work
    assert SimplicialAnalysis(matrix, Budget(), work / 20).cost.factor == np.inf
