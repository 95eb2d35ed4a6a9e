import contextlib
import re
import subprocess
import time
import tracemalloc
import warnings
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator, cg

import precond.petsc
from experiments.benchmarks.launcher import mpiexec_command
from precond import (
    InputError,
    NotPositiveDefiniteError,
    NotSymmetricError,
    PrecondWarning,
    SubmatrixPreconditioner,
)
from precond.distributed import local_columns
from precond.distributed.block import Block, check_rows
from precond.distributed.columns import block_columns
from precond.distributed.exchange import Exchange
from precond.distributed.options import check_options
from tests.cases import poisson
from tests.ranks import Ranks
from tests.support import ROOT, real_matrix

METHODS = ["root", "cholesky"]
ADAPTIVE = {"method": "cholesky", "pattern": "adaptive"}


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    with contextlib.closing(Ranks(tmp_path_factory.mktemp("ranks"))) as started:
        yield started


def random_matrix(n, density=0.15, seed=0, dtype=float):
    rng = np.random.default_rng(seed)
    B = rng.normal(size=(n, n)) + (1j * rng.normal(size=(n, n)) if dtype is complex else 0)
    B = np.triu(B * (rng.random((n, n)) < density), 1)
    B = B + B.conj().T
    units = 10 ** rng.uniform(-0.5, 0.5, n)
    return sp.csr_array((B + np.diag(abs(B).sum(axis=1) + 0.1)) * np.outer(units, units))


def arrow(n, hub):
    """A chain with one dense row and column."""
    spokes = sp.csr_array((np.random.default_rng(0).uniform(1e-4, 1e-3, n), (np.full(n, hub), np.arange(n))), (n, n))
    return sp.csr_array(poisson(n) + sp.eye_array(n) + spokes + spokes.T)


def changed(A, *entries):
    A = sp.lil_array(A, copy=True)
    for i, j, value in entries:
        A[i, j] = value
    return A.tocsr()


def blocks(A, cuts):
    return [A[first:stop] for first, stop in zip([0, *cuts], [*cuts, A.shape[0]], strict=True)]


