import copy
import json
import multiprocessing
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given

import precond
from precond import DirectPreconditioner, NotPositiveDefiniteError
from precond.operators.direct import Graph
from tests.cases import arrow, assert_close, matrices, neumann, poisson


@pytest.fixture(params=["banded Cholesky", "rslab", "SuperLU"])
def library(request, monkeypatch):
    monkeypatch.setattr(Graph, "is_banded", request.param == "banded Cholesky")
    if request.param == "SuperLU":
        monkeypatch.setitem(sys.modules, "rslab", None)
    elif request.param == "rslab":
        pytest.importorskip("rslab")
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
    assert_close(DirectPreconditioner(A) @ b, np.linalg.pinv(A.toarray()) @ b)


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

    monkeypatch.setattr(Graph, "is_banded", False)
    monkeypatch.setattr(pytest.importorskip("rslab"), "analyze", panic)
    result = precond.solve(poisson(9, 9), np.ones(81), method="direct")
    assert result.method == "direct (SuperLU)"
    assert_close(result.x, np.linalg.solve(poisson(9, 9).toarray(), np.ones(81)))


def test_a_hidden_band_is_found():
    M = DirectPreconditioner(shuffled(poisson(3000, 3)))
    assert M.factorisation.analysis.width <= 4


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
