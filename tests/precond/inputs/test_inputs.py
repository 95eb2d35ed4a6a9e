"""What users bring, at every entry point."""

import copy

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import precond
from precond import MultilevelPreconditioner, SubmatrixPreconditioner
from precond.inputs import check_matrix
from tests.cases import arrow, assert_close, matrices, neumann, random_definite, true_residual


def ones(A):
    return np.ones(np.shape(A)[0])


def action(M):
    return M @ np.eye(M.shape[0])


# Each maps A to an array, with the power of A's units that the array carries.
ENTRIES = {
    "root": (lambda A: SubmatrixPreconditioner(A).K, -0.5),
    "scaled": (lambda A: SubmatrixPreconditioner(A, scale=True, drop_tol=0.05).K, -0.5),
    "cholesky": (lambda A: SubmatrixPreconditioner(A, "cholesky", pattern=2).K, -0.5),
    "adaptive": (lambda A: SubmatrixPreconditioner(A, "cholesky", "adaptive").K, -0.5),
    "multilevel": (lambda A: action(MultilevelPreconditioner(A)), -1),
    "inverse_root": (lambda A: precond.inverse_root(A, 3), -1 / 3),
    "refined": (lambda A: precond.inverse_root(A, 1, refine=1), -1),
    "matrix_power": (lambda A: precond.matrix_power(A, 0.5), 0.5),
    "matrix_function": (lambda A: precond.matrix_function(A, np.sqrt), 0.5),
    "solve": (lambda A: precond.solve(A, ones(A), rtol=1e-12).x, -1),
    "split_cg": (lambda A: precond.split_cg(A, ones(A), rtol=1e-12, stop="split").x, -1),
}
every_entry = pytest.mark.parametrize("name", ENTRIES)
CLEAN = sp.csr_array(np.round(8 * random_definite(12, 0.3, condition=5).toarray()))


def untidy(A):
    """Unsorted, with split entries and a stored zero."""
    C = A.tocoo()
    i, j = np.argwhere(A.toarray() == 0)[0]
    rows, columns, values = np.r_[C.row, C.row, i], np.r_[C.col, C.col, j], np.r_[C.data / 4, 0.75 * C.data, 0]
    order = np.lexsort((-columns, rows))
    return sp.csr_array((values[order], columns[order], np.r_[0, np.bincount(rows).cumsum()]), A.shape)


def changed(A, **arrays):
    A = copy.deepcopy(A)
    for name, change in arrays.items():
        setattr(A, name, change(getattr(A, name)))
    return A


def frozen(array):
    array.flags.writeable = False
    return array


def with_entry(i, j, value, mirrored=True):
    A = CLEAN.toarray().astype(type(value + 0.0))
    A[i, j] = value
    if mirrored:
        A[j, i] = value
    return sp.csr_array(A)


FORMS = [
    *(
        getattr(sp, f"{f}_{c}")(CLEAN)
        for f in ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")
        for c in ("array", "matrix")
    ),
    CLEAN.tobsr((3, 3)),
    CLEAN.toarray(),
    np.asfortranarray(CLEAN.toarray()),
    CLEAN.toarray().tolist(),
    CLEAN.toarray().astype(">f8"),
    *(CLEAN.astype(kind) for kind in (np.int16, np.int64, np.float32, np.longdouble)),
    changed(CLEAN, indices=np.int64, indptr=np.int64),
    changed(CLEAN, data=lambda a: np.repeat(a, 2)[::2]),
    changed(CLEAN, indices=frozen, indptr=frozen, data=frozen),
    untidy(CLEAN),
    untidy(CLEAN).T,
    changed(untidy(CLEAN), indices=frozen, indptr=frozen, data=frozen),
]


def snapshot(A):
    return [
        np.array(getattr(A, part)).tobytes()
        for part in ("data", "indices", "indptr")
        if sp.issparse(A) and A.format in ("csr", "csc")
    ]


@every_entry
def test_every_form_gives_the_same_result_and_is_left_unchanged(name):
    function, _ = ENTRIES[name]
    expected = function(CLEAN)
    for A in FORMS:
        if name != "multilevel" or getattr(A, "format", "") != "bsr":  # There, blocks mean nodes.
            before = snapshot(A)
            assert_close(function(A), expected, 0)
            assert snapshot(A) == before


@every_entry
@given(A=matrices(12), unit=st.sampled_from([1e-150, 3e-7, 7.0, 1e150]))
def test_results_scale_with_the_units(name, A, unit):
    function, power = ENTRIES[name]
    if name == "refined":
        A = A + 3 * abs(A).sum(axis=0).max() * sp.eye_array(A.shape[0])
    assert_close(function(unit * A) / unit**power, function(A), 1e-3 if name == "multilevel" else 1e-7)