def set_up(comm, rows, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        K, info = local_columns(rows, comm, return_info=True, **options)
    return K, info, [str(warning.message) for warning in caught]


def serial(A, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PrecondWarning)
        return SubmatrixPreconditioner(A, **options)


def assert_same(parts, expected, tolerance=1e-12):
    K = sp.hstack(parts, format="csc")
    assert all(isinstance(part, sp.csc_array) and part.dtype == expected.dtype for part in parts)
    assert np.array_equal(K.indptr, expected.indptr)
    assert np.array_equal(K.indices, expected.indices)
    peaks = np.repeat(np.maximum.reduceat(abs(expected.data), K.indptr[:-1]), np.diff(K.indptr))
    assert (abs(K.data - expected.data) <= tolerance * peaks).all()


def check_against_serial(ranks, A, cuts, parts=None, tolerance=1e-12, **options):
    M = serial(A, **options)
    columns, infos, messages = zip(*ranks.run(set_up, parts or blocks(A, cuts), **options), strict=True)
    assert_same(columns, M.K, tolerance)
    assert [info.columns for info in infos] == list(map(range, [0, *cuts], [*cuts, A.shape[0]]))
    is_scale_idle = bool(options.get("method") == "cholesky" and options.get("scale") and not options.get("drop_tol"))
    for info, said in zip(infos, messages, strict=True):
        assert (info.n, info.nnz, info.largest, info.capped) == (M.info.n, M.info.nnz, M.info.largest, M.info.capped)
        assert len(said) == (M.info.capped > 0) + is_scale_idle
    assert sum(info.bytes_sent for info in infos) == sum(info.bytes_received for info in infos)
    return infos, messages


@pytest.mark.parametrize("dtype", [float, complex])
def test_columns_are_those_of_dense_lapack(ranks, dtype):
    A = random_matrix(30, dtype=dtype)
    K = sp.hstack([result[0] for result in ranks.run(set_up, blocks(A, [7, 20]))]).toarray()
    for j, column in enumerate(A.toarray().T):
        R = np.flatnonzero(column)
        eigenvalues, V = scipy.linalg.eigh(A.toarray()[np.ix_(R, R)])
        expected = np.zeros(30, dtype)
        expected[R] = (V / np.sqrt(eigenvalues)) @ V[R.searchsorted(j)].conj()
        np.testing.assert_allclose(K[:, j], expected, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cuts", [[], [20], [1, 2, 39], [0, 0, 40], [13, 13]], ids=str)
def test_any_partition_gives_the_serial_columns(ranks, method, cuts):
    check_against_serial(ranks, random_matrix(40), cuts, method=method)


@given(
    n=st.integers(1, 40),
    density=st.sampled_from([0, 0.05, 0.2, 1]),
    seed=st.integers(0, 99),
    dtype=st.sampled_from([float, complex]),
    cuts=st.lists(st.floats(0, 1), min_size=1, max_size=2),
    options=st.fixed_dictionaries(
        {
            "method": st.sampled_from(METHODS),
            "scale": st.booleans(),
            "drop_tol": st.sampled_from([0, 0.03]),
            "max_size": st.sampled_from([None, 1, 3, 6]),
            "pattern": st.sampled_from([None, None, 2, 3]),
            "blocksize": st.sampled_from([1, 1, 2, 7]),
        }
    ),
)
def test_any_options_give_the_serial_columns(ranks, n, density, seed, dtype, cuts, options):
    A = random_matrix(n, density, seed, dtype)
    check_against_serial(ranks, A, sorted(round(n * cut) for cut in cuts), **options)


def with_own_labels(comm, part, **options):
    return local_columns(part[0], comm, blocksize=part[1], **options)


@pytest.mark.parametrize("options", [{}, {"method": "cholesky", "pattern": 2}, ADAPTIVE], ids=str)
def test_a_label_joins_the_rows_of_one_rank(ranks, options):
    A, labels, cuts = random_matrix(30), np.random.default_rng(0).integers(0, 5, 30), [12, 12]
    parts = ranks.run(with_own_labels, list(zip(blocks(A, cuts), blocks(labels, cuts), strict=True)), **options)
    assert_same(parts, serial(A, blocksize=labels + 5 * (np.arange(30) >= 12), **options).K)


def test_empty_rows_get_the_largest_diagonal_entry(ranks):
    chains = sp.block_diag([poisson(5), [[0.0]], 3 * poisson(5), sp.csr_array((2, 2))], format="csr")
    columns, infos, _ = zip(*ranks.run(set_up, blocks(chains, [6, 11])), strict=True)
    assert_same(columns, serial(chains + sp.diags_array(6.0 * (chains.diagonal() == 0))).K)
    assert [info.regularised for info in infos] == [3, 3, 3]


def iterations(A, K):
    steps, M = [], aslinearoperator(K) @ aslinearoperator(K.conj().T)
    assert cg(A, np.ones(A.shape[0]), rtol=1e-8, M=M, callback=steps.append)[1] == 0
    return len(steps)


ADAPTIVE_CASES = {
    "cube": lambda: poisson(12, 12, 12),
    "anisotropic": lambda: sp.csr_array(sp.kronsum(1e-3 * poisson(30), poisson(60))),
    "complex": lambda: random_matrix(60, dtype=complex),
    "HB/bcsstk14": lambda: real_matrix("HB/bcsstk14"),
    "HB/1138_bus": lambda: real_matrix("HB/1138_bus"),
}


@pytest.mark.parametrize("case", ADAPTIVE_CASES)
@pytest.mark.parametrize("strength", [1, 3])
def test_an_adaptive_factor_takes_nearly_the_serial_iterations(ranks, case, strength):
    A = ADAPTIVE_CASES[case]()
    alone = iterations(A, serial(A, strength=strength, **ADAPTIVE).K)
    for count in 1, 2, 4:
        parts = blocks(A, [A.shape[0] * k // count for k in range(1, count)])
        K = sp.hstack([result[0] for result in ranks.run(set_up, parts, strength=strength, **ADAPTIVE)], format="csc")
        np.testing.assert_allclose((K.conj().T @ A @ K).diagonal(), 1, rtol=1e-7)
        assert not sp.triu(K, 1).nnz
        assert iterations(A, K) <= 1.1 * alone


def test_ghosts_are_a_few_layers_even_beside_a_dense_row(ranks):
    for options, ghosts in ({"pattern": 2}, [50, 100, 50]), (ADAPTIVE | {"strength": 1}, [150, 150, 0]):
        results = ranks.run(set_up, blocks(poisson(30, 5, 5), [250, 500]), **options)
        assert [info.ghosts for _, info, _ in results] == ghosts
    results = ranks.run(set_up, blocks(arrow(30_000, 29_999), [100]), **ADAPTIVE)
    assert results[0][1].ghosts == 15 + 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [False, True])
def test_capping_breaks_ties_as_the_serial_code_does(ranks, method, scale):
    units = sp.diags_array(np.random.default_rng(0).integers(1, 9, 125).astype(float))
    A = sp.csr_array(units @ poisson(5, 5, 5) @ units)
    check_against_serial(ranks, A, [60], method=method, scale=scale, max_size=3)


@pytest.mark.parametrize("name", ["HB/bcsstk14", "HB/1138_bus", "Nasa/nasa2910"])
@pytest.mark.parametrize("options", [{"scale": True}, {"method": "cholesky", "drop_tol": 1e-3}], ids=str)
def test_real_matrices(ranks, name, options):
    check_against_serial(ranks, real_matrix(name), [300, 1000], tolerance=1e-8, **options)


def untidy(rows):
    """The same rows with each entry in two halves, in falling order, after a stored zero."""
    starts, indices, values = [0], [], []
    for row in rows.toarray():
        columns = np.flatnonzero(row)[::-1].tolist()
        indices += [len(row) // 2, *columns, *columns]
        values += [0, *row[columns] / 2, *row[columns] / 2]
        starts.append(len(indices))
    return sp.csr_array((np.array(values), np.array(indices), np.array(starts)), rows.shape)


@pytest.mark.parametrize(
    "forms",
    [
        (sp.csc_array, sp.coo_matrix),
        (sp.lil_array, sp.dok_array),
        (sp.bsr_array, sp.dia_array),
        (untidy, lambda rows: rows.toarray()),
        (lambda rows: rows.astype(np.int16), lambda rows: rows.astype(np.float32)),
    ],
)
def test_each_rank_may_use_its_own_format(ranks, forms):
    A = poisson(6, 6)
    check_against_serial(ranks, A, [16], [form(rows) for form, rows in zip(forms, blocks(A, [16]), strict=True)])


def test_one_complex_block_makes_all_complex(ranks):
    A = changed(poisson(12).astype(complex), (9, 10, 1j), (10, 9, -1j))
    check_against_serial(ranks, A, [6], [A[:6].real, A[6:]])


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_extreme_units(ranks, unit):
    check_against_serial(ranks, unit * changed(poisson(5, 5), (12, 7, -1 - 1e-14)), [10], max_size=4)


def test_single_precision_result(ranks):
    check_against_serial(ranks, random_matrix(20), [0, 9], tolerance=1e-6, dtype=np.float32)


def leaves_rows_alone(comm, rows):
    arrays = rows.indptr, rows.indices, rows.data
    before = [array.copy() for array in arrays]
    K = local_columns(rows, comm, scale=True)
    shared = any(np.shares_memory(ours, theirs) for ours in (K.indptr, K.indices, K.data) for theirs in arrays)
    return not shared and all(map(np.array_equal, before, (rows.indptr, rows.indices, rows.data)))


def test_the_callers_arrays_are_neither_changed_nor_kept(ranks):
    top, bottom = blocks(poisson(5, 5), [10])
    assert ranks.run(leaves_rows_alone, [untidy(top), bottom]) == [True, True]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "noise",
    [(1, 2, -1 - 1e-13), (9, 10, -1 - 1e-13), (2, 25, 1e-14), (25, 2, 1e-14), (4, 4, 2 + 1e-14j)],
    ids=["within a rank", "across ranks", "only above", "only below", "on the diagonal"],
)
def test_asymmetry_from_rounding_is_averaged(ranks, method, noise):
    A = changed(poisson(30).astype(type(noise[2])), noise)
    check_against_serial(ranks, A, [10, 10, 20], method=method, tolerance=1e-15)


def test_single_precision_excuses_more_asymmetry(ranks):
    A = changed(poisson(20), (9, 10, -1 - 1e-6))
    check_against_serial(ranks, A.astype(np.float32), [10])
    assert all(isinstance(outcome, NotSymmetricError) for outcome in ranks.outcomes(set_up, blocks(A, [10])))


def test_singular_submatrices_are_counted_over_all_ranks(ranks):
    A = sp.csr_array(sp.block_diag([[[1.0, -1], [-1, 1]]] * 3))
    infos, _ = check_against_serial(ranks, A, [3])
    assert [info.regularised for info in infos] == [6, 6]


CHAIN = poisson(30)
BAD_MATRICES = {
    "NaN": (changed(CHAIN, (25, 26, np.nan)), InputError, r"A\[25, 26\] is nan"),
    "infinity": (changed(CHAIN, (20, 19, np.inf)), InputError, r"A\[20, 19\] is inf"),
    "missing diagonal": (changed(CHAIN, (17, 17, 0)), NotPositiveDefiniteError, r"A\[17, 17\], in row 7 of rank 1"),
    "empty row, but not column": (changed(CHAIN, (29, 29, 0), (29, 28, 0)), NotSymmetricError, r"A\[28, 29\] = -1"),
    "all zero": (sp.csr_array((30, 30)), NotPositiveDefiniteError, r"A\[0, 0\].* zero or missing"),
    "negative": (-CHAIN, NotPositiveDefiniteError, "pass -A"),
    "negative on one rank": (
        sp.block_diag([poisson(20), -poisson(10)], format="csr"),
        NotPositiveDefiniteError,
        r"A\[20, 20\].* negative \(-2",
    ),
    "lower triangle": (sp.tril(CHAIN, format="csr"), NotSymmetricError, "only its lower triangle"),
    "upper triangle": (sp.triu(CHAIN, format="csr"), NotSymmetricError, "only its upper triangle"),
    "asymmetry within a rank": (changed(CHAIN, (22, 23, -0.5)), NotSymmetricError, r"A\[22, 23\] = -0.5 but .* -1"),
    "asymmetry across ranks": (
        changed(CHAIN, (1, 2, -0.9), (20, 19, 0)),
        NotSymmetricError,
        r"at worst, A\[19, 20\] = -1.0 but A\[20, 19\] = 0.*symmetric elimination",
    ),
    "one stray entry below": (
        changed(CHAIN, (28, 3, 0.1)),
        NotSymmetricError,
        r"A\[3, 28\] = 0.0 but A\[28, 3\] = 0.1",
    ),
    "complex symmetric": (
        changed(CHAIN.astype(complex), (9, 10, 1j), (10, 9, 1j)),
        NotSymmetricError,
        r"not Hermitian.*A\[9, 10\] = 1j but A\[10, 9\] = 1j",
    ),
    "complex diagonal": (changed(CHAIN.astype(complex), (15, 15, 2 + 1j)), NotSymmetricError, r"A\[15, 15\].*not real"),
    "indefinite": (changed(CHAIN, (25, 26, 9), (26, 25, 9)), NotPositiveDefiniteError, "column 25 is indefinite"),
}


def assert_all_raise(outcomes, kind, message):
    for outcome in outcomes:
        assert isinstance(outcome, kind), outcome
        assert re.search(message, str(outcome)), outcome


@pytest.mark.parametrize("case", BAD_MATRICES)
def test_a_bad_matrix_raises_on_every_rank_with_its_global_place(ranks, case):
    A, kind, message = BAD_MATRICES[case]
    assert_all_raise(ranks.outcomes(set_up, blocks(A, [10, 20]), method="cholesky"), kind, message)


def out_of_range():
    rows = CHAIN[10:]
    rows.indices[5] = 30
    return rows


BAD_BLOCKS = {
    "the whole matrix": ([CHAIN, CHAIN], InputError, "60 rows of 30 columns.*not the whole"),
    "rows left out": ([CHAIN[:10], CHAIN[11:]], InputError, "29 rows of 30 columns"),
    "only the square": ([CHAIN[:10, :10], CHAIN[10:, 10:]], InputError, "10 on rank 0 and 20 on rank 1"),
    "out of order": ([CHAIN[15:], CHAIN[:15]], NotPositiveDefiniteError, "order of the ranks"),
    "empty": ([sp.csr_array((0, 0))] * 2, InputError, "empty"),
    "None": ([CHAIN, None], TypeError, r"csr_array\(\(0, n\)\)"),
    "a vector": ([CHAIN[:29], np.ones(30)], InputError, "two-dimensional"),
    "an operator": ([CHAIN[:10], aslinearoperator(CHAIN[10:])], TypeError, "entries are needed"),
    "index out of range": ([CHAIN[:10], out_of_range()], InputError, "index 30.*out of range"),
}


@pytest.mark.parametrize("case", BAD_BLOCKS)
def test_a_bad_block_raises_on_every_rank(ranks, case):
    parts, kind, message = BAD_BLOCKS[case]
    assert_all_raise(ranks.outcomes(set_up, parts), kind, message)


def with_own_options(comm, options):
    return local_columns(blocks(CHAIN, [10])[comm.rank], comm, **options)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"method": "lu"}, InputError, "method must be one of"),
        ({"method": "cholesky"}, InputError, "same on every rank.*method=sm.*rank 1 has.*method=fsai"),
        ({"drop_tol": 0.1}, InputError, "same on every rank"),
        ({"dtype": np.float32}, InputError, "same on every rank"),
        ({"max_size": 0}, InputError, "max_size must be at least 1"),
        ({"workers": 1.5}, TypeError, "workers must be an integer"),
        ({"pattern": 2}, InputError, "same on every rank.*pattern=1.*pattern=2"),
        ({"pattern": "adaptive"}, InputError, "method='fsai'"),
        ({"pattern": CHAIN}, InputError, "for a sparse matrix as the pattern"),
        ({"blocksize": np.arange(30)}, InputError, "a size or 20 labels"),
        ({"blocksize": np.arange(20)}, InputError, "same on every rank.*blocksize=labels"),
    ],
)
def test_bad_options_on_one_rank_raise_on_all(ranks, options, kind, message):
    assert_all_raise(ranks.outcomes(with_own_options, [{}, options]), kind, message)


