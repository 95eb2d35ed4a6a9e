"""What callers of SciPy's `spsolve` and `factorized` rely on."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse import linalg

import precond
from experiments.matrices.problems import two_way_layout
from precond.dropin import interface
from tests.cases import assert_close, neumann, poisson
from tests.precond.dropin.routes import ROUTES, backward_error, route

pytestmark = pytest.mark.filterwarnings("error")
every_route = pytest.mark.parametrize("way", ROUTES)

GRID, FREE = poisson(40, 40), np.pad(np.ones((38, 38)), 1).ravel()
INVERSE_MASS = sp.diags_array(1 / np.random.default_rng(0).uniform(0.5, 2, 1600))
DISGUISED = {
    "negative": -GRID,
    "boundary rows": sp.diags_array(FREE) @ GRID + sp.diags_array(1 - FREE),
    "rows divided by a mass": sp.eye_array(1600) + INVERSE_MASS @ GRID,
    "all three": sp.diags_array(FREE) @ INVERSE_MASS @ -GRID + sp.diags_array(1 - FREE),
}
SMALL = poisson(9, 9)
ROTATING = sp.csr_array(SMALL + 0.3 * sp.eye_array(81, k=1) + 0.2 * sp.eye_array(81, k=-9) + sp.eye_array(81, k=7))


def random(*shape):
    return np.random.default_rng(0).random(shape)


@every_route
@pytest.mark.parametrize("name", DISGUISED)
def test_a_disguised_matrix_takes_the_fast_path(name, way):
    A, b = sp.csr_array(DISGUISED[name]), random(1600)
    with route(way) as lus:
        assert np.allclose(precond.spsolve(A, b), linalg.spsolve(A, b), rtol=1e-10, atol=0)
    assert lus == (["SuperLU's LU"] if way == "small" else [])


@pytest.mark.parametrize("way", ["auto", "iterative"])
def test_the_heat_method_gets_every_entry_over_many_decades(way):
    A, b = sp.csc_array(sp.eye_array(200**2) + neumann(200, 200)), np.eye(1, 200**2)[0]
    with route(way) as lus:
        assert np.allclose(precond.spsolve(A, b), linalg.spsolve(A, b, "MMD_AT_PLUS_A"), rtol=1e-8, atol=0)
    assert lus == []


def test_a_regression_on_the_calendar_year_keeps_its_slope():
    rng, count = np.random.default_rng(0), 100_000
    year = rng.integers(2015, 2021, count)
    Z = sp.hstack([sp.eye_array(k, format="csr")[rng.integers(k, size=count)] for k in (5000, 300)])
    W = sp.hstack([Z, np.c_[np.ones(count), rng.lognormal(11, 1, count), year]], format="csr")
    y = 5 + Z @ rng.normal(size=5300) + 0.5 * (year - 2017.5) + rng.normal(size=count)
    A, b = (W.T @ W + sp.diags_array(np.r_[np.ones(5300), 0, 0, 0])).tocsc(), W.T @ y
    exact = linalg.spsolve(A, b, permc_spec="NATURAL")
    assert abs(exact[-1] - 0.5) < 0.01
    assert abs(precond.spsolve(A, b)[-1] - exact[-1]) < 1e-5


@pytest.mark.parametrize("A", [ROTATING, poisson(20, 20) - 0.1 * sp.eye_array(400), SMALL + 1j * sp.eye_array(81)])
def test_other_systems_go_to_rslab(A):
    pytest.importorskip("rslab")
    with route("auto") as lus:
        assert_close(precond.spsolve(A, b := random(A.shape[0], 3)), np.linalg.solve(A.toarray(), b))
    assert lus == ["rslab's LU"]


@pytest.mark.parametrize("hubs", [20, 200])
def test_a_graph_with_hubs_is_kept_from_superlus_ordering(hubs):
    pytest.importorskip("rslab")
    A, x = two_way_layout(6000, hubs), random(6000)
    for general in A + 0.3 * sp.tril(A, -1), A - 2.5 * sp.eye_array(6000):
        with route("small") as lus:
            assert_close(precond.spsolve(general, general @ x), x, 1e-9)
        assert lus == ["rslab's LU"]


@pytest.mark.parametrize("own", ["int8", "int64", "bool", "float32", "float64", "complex64", "complex128"])
def test_dtypes_are_scipys(own):
    A = sp.csc_array(np.array([[2, 1], [0, 4]], own))
    for b in (np.array([3, 1], kind) for kind in "blfdFD"):
        x, expected = precond.spsolve(A, b), linalg.spsolve(A, b)
        assert x.dtype == expected.dtype
        assert_close(x, expected, 1e-6)


@every_route
@pytest.mark.parametrize("A", [SMALL, ROTATING, -1j * SMALL], ids=["definite", "general", "complex"])
def test_many_columns_dense_or_sparse(A, way, monkeypatch):
    monkeypatch.setattr(interface, "_BLOCK", 0)
    b = random(81, 19) * (random(81, 19) < 0.1) * (1 + 1j)
    b[:, 4] = 0
    with route(way):
        dense, sparse = precond.spsolve(A, b), precond.spsolve(sp.csr_matrix(A), sp.coo_array(b))
    assert type(sparse) is sp.csr_matrix
    for x in dense, sparse:
        assert_close(x, np.linalg.solve(A.toarray(), b))


@every_route
def test_untidy_and_read_only_input_is_left_as_it_is(way):
    twice = sp.csr_array((np.repeat(SMALL.data / 2, 2), np.repeat(SMALL.indices, 2), 2 * SMALL.indptr))
    strided, b = SMALL.copy(), random(162)[::2]
    strided.data = strided.data.repeat(2)[::2]
    for A in twice, strided, SMALL.copy(), SMALL.tocsc(), SMALL.tobsr((3, 3)):
        for array in A.data, A.indices, A.indptr, b:
            array.flags.writeable = False
        with route(way):
            for x in precond.spsolve(A, b), precond.factorized(A)(b):
                assert_close(x, np.linalg.solve(SMALL.toarray(), b))


def test_bad_input_is_refused_with_the_cause():
    outside, infinite, b = SMALL.copy(), SMALL.tocsc(), random(81)
    outside.indices[-1], infinite.data[1] = 81, np.inf
    for arguments, cause in [
        ((outside, b), "out of range"),
        ((infinite, b), r"A\[1, 0\] is inf"),
        ((SMALL, b * np.nan), "b.* nan"),
        ((SMALL, b[1:]), "mismatch"),
        ((SMALL, b, "METIS"), "permc_spec"),
        ((linalg.aslinearoperator(SMALL), b), "entries are needed"),
    ]:
        with pytest.raises(precond.InputError, match=cause):
            precond.spsolve(*arguments)


def test_an_x_that_overflows_is_warned_of():
    with pytest.warns(linalg.MatrixRankWarning, match="outside the range of float64"):
        precond.spsolve(SMALL * 1e-200, random(81) * 1e200)
    with pytest.warns(precond.PrecondWarning, match="outside the range of float32"):
        precond.spsolve((SMALL * 1e-30).astype("f"), (random(81) * 1e30).astype("f"))


def test_without_room_for_a_factorisation_it_iterates_warns_or_refuses():
    A, b = poisson(20, 20, 20), random(8000)
    assert backward_error(A, precond.spsolve(A, b, max_memory=0), b) <= 1e-13
    with pytest.raises(precond.TooLargeError, match=r"has to be factorised.*max_memory"):
        precond.spsolve(A + sp.eye_array(8000, k=2), b, max_memory=1e5)
    # An asymmetry that passes for rounding, but couples two subdomains more strongly than they are held.
    halves = sp.eye_array(3600, k=1800) - sp.eye_array(3600, k=-1800)
    A = sp.block_diag([neumann(45, 40)] * 2) + 1e-11 * sp.eye_array(3600) + 1e-10 * halves
    with pytest.warns(precond.PrecondWarning, match="cannot be factorised.*backward error of"):
        precond.spsolve(A, random(3600), max_memory=0)


@every_route
@pytest.mark.parametrize("A", [SMALL, ROTATING * (1 + 1j), sp.diags_array(1 + random(81)) @ SMALL])
def test_factorized_serves_callers_of_splu(A, way):
    A, b = sp.csr_array(A, copy=True), random(81, 2)
    dense = A.toarray()
    with route(way):
        f = precond.factorized(A)
        A.data[:] = 0
        for trans, matrix in ("N", dense), ("T", dense.T), ("H", dense.conj().T):
            assert_close(f.solve(b, trans), np.linalg.solve(matrix, b))
        assert_close(pickle.loads(pickle.dumps(f))(b[:, :1]), np.linalg.solve(dense, b[:, :1]))
        with ThreadPoolExecutor(2) as pool:
            assert_close(np.array(list(pool.map(f, np.eye(81)[:12]))).T, np.linalg.inv(dense)[:, :12])


AS_NETWORKX = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"Equil": True, "SymmetricMode": True},
}


@every_route
@pytest.mark.parametrize("keywords", [{}, AS_NETWORKX, {"relax": 2, "panel_size": 4}])
@pytest.mark.parametrize("A", [SMALL, ROTATING * (1 + 1j), ROTATING.astype("f"), GRID.astype(int)])
def test_factorized_takes_splus_keywords_and_has_its_factors(A, keywords, way):
    theirs, b = linalg.splu(sp.csc_array(A, dtype=np.result_type(A, "f")), **keywords), random(A.shape[0])
    with route(way):
        ours = pickle.loads(pickle.dumps(precond.factorized(A, **keywords)))
        assert_close(ours.solve(b), np.linalg.solve(A.toarray().astype(np.result_type(A, float)), b))
    for name in "L", "U", "perm_r", "perm_c", "nnz", "shape":
        assert_close(getattr(ours, name), getattr(theirs, name), 0)
    assert ours.L.dtype == theirs.L.dtype
    logdet = np.log(abs(ours.U.diagonal())).sum()
    assert logdet == pytest.approx(np.linalg.slogdet(A.toarray())[1], rel=1e-5)


def test_the_factors_are_computed_once_and_only_on_request(monkeypatch):
    calls, factors = [], interface.triangular_factors
    monkeypatch.setattr(interface, "triangular_factors", lambda *given: calls.append(given) or factors(*given))
    (f := precond.factorized(SMALL, "NATURAL", 1.0))(random(81))
    assert not calls
    assert_close(f.L @ f.U, SMALL)
    assert len(calls) == 1


def test_x_is_accurate_even_if_the_keywords_forbid_pivoting():
    A = sp.csc_array(np.kron(np.eye(100)[::-1] * 1e-3 + np.eye(100), [[1e-20, 1.0], [1.0, 1.0]]))
    x = precond.factorized(A, "NATURAL", 0.0)(b := random(200))
    assert_close(x, np.linalg.solve(A.toarray(), b))


@pytest.mark.parametrize("keywords", [{"permc_spec": "METIS"}, {"options": {"Speed": 1}}, {"relax": "much"}])
def test_a_bad_keyword_is_refused_at_once(keywords):
    with pytest.raises((TypeError, ValueError)):
        precond.factorized(GRID, **keywords)


@every_route
@pytest.mark.parametrize("A", [neumann(9, 9), ROTATING], ids=["a graph's Laplacian", "general"])
def test_an_infinite_diagonal_entry_pins_its_unknown_as_in_splu(A, way):
    A, b, free = sp.csc_array(A, copy=True), random(81), np.arange(81) != 10
    A[10, 10] = np.inf
    with route(way):
        f = pickle.loads(pickle.dumps(precond.factorized(A, **AS_NETWORKX)))
        for trans, dense in ("N", A.toarray()), ("N", A.toarray()), ("T", A.toarray().T):
            x = f.solve(b, trans)
            assert x[10] == 0 < b[10]
            assert_close(x[free], np.linalg.solve(dense[free][:, free], b[free]))
    A[11, 10] = np.nan
    with pytest.raises(precond.InputError, match=r"A\[11, 10\] is nan"):
        precond.factorized(A)