@pytest.mark.parametrize("name", ["root", "scaled", "inverse_root", "matrix_power", "matrix_function"])
@given(A=matrices(), seed=st.integers(0, 99))
def test_permuting_the_matrix_permutes_the_result(name, A, seed):
    function, order = ENTRIES[name][0], np.random.default_rng(seed).permutation(A.shape[0])
    assert_close(function(A[order][:, order]), function(A)[order][:, order])


PRECONDITIONERS = [
    SubmatrixPreconditioner,
    lambda A: SubmatrixPreconditioner(A, scale=True, blocksize=2),
    lambda A: SubmatrixPreconditioner(A, "cholesky", dtype=np.float32),
    lambda A: SubmatrixPreconditioner(A, "cholesky", "adaptive", drop_tol=0.1),
    MultilevelPreconditioner,
]


def assert_positive(M):
    dense = action(M)
    assert_close(dense, dense.conj().T, 1e-11)
    assert np.linalg.eigvalsh(dense)[0] > 1e-10 * abs(dense).max()


@pytest.mark.parametrize("build", PRECONDITIONERS)
@given(A=matrices())
def test_M_is_hermitian_and_positive(build, A):
    assert_positive(build(A))


SEMIDEFINITE = [
    neumann(2),
    neumann(3),
    neumann(14, 14),
    np.ones((4, 4)),
    5 * np.eye(5) - 1,
    sp.block_diag([neumann(2), neumann(4)]),
]


@pytest.mark.parametrize("build", PRECONDITIONERS)
@pytest.mark.parametrize("A", SEMIDEFINITE)
def test_semidefinite_matrices_get_a_positive_M_and_a_solution(build, A):
    M, b = build(A), A @ np.arange(1.0, A.shape[0] + 1) ** 2
    assert_positive(M)
    for result in precond.solve(A, b, M, rtol=1e-8), precond.solve(A, b, rtol=1e-8):
        assert result.converged
        assert true_residual(A, result.x, b) <= 1e-8


def test_regularised_columns_are_counted():
    A = sp.block_diag([neumann(2), 2 * sp.eye_array(3), neumann(9)])
    assert SubmatrixPreconditioner(A).info.regularised == 2
    with pytest.warns(precond.PrecondWarning, match="2 column.*singular"):
        assert np.isfinite(precond.inverse_root(A, 2).data).all()
    root = precond.matrix_power(neumann(2), 0.5)
    assert_close(root @ root, neumann(2))


@every_entry
def test_asymmetry_from_rounding_is_accepted(name):
    function, _ = ENTRIES[name]
    noise = 1 + 1e-15 * np.random.default_rng(0).standard_normal((12, 12))
    assert_close(function(CLEAN.toarray() * noise), function(CLEAN), 1e-6)


def test_a_one_sided_speck_is_accepted():
    i, j = np.argwhere(CLEAN.toarray() == 0)[0]
    A = with_entry(i, j, 1e-17, mirrored=False)
    assert precond.solve(A, ones(A), SubmatrixPreconditioner(A)).converged


@pytest.mark.parametrize(
    "A", [[[4.0]], np.diag([1.0, 9.0, 1e-8]), random_definite(9, 1.0), random_definite(9, 1.0, is_complex=True)]
)
@pytest.mark.parametrize("method", ["root", "cholesky"])
def test_trivial_and_full_patterns_are_exact(A, method):
    assert_close(action(SubmatrixPreconditioner(A, method)) @ sp.csr_array(A), np.eye(np.shape(A)[0]), 1e-11)


def zeroed_row():
    A = CLEAN.toarray()
    A[3] = np.eye(12)[3]
    return A


MALFORMED = [
    (sp.tril(CLEAN), "only its lower triangle.*mirror"),
    (sp.triu(CLEAN, format="csc"), "only its upper triangle.*mirror"),
    (zeroed_row(), r"at worst, A\[\d+, \d+\].*symmetric elimination"),
    (with_entry(0, 1, 0.5j), "not Hermitian"),
    (with_entry(2, 2, 90 + 1j), r"A\[2, 2\].*not real"),
    (with_entry(5, 2, np.nan, mirrored=False).tocsc(), r"A\[5, 2\] is nan"),
    (with_entry(4, 4, np.inf), r"A\[4, 4\] is inf"),
    (np.ones((3, 4)), "square"),
    (np.ones(3), "square"),
    (np.ones((0, 0)), "empty"),
    (aslinearoperator(CLEAN), "entries are needed"),
    (changed(CLEAN, indices=lambda a: a + 1), "out of range"),
    (changed(CLEAN, indices=lambda a: a - 1), "out of range"),
    (changed(CLEAN, indices=lambda a: a.astype(np.int64) + 2**32), "out of range"),
    (changed(CLEAN.tocsc(), indptr=lambda a: a * 2), "out of range"),
    (changed(CLEAN, indptr=lambda a: a[:-1]), "out of range"),
    (changed(CLEAN.tobsr((3, 3)), indices=lambda a: a + 9), "out of range"),
    (changed(CLEAN.tocoo(), row=lambda a: a + 10**6), "out of range"),
]
NOT_DEFINITE = [
    (-CLEAN, "pass -A"),
    (with_entry(7, 7, 0.0), r"A\[7, 7\] is zero or missing"),
    (with_entry(11, 11, 0.0), r"A\[11, 11\] is zero or missing"),
    (with_entry(7, 7, -1.0), r"A\[7, 7\] is negative"),
    (sp.csr_array((3, 3)), r"A\[0, 0\] is zero"),
    (sp.block_diag([CLEAN, [[1.0, 2.0], [2.0, 2.0]]]), "column 12 is indefinite"),
]