@pytest.mark.parametrize("comm", [None, "world"])
def test_a_communicator_is_needed(comm):
    with pytest.raises(TypeError, match="comm must be"):
        local_columns(CHAIN, comm)


def fails_in(comm, rows, step):
    failing = mock.patch(f"precond.distributed.{step}", side_effect=MemoryError("no room"))
    with failing if comm.rank == 1 else contextlib.nullcontext():
        return set_up(comm, rows, max_size=2)


@pytest.mark.parametrize(
    "step",
    ["symmetry._adjoint_rows", "ghosts._kept_by", "ghosts.by_rank", "columns.local_matrix", "columns.build_factor"],
)
def test_a_failure_in_any_step_reaches_every_rank(ranks, step):
    parts = blocks(changed(CHAIN, (1, 2, -1 - 1e-14)), [10])
    assert_all_raise(ranks.outcomes(fails_in, parts, step=step), MemoryError, "no room")


@pytest.mark.parametrize("method", METHODS)
def test_a_dense_row_is_capped_before_rows_are_fetched(ranks, method):
    n, hub = 30_000, 15_000
    infos, messages = check_against_serial(ranks, arrow(n, hub), [100, 14_000, 16_000], method=method, max_size=20)
    assert all(f"1 column(s), the first being column {hub}," in said[0] for said in messages)
    assert all(info.ghosts <= 21 for info in infos)
    # Rank 0 has 100 rows that touch the hub. The hub's row, sent whole, would be 480 kB.
    assert infos[0].bytes_received < 4000


