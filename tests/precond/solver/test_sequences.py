"""`Solver`."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from scipy.sparse.linalg import eigsh, splu, spsolve

from precond import DirectPreconditioner, InputError, MultilevelPreconditioner, NotConvergedError, Solver, solve
from precond.inputs import check_matrix
from precond.operators.budget import Budget
from precond.operators.direct import Graph
from tests.cases import arrow, assert_close, matrices, neumann, poisson, random_definite
from tests.precond.solver.systems import error, laplacian

every_method = pytest.mark.parametrize(
    "method", ["auto", "iterative", "jacobi", "factor", "ic0", "multilevel", "direct"]
)


@every_method
@settings(max_examples=8)
@given(A=matrices())
def test_it_follows_any_sequence_of_matrices(method, A):
    n, rng = A.shape[0], np.random.default_rng(0)
    S = Solver(A, rtol=1e-11, method=method)
    for newer in A, 3 * A, A + sp.eye_array(n), random_definite(n, seed=5), random_definite(n, is_complex=True), A:
        S.update(newer)
        for b in rng.random(n), rng.random((n, 4)), 1j * rng.random(n):
            assert_close(S @ b, np.linalg.solve(newer.toarray(), b), 1e-6)


@every_method
def test_it_keeps_its_own_copy_and_survives_a_refused_update(method):
    A, b = poisson(20, 20), np.ones(400)
    S, exact = Solver(A, rtol=1e-10, method=method), spsolve(A, b)
    A.data[:] = np.nan
    for refused in A, poisson(5), sp.triu(poisson(20, 20)), -poisson(20, 20):
        with pytest.raises(InputError):
            S.update(refused)
        assert_close(S @ b, exact, 1e-8)
    assert "not positive definite" in S.update(poisson(20, 20) - 0.3 * sp.eye_array(400)).solve(b).reason
    assert_close(S.update(2 * poisson(20, 20)) @ b, exact / 2, 1e-8)


@every_method
def test_it_pickles_and_is_shared_by_threads(method):
    A, b = poisson(40, 40), np.random.default_rng(0).random((12, 1600))
    S = Solver(A, rtol=1e-10, method=method)
    S.solve(b[0])
    copy = pickle.loads(pickle.dumps(S))
    assert_close(copy.update(sp.csr_array(A + arrow(1600))) @ b[1], spsolve(sp.csc_array(A + arrow(1600)), b[1]), 1e-8)
    with ThreadPoolExecutor(4) as pool:
        assert_close(np.array(list(pool.map(S.matvec, b))), spsolve(A, b.T).T, 1e-8)


@pytest.mark.parametrize("method", ["auto", "iterative"])
def test_it_serves_eigsh(method):
    A = poisson(30, 20)
    lowest = eigsh(A, 4, sigma=0, OPinv=Solver(A, rtol=1e-11, method=method), return_eigenvectors=False)
    assert_close(np.sort(lowest), np.linalg.eigvalsh(A.toarray())[:4], 1e-9)


def test_a_product_that_does_not_converge_raises():
    with pytest.raises(NotConvergedError, match="outside its range"):
        Solver(neumann(5, 5)) @ np.ones(25)


def test_repeated_solves_pay_for_a_stronger_stage():
    A, rng = poisson(120, 120) + 0.3 * sp.eye_array(14_400), np.random.default_rng(0)
    S = Solver(A)
    results = [S.solve(rng.standard_normal(14_400)) for _ in range(80)]
    assert results[0].method == "Jacobi"
    assert results[-1].iterations < results[0].iterations / 3


def test_earlier_solutions_shorten_a_time_step():
    A, u = poisson(60, 60) + 0.05 * sp.eye_array(3600), np.ones(3600)
    S, counts, exact = Solver(A, rtol=1e-8, method="jacobi"), [], u
    for _ in range(25):
        result, exact = S.solve(0.05 * u), spsolve(A, 0.05 * exact)
        u = result.x
        counts.append(result.iterations)
    assert error(u, exact) < 1e-5
    assert sum(counts[-5:]) < counts[0] * 5 / 2


@pytest.mark.parametrize("method", ["factor", "multilevel", "direct"])
def test_M_is_kept_while_it_serves_and_renewed_without_touching_the_old(method):
    rng, shift = np.random.default_rng(0), 1e-3 * sp.eye_array(14_400)
    A = laplacian(120) + shift
    S, b = Solver(A, rtol=1e-8, method=method), rng.random(14_400)
    M = S.solve(b).M
    before = M @ b
    assert S.update(1.0001 * A).solve(rng.random(14_400)).M is M
    far = laplacian(120, 10 ** rng.uniform(-2, 2, 2 * 120 * 119)) + shift
    result = S.update(far).solve(b)
    assert result.M is not M
    assert result.iterations < 3 * solve(far, b, rtol=1e-8, method=method).iterations + 60
    assert error(result.x, spsolve(far, b)) < 1e-6
    assert np.array_equal(M @ b, before)


def with_cancelled_edges(m, seed, keeps_zeros=False):
    """A grid on which a twentieth of the couplings, chosen by the seed, are zero."""
    rng = np.random.default_rng(seed)
    A, whole = laplacian(m, 1.0 * (rng.random(2 * m * (m - 1)) > 0.05)) + 1e-3 * sp.eye_array(m * m), poisson(m, m)
    whole.data[:] = sp.csr_array(A)[whole.nonzero()]
    return whole if keeps_zeros else sp.csr_array(A)


@pytest.fixture
def orderings(monkeypatch):
    rslab, made = pytest.importorskip("rslab"), []
    analyze = rslab.analyze
    monkeypatch.setattr(rslab, "analyze", lambda *given, **options: made.append(1) or analyze(*given, **options))
    monkeypatch.setattr(Graph, "is_banded", False)
    monkeypatch.setattr(Graph, "may_be_simplicial", False)
    return made


@pytest.mark.parametrize(("keeps_zeros", "most"), [(True, 2), (False, 5)])
def test_an_ordering_outlasts_entries_that_cancel_and_come_back(orderings, keeps_zeros, most):
    M, b = DirectPreconditioner(with_cancelled_edges(40, 0, keeps_zeros)), np.ones(1600)
    for seed in range(1, 12):
        A = with_cancelled_edges(40, seed, keeps_zeros)
        assert_close(M.update(A) @ b, spsolve(A, b))
    assert 2 <= len(orderings) <= most
    assert_close(pickle.loads(pickle.dumps(M)) @ b, spsolve(A, b))


def test_an_ordering_that_lost_is_not_made_again_at_each_step(orderings):
    A, rng = poisson(24, 24, 24), np.random.default_rng(0)
    S = Solver(A, rtol=1e-10)
    for step in range(12):
        assert S.update(A + 0.01 * step * sp.eye_array(24**3)).solve(rng.random((24**3, 16))).converged
    assert 1 <= len(orderings) <= 4


@pytest.mark.parametrize("scattered", [False, True])
def test_interpolations_outlast_entries_that_cancel_but_not_another_pattern(scattered):
    order = np.random.default_rng(0).permutation(22_500) if scattered else np.arange(22_500)
    A, alike = (with_cancelled_edges(150, seed)[order][:, order] for seed in (0, 1))
    M, b = MultilevelPreconditioner(A), np.ones(22_500)
    P = M.levels[0].P
    for other, keeps in (alike, True), (poisson(450, 50), False):
        M.renew(check_matrix(other), Budget())
        assert (M.levels[0].P.shape == P.shape and (M.levels[0].P != P).nnz == 0) == keeps
        assert abs(M.levels[0].A - other).max() < 1e-6
        assert error(solve(other, b, M, rtol=1e-10, maxiter=150).x, spsolve(sp.csc_array(other), b)) < 1e-8


@pytest.mark.parametrize("method", ["auto", "jacobi", "multilevel"])
def test_its_own_guess_does_not_freeze_a_field_that_changes_slowly(method):
    A = sp.csc_array(sp.eye_array(3600) + neumann(60, 60))
    start = 3000 + np.repeat(np.cos(np.pi * (np.arange(60) + 0.5) / 60), 60)
    S, step, x, exact = Solver(A, method=method), splu(A).solve, start, start
    for _ in range(100):
        x, exact = S @ x, step(exact)
    assert np.ptp(start) - np.ptp(x) == pytest.approx(np.ptp(start) - np.ptp(exact), rel=0.1)


@pytest.mark.parametrize("method", ["auto", "iterative", "multilevel"])
def test_a_smooth_change_that_hardly_shows_in_b_is_solved_as_well_as_afresh(method):
    A, rng = poisson(100, 100), np.random.default_rng(0)
    S, x = Solver(A, method=method), rng.random(10_000)
    S.solve(A @ x)
    x += 5e-3 * np.kron(*[np.sin(np.linspace(0, np.pi, 102)[1:-1])] * 2)
    assert error(S @ (A @ x), x) < 3 * error(solve(A, A @ x, method=method).x, x) + 1e-12


@every_method
def test_earlier_solutions_add_nothing_along_a_new_null_vector(method):
    A, b = laplacian(30, np.linspace(1, 2, 1740)), np.random.default_rng(0).standard_normal(900)
    S = Solver(A + 0.01 * sp.eye_array(900), rtol=1e-8, method=method)
    S.solve(np.ones(900))
    S.solve(b)
    assert error(S.update(A) @ (b - b.mean()), np.linalg.pinv(A.toarray(), 1e-12) @ b) < 1e-5


def test_the_stages_are_weighed_again_for_another_pattern():
    chain, b = poisson(5000), np.random.default_rng(0).random(5000)
    links = sp.coo_array((np.ones(20_000), tuple(np.random.default_rng(0).integers(0, 5000, (2, 20_000)))), chain.shape)
    network = chain + sp.diags_array((links + links.T).sum(axis=1) + 1) - links - links.T
    S = Solver(chain)
    for A in chain, network, chain:
        assert S.update(A).solve(b).method == solve(A, b).method
    assert solve(chain, b).method != solve(network, b).method


@every_method
def test_it_goes_on_solving_on_read_only_buffers(method):
    A, loads, buffers = poisson(50, 50), np.random.default_rng(0).normal(size=(3, 2500)), []
    S = Solver(A, rtol=1e-10, method=method)
    S.solve(loads[0])
    stream = pickle.dumps(S, 5, buffer_callback=buffers.append)
    received = pickle.loads(stream, buffers=[bytes(buffer.raw()) for buffer in buffers])
    assert_close(received @ loads[1], spsolve(A, loads[1]), 1e-7)
    assert_close(received.update(A + sp.eye_array(2500)) @ loads[2], spsolve(A + sp.eye_array(2500), loads[2]), 1e-7)


@pytest.mark.parametrize("seed", [9, 32, 33, 34, 36])
def test_a_factor_that_no_longer_serves_is_renewed_in_time(seed):
    A, rng = sp.csr_array(9 * np.eye(8) - 1), np.random.default_rng(seed)
    (S := Solver(A, rtol=1e-8, method="direct")).solve(np.ones(8))
    scales, load = 10 ** (40 * rng.random(8)), rng.standard_normal(8)
    result = S.update(A * scales * scales[:, None]).solve(scales * load)
    assert result.converged
    assert error(result.x, np.linalg.solve(A.toarray(), load) / scales) < 1e-6


@pytest.mark.parametrize("method", ["auto", "jacobi", "factor", "ic0", "multilevel", "direct"])
@pytest.mark.parametrize("unit", [1e-165, 1e165])
def test_an_update_may_change_the_units(unit, method):
    A, b = sp.csr_array(poisson(12, 12)), np.ones((144, 4))
    (S := Solver(unit * A, rtol=1e-9, method=method)).solve(b)
    result = S.update(A).solve(b)
    assert result.converged
    assert error(result.x, np.linalg.solve(A.toarray(), b)) < 1e-7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", [1, -1])
def test_a_change_between_real_and_complex_survives_a_pickle(order):
    real = sp.csr_array(poisson(8) + sp.eye_array(8))
    first, second = [real, real + 0.1j * (sp.eye_array(8, k=1) - sp.eye_array(8, k=-1))][::order]
    (S := Solver(first, rtol=1e-10, method="jacobi")).solve(b := np.ones(8))
    for copy in S.update(second), pickle.loads(pickle.dumps(S)):
        assert error(copy.solve(b).x, np.linalg.solve(second.toarray(), b)) < 1e-8