@every_entry
def test_bad_matrices_are_refused_with_the_cause(name):
    for A, message in MALFORMED + NOT_DEFINITE * (name not in ("matrix_function", "solve")):
        with pytest.raises(ValueError, match=message):
            ENTRIES[name][0](A)


def test_solve_and_update_refuse_what_is_not_definite():
    M = SubmatrixPreconditioner(CLEAN)
    for A, message in NOT_DEFINITE:
        with pytest.raises(precond.NotPositiveDefiniteError, match=message):
            precond.solve(A, np.r_[ones(A)[:-2], 9, -9])
    for A, message in MALFORMED + NOT_DEFINITE[:-1]:
        with pytest.raises(ValueError, match=message):
            M.update(A)


@pytest.mark.parametrize("A", [None, "A.mtx", {}, [["a"]]])
def test_wrong_types_are_type_errors(A):
    with pytest.raises(TypeError, match="numbers"):
        SubmatrixPreconditioner(A)


@pytest.mark.parametrize(
    "option",
    [
        {"method": "lu"},
        {"pattern": 0},
        {"pattern": 1.5},
        {"pattern": "adaptive"},
        {"pattern": sp.eye_array(3)},
        {"blocksize": 0},
        {"blocksize": [1, 2]},
        {"scale": "yes"},
        {"drop_tol": -1},
        {"drop_tol": np.nan},
        {"max_size": 0},
        {"dtype": int},
        {"workers": 0},
        {"comm": 3},
        {"strength": 6},
        {"schedule": "fair"},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        SubmatrixPreconditioner(CLEAN, **option)


def test_narrow_duplicates_do_not_overflow():
    A = sp.coo_array((np.int8([100, 100, 25]), ([0, 0, 0], [0, 0, 0])))
    assert SubmatrixPreconditioner(A).K[0, 0] == pytest.approx(1 / 15)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_single_precision_refuses_what_it_cannot_hold(unit):
    with pytest.raises(ValueError, match="range of float32"):
        SubmatrixPreconditioner(unit * CLEAN, dtype=np.float32)


@pytest.mark.parametrize("hub", [0, 100_000])
def test_a_dense_row_is_capped_to_its_strongest_entries(hub):
    A = arrow(200_000, hub)
    with pytest.warns(precond.PrecondWarning, match=f"column {hub}.*max_size=512") as caught:
        M = SubmatrixPreconditioner(A)
    assert caught[0].filename == __file__
    assert (M.info.capped, M.info.largest) == (1, 512)
    assert {hub, hub + 1, 199_999} <= set(M.K[:, [hub]].indices)
    assert precond.solve(A, ones(A), M).iterations < 15
    assert precond.solve(A, ones(A), MultilevelPreconditioner(A)).iterations < 15


@pytest.mark.parametrize("option", [{"pattern": 2}, {"blocksize": 400_000, "max_size": None}])
def test_a_pattern_past_the_memory_is_refused_with_an_estimate(option):
    with pytest.raises(precond.TooLargeError, match=r"needs about [\d,.]+ GiB"):
        SubmatrixPreconditioner(arrow(400_000), **option)


def test_a_submatrix_past_the_memory_is_refused_with_an_estimate():
    with pytest.raises(precond.TooLargeError, match="column 0 needs about"):
        precond.matrix_function(arrow(400_000), np.exp)


@given(A=matrices(), seed=st.integers(0, 99))
def test_an_asymmetry_of_rounding_gives_the_mean_of_both_triangles(A, seed):
    rng, dense = np.random.default_rng(seed), A.toarray()
    dense += 1e-13 * dense.diagonal().real.min() * rng.integers(-1, 2, A.shape) * (rng.random(A.shape) < 0.3)
    matrix = check_matrix(sp.csr_array(dense))
    assert np.array_equal(matrix.csr.toarray(), 0.5 * dense + 0.5 * dense.conj().T)
    assert np.array_equal(matrix.given.toarray(), dense)
    assert matrix.csr.data.all()