def test_only_neighbours_talk_and_only_about_the_boundary(ranks):
    for layers in 4, 16:
        A = poisson(4 * layers, 5, 5)
        cuts = [25 * layers * k for k in (1, 2, 3)]
        infos, _ = check_against_serial(ranks, A, cuts)
        assert [(info.neighbours, info.ghosts) for info in infos] == [(1, 25), (2, 50), (2, 50), (1, 25)]
        # For each ghost its number three times, its diagonal and length; and a plane's 40 edges.
        assert infos[0].bytes_sent == 25 * (3 * 4 + 12) + 40 * 16
    infos, _ = check_against_serial(ranks, A, cuts, method="cholesky")
    assert [info.ghosts for info in infos] == [25, 25, 25, 0]


def test_a_neighbour_with_little_to_give_sends_whole_rows(ranks):
    # Rank 0 wants one short row from rank 1, so it does not send the list of its 36 ghosts there.
    A = sp.csr_array(sp.kron([[2.0, -1], [-1, 2]], poisson(6, 6)))
    check_against_serial(ranks, A, [36, 37])


def in_small_pieces(comm, rows):
    with mock.patch("precond.parallel.collectives.MAX_COUNT", 7):
        return local_columns(rows, comm)


def test_long_messages_travel_in_pieces(ranks):
    A = random_matrix(20)
    assert_same(ranks.run(in_small_pieces, blocks(A, [8])), serial(A).K)


