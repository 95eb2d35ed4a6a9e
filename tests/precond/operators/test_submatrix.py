from itertools import pairwise

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg, gmres, lobpcg, minres

from precond import MultilevelPreconditioner, SubmatrixPreconditioner, estimate, solve
from precond.reference import submatrix_cholesky, submatrix_function
from tests.cases import assert_close, assert_identical, poisson, random_definite, true_residual
from tests.support import real_matrix

OPTIONS = [
    {},
    {"scale": True, "drop_tol": 0.05},
    {"pattern": 2, "dtype": np.float32},
    {"blocksize": 4},
    {"method": "cholesky"},
    {"method": "cholesky", "blocksize": 3, "scale": True},
    {"method": "cholesky", "pattern": "adaptive"},
    {"method": "cholesky", "pattern": "adaptive", "blocksize": 2},
]


def root(A, pattern=None):
    return submatrix_function(A, lambda x: x**-0.5, pattern)


@pytest.mark.parametrize("options", [*OPTIONS, None])
def test_it_speeds_up_other_libraries_solvers(options):
    A, b = poisson(30, 30), np.random.default_rng(0).random(900)
    M = MultilevelPreconditioner(A) if options is None else SubmatrixPreconditioner(A, **options)
    for solver in cg, minres, gmres:
        assert true_residual(A, solver(A, b, M=M, rtol=1e-11)[0], b) < 1e-7
    assert true_residual(A, pyamg.krylov.cg(A, b, M=M, tol=1e-9)[0], b) < 1e-8
    assert cg(A, b, M=M, maxiter=55)[1] == 0 != cg(A, b, maxiter=55)[1]
    lowest = lobpcg(A, np.random.default_rng(0).random((900, 2)), M=M, largest=False, maxiter=300, tol=1e-6)[0].min()
    assert lowest == pytest.approx(8 * np.sin(np.pi / 62) ** 2)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("dtype", [None, np.float32])
@pytest.mark.parametrize("kind", [np.int32, np.float32, np.float64, np.complex64, np.complex128])
def test_it_applies_K_KH_to_any_vector(is_complex, dtype, kind):
    A = random_definite(21, is_complex=is_complex)
    M, rng = SubmatrixPreconditioner(A, dtype=dtype), np.random.default_rng(0)
    X = (99 * rng.random((21, 3)) + (1j if np.dtype(kind).kind == "c" else 0)).astype(kind)
    K = M.K.toarray().astype(complex)
    result_type = np.result_type(M.dtype, kind)
    rtol = 100 * np.finfo(result_type).eps
    for x in X, X[:, 0], X[:, :1]:
        assert (M @ x).dtype == result_type
        assert_close(M @ x, K @ K.conj().T @ x, rtol)
        assert_close(M.H @ x, K @ K.conj().T @ x, rtol)
        assert_close(M.T @ x, K.conj() @ K.T @ x, rtol)
        assert_close(M.split() @ x, K.conj().T @ (A @ (K @ x)), rtol)
    batch = np.stack([X.T, 2 * X.T])
    assert_close(M._matvec(batch), batch @ (K @ K.conj().T).T, rtol)


def test_threads_apply_it_to_the_same_bits():
    A, r = poisson(301, 299), np.random.default_rng(0).random(301 * 299)
    one, many = SubmatrixPreconditioner(A, workers=1), SubmatrixPreconditioner(A, workers=3)
    assert_close(one @ r, one.K @ (one.K.T @ r), 1e-14)
    assert all(np.array_equal(many @ r, one @ r) for _ in range(20))


@pytest.mark.parametrize("options", OPTIONS)
def test_K_does_not_depend_on_the_threads(options):
    A = real_matrix("HB/bcsstk14")
    assert_identical(*(SubmatrixPreconditioner(A, workers=workers, **options).K for workers in (1, 5)))


def test_it_shares_no_memory_with_the_caller():
    A = poisson(5, 5)
    M, before = SubmatrixPreconditioner(A), A.copy()
    expected = M.split() @ np.ones(25)
    assert isinstance(M.K, sp.csc_array)
    A.data[:], A.indices[:] = 0, 0
    assert np.array_equal(M.split() @ np.ones(25), expected)
    assert_close(M.K, root(before))


