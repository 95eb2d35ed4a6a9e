"""Every set-up path against dense LAPACK."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond import NotPositiveDefiniteError, SubmatrixPreconditioner, inverse_root, matrix_power
from precond.comparison.matrices import collection
from precond.kernels.quadrature import power_rules
from precond.reference import submatrix_cholesky, submatrix_function
from tests.cases import arrow, assert_close, assert_columns_match, assert_identical, matrices, random_definite
from tests.support import real_matrix


@given(matrices())
def test_root_is_the_oracles(A):
    K = SubmatrixPreconditioner(A).K
    assert_close(K, submatrix_function(A, lambda x: x**-0.5))
    assert np.array_equal(K.indices, A.indices)


@given(matrices())
def test_cholesky_is_the_oracles(A):
    assert_close(SubmatrixPreconditioner(A, method="cholesky").K, submatrix_cholesky(A))


@given(matrices(), st.integers(1, 5))
def test_adaptive_values_are_the_oracles_on_their_pattern(A, strength):
    K = SubmatrixPreconditioner(A, method="cholesky", pattern="adaptive", strength=strength).K
    assert_close(K, submatrix_cholesky(A, K))


def test_adaptive_takes_the_best_row_each_time():
    A = random_definite(40, 0.15, condition=1e3)
    K, dense = SubmatrixPreconditioner(A, "cholesky", "adaptive", max_size=4, strength=5).K, A.toarray()
    for j in range(20):
        rows = [j]
        while len(rows) < K.indptr[j + 1] - K.indptr[j]:
            others = [i for i in range(j, 40) if i not in rows]
            rows.append(max(others, key=lambda i: np.linalg.inv(dense[np.ix_([*rows, i], [*rows, i])])[0, 0]))
        assert sorted(rows) == K.indices[K.indptr[j] : K.indptr[j + 1]].tolist()


@pytest.mark.parametrize("hub", [0, 1500, 2999])
def test_adaptive_stays_exact_beside_a_dense_row(hub):
    A = arrow(3000, hub)
    K = SubmatrixPreconditioner(A, "cholesky", "adaptive", strength=4).K
    assert_close((K.T @ A @ K).diagonal(), np.ones(3000))


@given(matrices(), st.floats(-20, 20) | st.sampled_from([-3.0, -1.0, -0.5, 0.0, 1e-9, 1.0, 2.0]))
def test_any_power_is_the_oracles(A, exponent):
    assert_close(matrix_power(A, exponent), submatrix_function(A, lambda x: x**exponent), 1e-9)


@pytest.mark.parametrize("exponent", [-0.5, -1 / 3, -1e-3, -0.999999, 0.5])
def test_quadrature_is_accurate_over_each_rules_range(exponent):
    power = power_rules(exponent)
    for floor, shifts, weights in zip(power.floors, power.shifts, power.weights, strict=True):
        x = np.geomspace(floor, 1, 200)
        assert abs((weights / (x[:, None] + shifts)).sum(axis=1) * x ** (power.whole - exponent) - 1).max() < 1e-12


@pytest.mark.parametrize("condition", [1e2, 1e6, 1e9, 1e12, 1e13])
@pytest.mark.parametrize("exponent", [-0.5, -1, 0.5])
def test_accuracy_follows_the_condition(condition, exponent):
    Q = np.linalg.qr(np.random.default_rng(1).standard_normal((30, 30)))[0]
    A = (Q * np.geomspace(1 / condition, 1, 30)) @ Q.T
    A = (A + A.T) / 2
    assert_columns_match(matrix_power(A, exponent), A, lambda x: x**exponent)


def test_a_graded_submatrix_is_not_mistaken_for_singular():
    d = sp.diags_array(10.0 ** np.array([0, 12, -9, 3, 6]))
    A = d @ random_definite(5, 1.0, condition=5) @ d
    M = SubmatrixPreconditioner(A)
    assert M.info.regularised == 0
    assert_close(M.K.T @ A @ M.K, np.eye(5), 1e-6)


@pytest.mark.parametrize("entry", collection.entries("paper"), ids=lambda entry: entry.name)
def test_real_matrices(entry):
    A = real_matrix(f"{entry.group}/{entry.name}")
    K = SubmatrixPreconditioner(A, max_size=None, workers=2).K
    sample = [*np.random.default_rng(0).choice(entry.n, 60), np.diff(K.indptr).argmax()]
    assert_columns_match(K, A, lambda x: x**-0.5, sample)
    assert_identical(K, SubmatrixPreconditioner(A, max_size=None, workers=1).K)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("exponent", [-1, -0.5, -2.25, 1.5])
def test_large_sparse_submatrices_take_the_sparse_path(is_complex, exponent, monkeypatch):
    R = sp.random_array((5000, 5000), density=0.02, rng=0, format="csr") * (1 + 1j if is_complex else 1)
    A = sp.csr_array(R + R.conj().T + 200 * sp.eye_array(5000))
    for dense_path in "columns.power_columns", "columns.cholesky_columns", "LapackColumns":
        monkeypatch.setattr(f"precond.submatrix.columns.fixed.{dense_path}", None)
    monkeypatch.setattr("precond.submatrix.columns.fixed.new_triangle", lambda size: np.empty(0))
    assert_columns_match(matrix_power(A, exponent), A, lambda x: x**exponent, range(0, 5000, 500))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("exponent", [-0.5, -1, -1.75, 2.0])
@pytest.mark.parametrize(("n", "density"), [(121, 1.0), (124, 1.0), (128, 1.0), (129, 1.0), (190, 0.7)])
def test_large_dense_submatrices_need_no_lapack(n, density, exponent, is_complex, monkeypatch):
    monkeypatch.setattr("precond.submatrix.columns.fixed._SINGLES_WORTH", 0)
    A = random_definite(n, density, condition=1e4, is_complex=is_complex)
    monkeypatch.setattr("precond.submatrix.columns.fixed.LapackColumns", None)
    assert_columns_match(matrix_power(A, exponent), A, lambda x: x**exponent, [*range(0, n, 17), n - 1])


@given(st.integers(113, 150), st.sampled_from([0.03, 0.3, 1.0]), st.booleans(), st.integers(1, 150))
def test_long_triangular_columns_need_no_lapack(n, density, is_complex, blocksize):
    A, full = random_definite(n, density, condition=1e4, is_complex=is_complex), np.tri(n)
    full[:, 1 + blocksize :] = np.eye(n)[:, 1 + blocksize :]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("precond.submatrix.columns.fixed.LapackColumns", None)
        patch.setattr("precond.submatrix.columns.fixed._SINGLES_WORTH", 0)
        K = SubmatrixPreconditioner(A, "cholesky", sp.csr_array(full)).K.toarray()
    inverse_factor = np.linalg.inv(np.linalg.cholesky(A.toarray()[::-1, ::-1])).conj().T[::-1, ::-1]
    assert_close(K[:, : 1 + blocksize], inverse_factor[:, : 1 + blocksize])


@pytest.mark.parametrize("method", ["root", "cholesky"])
def test_a_long_column_that_is_indefinite_or_singular_is_noticed(method, monkeypatch):
    monkeypatch.setattr("precond.submatrix.columns.fixed._SINGLES_WORTH", 0)
    A = random_definite(140, 1.0).toarray()
    least = np.linalg.eigvalsh(A)[0]
    with pytest.raises(NotPositiveDefiniteError, match="column 0"):
        SubmatrixPreconditioner(A - 1.01 * least * np.eye(140), method)
    assert SubmatrixPreconditioner(140 * np.eye(140) - 1, method).info.regularised == 140


@given(matrices(), st.sampled_from(["root", "cholesky"]), st.integers(1, 6))
@pytest.mark.filterwarnings("ignore:.*capped")
def test_a_capped_column_keeps_its_strongest_entries(A, method, limit):
    K, roots = SubmatrixPreconditioner(A, method, max_size=limit).K, np.sqrt(A.diagonal().real)
    for j, row in enumerate(abs(A.toarray()) / roots / roots[:, None]):
        row[j], row[: j * (method == "cholesky")] = np.inf, 0
        strongest = np.argsort(-row, kind="stable")[: min(limit, np.count_nonzero(row))]
        assert sorted(strongest) == K.indices[K.indptr[j] : K.indptr[j + 1]].tolist()


def test_an_ill_conditioned_sparse_submatrix_falls_back():
    A = arrow(150)
    A = A - (np.linalg.eigvalsh(A.toarray())[0] - 1e-7) * sp.eye_array(150)
    assert_columns_match(inverse_root(A, 2), A, lambda x: x**-0.5, [0, 1])


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_dense_matrix_too_large_for_a_batch_is_exact(is_complex):
    n = 330 if is_complex else 650
    A = random_definite(n, 1.0, is_complex=is_complex)
    for method in "root", "cholesky":
        K = SubmatrixPreconditioner(A, method, max_size=None).K.toarray()
        assert_close(K.conj().T @ A.toarray() @ K, np.eye(n))
    assert not np.triu(K, 1).any()


@pytest.mark.parametrize(
    "options", [{}, {"scale": True}, {"method": "cholesky"}, {"method": "cholesky", "pattern": "adaptive"}], ids=str
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(seed=st.integers(0, 999), size=st.integers(3, 6))
def test_a_component_that_is_singular_to_single_precision_leaves_K_bounded(options, dtype, seed, size):
    weights = np.triu(np.random.default_rng(seed).uniform(0.5, 1.5, (size, size)), 1).astype(np.float32)
    weights += weights.T
    floating = np.diag(weights.sum(axis=1)) - weights
    M = SubmatrixPreconditioner(sp.block_diag([floating, np.eye(2, dtype=np.float32)]).astype(dtype), **options)
    assert M.info.regularised > 0
    assert abs(M.K).max() < 10


def test_empty_rows_are_regularised_in_a_preconditioner_and_refused_by_a_root():
    A = sp.block_diag([random_definite(5), sp.csr_array((2, 2))])
    assert SubmatrixPreconditioner(A).info.regularised == 2
    with pytest.raises(NotPositiveDefiniteError, match=r"A\[5, 5\]"):
        inverse_root(A, 2)