def beside_own_messages(comm, rows):
    box = np.zeros(1)
    waiting = comm.Irecv(box)
    K = local_columns(rows, comm)
    comm.Send(np.array([42.0]), 1 - comm.rank)
    waiting.Wait()
    return K, box[0]


def test_the_callers_pending_messages_are_not_disturbed(ranks):
    columns, boxes = zip(*ranks.run(beside_own_messages, blocks(CHAIN, [10])), strict=True)
    assert boxes == (42, 42)
    assert_same(columns, serial(CHAIN).K)


def as_last_rows(comm, rows, skipped, **options):
    """Treat A as the last diagonal block of a far larger matrix, whose other rows no rank holds."""
    n, edges = skipped + rows.shape[1], skipped + np.cumsum([0, *comm.allgather(rows.shape[0])])
    wide = sp.coo_array((rows.data, (rows.tocoo().row, rows.indices.astype(np.int64) + skipped)), (rows.shape[0], n))
    block, checked = Block(check_rows(wide)[0], int(edges[comm.rank])), check_options(0, **options)
    with Exchange(comm, edges) as exchange, warnings.catch_warnings():
        warnings.simplefilter("ignore", PrecondWarning)
        return block_columns(block, exchange, checked, 1e-9, 1, time.perf_counter())[0]