@pytest.mark.parametrize("method", ["root", "cholesky"])
def test_patterns(method):
    A, oracle = random_definite(30, 0.06, is_complex=True), root if method == "root" else submatrix_cholesky
    given = sp.random(30, 30, density=0.2, random_state=1)
    labels = np.random.default_rng(0).choice(list("abcdefgh"), 30)
    for options, pattern in [
        ({"pattern": 2}, abs(A) @ abs(A)),
        ({"pattern": given}, given),
        ({"blocksize": labels}, abs(A) @ (labels[:, None] == labels)),
        ({"blocksize": 4}, abs(A) @ (np.arange(30)[:, None] // 4 == np.arange(30) // 4)),
    ]:
        assert_close(SubmatrixPreconditioner(A, method, **options).K, oracle(A, pattern))
    assert_close(SubmatrixPreconditioner(A, method, pattern=10**9) @ A.toarray(), np.eye(30))


def test_a_block_shares_one_submatrix_even_when_capped():
    with pytest.warns(UserWarning, match="capped"):
        M = SubmatrixPreconditioner(poisson(10, 10), blocksize=5, max_size=8)
    assert (M.info.submatrices, M.info.largest, M.info.capped) == (20, 8, 100)
    assert_close(M.K, root(poisson(10, 10), M.K))


def test_scale_folds_the_diagonal_into_K():
    d = sp.diags_array(np.geomspace(1e-4, 1e4, 20))
    A = d @ random_definite(20) @ d
    D = sp.diags_array(A.diagonal() ** -0.5)
    assert_close(sp.diags_array(A.diagonal() ** 0.5) @ SubmatrixPreconditioner(A, scale=True).K, root(D @ A @ D))


def test_drop_tol_keeps_the_large_entries_and_computes_them_anew():
    A = random_definite(40)
    full, K = abs(root(A).toarray()), SubmatrixPreconditioner(A, drop_tol=0.05).K
    assert np.array_equal(K.toarray() != 0, full >= 0.05 * full.diagonal())
    assert 40 < K.nnz < A.nnz
    assert_close(K, root(A, K))


def test_strength_buys_iterations():
    A = real_matrix("HB/bcsstk13")
    factors = [SubmatrixPreconditioner(A, "cholesky", "adaptive", strength=strength) for strength in range(1, 6)]
    counts = [solve(A, np.ones(2003), M, rtol=1e-6).iterations for M in factors]
    assert all(later < 0.8 * earlier for earlier, later in pairwise(counts))


@pytest.mark.parametrize("options", OPTIONS)
def test_update_gives_the_values_of_the_new_matrix(options):
    A = random_definite(30)
    newer = A + sp.diags_array(np.linspace(0, 3, 30))
    M = SubmatrixPreconditioner(A, **options)
    old = M.K.copy()
    M.update(newer)
    adaptive = options.get("pattern") == "adaptive"
    assert_close(M.K, submatrix_cholesky(newer, old) if adaptive else SubmatrixPreconditioner(newer, **options).K)
    K = M.K.toarray().astype(float)
    assert_close(M @ np.eye(30), K @ K.T)
    assert_close(M.split() @ np.eye(30), K.T @ newer @ K)


def test_update_follows_stored_zeros_that_come_and_go():
    A = poisson(6, 6)
    start = A.copy()
    start.data[start.data < 0] = 0
    M = SubmatrixPreconditioner(start)
    for matrix in A, start, A:
        assert_identical(M.update(matrix).K, SubmatrixPreconditioner(matrix).K)


def test_a_failed_update_changes_nothing():
    A = poisson(6, 6)
    M, indefinite = SubmatrixPreconditioner(A), A - 3 * sp.eye_array(36)
    before = M @ np.ones(36)
    for bad, message in (A @ A, "outside the pattern"), (poisson(5), "shape"), (indefinite, "indefinite"):
        with pytest.raises(ValueError, match=message):
            M.update(bad)
    assert np.array_equal(M @ np.ones(36), before)


def test_info_and_estimate_agree_on_the_sizes(capsys):
    A = sp.kron(poisson(10), np.ones((3, 3)) + np.eye(3))
    for record in SubmatrixPreconditioner(A, progress=True).info, estimate(A):
        assert (record.n, record.nnz, record.submatrices, record.largest, record.capped) == (30, 252, 10, 9, 0)
    assert "100%" in capsys.readouterr().err