@pytest.mark.parametrize("skipped", [2**31 - 14, 2**50])
@pytest.mark.parametrize("more", [{}, {"pattern": 2, "blocksize": 2}, ADAPTIVE], ids=str)
def test_global_indices_past_32_bits_and_no_array_of_global_size(ranks, skipped, more):
    """An array with 2⁵⁰ entries cannot be allocated, so that case passes only if nothing of length n is."""
    A = random_matrix(30)
    A = changed(A, (2, 25, A[2, 25] + 1e-14), (12, 14, A[12, 14] + 1e-14))
    options = {"scale": True, "max_size": 5, "drop_tol": 0.01} | more
    parts = ranks.run(as_last_rows, blocks(A, [10, 10, 20]), skipped=skipped, **options)
    assert all(part.shape[0] == skipped + 30 and part.indices.dtype == np.int64 for part in parts)
    moved = [sp.csc_array((K.data, K.indices - skipped, K.indptr), (30, K.shape[1])) for K in parts]
    assert_same(moved, serial(A, **options).K)


def test_errors_name_places_past_32_bits(ranks):
    outcomes = ranks.outcomes(as_last_rows, blocks(changed(CHAIN, (10, 9, 0)), [10]), skipped=2**50)
    assert_all_raise(outcomes, NotSymmetricError, rf"A\[{2**50 + 9}, {2**50 + 10}\] = -1")


def peak_bytes(comm, rows):
    local_columns(rows, comm, workers=1)
    tracemalloc.start()
    local_columns(rows, comm, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_follows_the_ranks_own_rows(ranks):
    A = poisson(1000, 10, 10)
    (whole,) = ranks.run(peak_bytes, [A])
    small, *quarters, _ = ranks.run(peak_bytes, blocks(A, [100, 25_100, 50_100]))
    assert max(quarters) < 1.3 * whole / 4
    assert small < A.shape[0] * 2


def test_the_example_runs():
    command = [*mpiexec_command(2), "docs/examples/distributed_columns.py", "12"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120, check=False)
    assert result.returncode == 0, result.stderr
    assert f"K has {poisson(12, 12, 12).nnz} non-zeros" in result.stdout


def without_petsc(comm, rows):
    with mock.patch.dict("sys.modules", {"petsc4py": None}) if comm.rank == 1 else contextlib.nullcontext():
        return precond.petsc.solve(rows, np.ones(rows.shape[0]), comm)


def test_solve_without_petsc_says_how_to_install_it(ranks):
    assert_all_raise(ranks.outcomes(without_petsc, blocks(CHAIN, [10])), ImportError, "needs petsc4py.*conda install")
