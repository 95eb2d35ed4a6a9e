"""Run by test_ranks.py under mpiexec. A failed assertion aborts the job."""

import gc
import pickle
import resource
import threading
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import Mock, patch

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import precond
from precond import SubmatrixPreconditioner
from precond.parallel import collectives, schedules, windows
from precond.parallel.resources import core_count
from precond.parallel.schedules import SCHEDULES
from precond.submatrix.columns import pieces
from tests.cases import arrow, assert_identical, neumann, poisson, random_definite

comm = MPI.COMM_WORLD
last = comm.rank == comm.size - 1


def on_root(value):
    return value if comm.rank == 0 else None


def test_same_K():
    mixed = sp.block_diag([random_definite(300, 0.05), neumann(2), arrow(200)], format="csr")
    for A in mixed, random_definite(60, is_complex=True), sp.csr_array([[4.0]]), random_definite(2, 1.0):
        for options in (
            {},
            {"scale": True, "drop_tol": 0.02, "dtype": np.float32},
            {"method": "cholesky", "blocksize": np.arange(A.shape[0]) // 3},
            {"method": "cholesky", "pattern": "adaptive"},
        ):
            alone = SubmatrixPreconditioner(A, workers=1, **options)
            for schedule in SCHEDULES:
                M = SubmatrixPreconditioner(on_root(A), comm=comm, schedule=schedule, workers=1 + last, **options)
                assert_identical(M.K, alone.K)
                assert (M.info.ranks, M.info.regularised) == (comm.size, alone.info.regularised)
        assert_identical(SubmatrixPreconditioner(A, comm=comm).K, SubmatrixPreconditioner(A).K)


@contextmanager
def everything_shared():
    with patch.object(windows, "SHARED_FROM", 0), patch.object(schedules, "_POOLED_FROM", 0):
        yield


def file_behind(array):
    """The name of the file in memory that holds the array, or "" for the process's own memory."""
    for line in Path("/proc/self/maps").read_text().splitlines():
        first, stop = (int(address, 16) for address in line.split()[0].split("-"))
        if first <= array.ctypes.data < stop:
            return line.partition("/memfd:")[2]
    raise LookupError


def test_same_K_in_windows():
    with everything_shared():
        test_same_K()
        test_functions_update_and_pickle()
        test_rank_0_keeps_nothing_of_the_callers()
        test_an_error_on_one_rank_is_raised_on_all()


def test_a_node_holds_one_copy_and_no_rank_sees_anothers_changes():
    A, r = poisson(50, 50, 50), np.cos(np.arange(50**3))
    for options in {}, {"method": "cholesky", "pattern": "adaptive"}:
        alone = SubmatrixPreconditioner(A, workers=1, **options)
        M = SubmatrixPreconditioner(on_root(A), comm=comm, **options)
        assert_identical(M.K, alone.K)
        assert np.array_equal(M @ r, alone @ r)
        for array in M.K.data, M.K.indices, M.steps[1].matrix.values, M._matrix.csr.data:
            (name,) = set(comm.allgather(file_behind(array)))
            assert name.startswith("precond-")
    X = precond.inverse_root(on_root(A), 2, comm=comm)
    X.data *= 1 + comm.rank
    comm.Barrier()
    assert np.array_equal(X.data, (1 + comm.rank) * precond.inverse_root(A, 2, workers=1).data)
    del M, X, array
    gc.collect()
    assert "precond-" not in Path("/proc/self/maps").read_text()


def test_where_shared_memory_is_short_each_rank_has_its_own():
    A, limits = random_definite(200, 0.03), resource.getrlimit(resource.RLIMIT_FSIZE)
    refusals = [OSError("no room"), None] * 50  # The last rank cannot map every other window.

    def mapped(*arguments, real=windows.shared_memory.mapped):
        if last and (refusal := refusals.pop()):
            raise refusal
        return real(*arguments)

    for options in {}, {"method": "cholesky", "pattern": "adaptive"}:
        alone = SubmatrixPreconditioner(A, **options)
        with everything_shared():
            resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
            short = SubmatrixPreconditioner(on_root(A), comm=comm, **options)
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            with patch.object(windows.shared_memory, "mapped", mapped):
                mixed = SubmatrixPreconditioner(on_root(A), comm=comm, **options)
        assert not file_behind(short.K.data)
        for M in short, mixed:
            assert_identical(M.K, alone.K)
            assert np.array_equal(M @ np.ones(200), alone @ np.ones(200))


def test_a_slow_rank_of_a_node_leaves_its_share_to_the_others():
    mine = []
    with everything_shared(), schedules.shares(comm, "cost", np.arange(400), np.ones(400).copy) as shares:
        for share in shares:
            time.sleep(len(share) * (0.02 if last else 0.0005))
            mine += share.tolist()
    everyones = comm.allgather(mine)
    assert sorted(item for share in everyones for item in share) == list(range(400))
    assert len(everyones[-1]) < 400 / comm.size * 0.8


def test_make_preconditioner_gives_the_factor_of_one_process():
    plate = poisson(40, 40) @ poisson(40, 40)
    for A, solves in (plate, 1), (plate @ plate, 1000), (random_definite(60, is_complex=True), 1):
        alone = precond.make_preconditioner(A, method="factor", solves=solves)
        for given in on_root(A), A:
            M = precond.make_preconditioner(given, solves=solves, comm=comm)
            assert_identical(M.K, alone.K)
            assert (str(M), M.info.ranks) == (str(alone), comm.size)
    assert_identical(M.update(on_root(2 * A)).K, alone.update(2 * A).K)
    for error, message, options in [
        (precond.InputError, "cannot share", {"A": on_root(plate), "method": "direct"}),
        (precond.InputError, "same on every rank", {"A": plate, "solves": 1 + last}),
        (precond.TooLargeError, "max_memory", {"A": on_root(plate), "max_memory": 10}),
        (precond.NotPositiveDefiniteError, "definite", {"A": on_root(poisson(99) - 1.5 * sp.eye_array(99))}),
    ]:
        with pytest.raises(error, match=message):
            precond.make_preconditioner(comm=comm, **options)


def test_functions_update_and_pickle():
    A = random_definite(200, 0.03, condition=2)
    for function in (
        lambda A, **options: precond.inverse_root(A, 3, refine=1, **options),
        lambda A, **options: precond.matrix_power(A, 0.5, pattern=2, **options),
        lambda A, **options: precond.matrix_function(A, np.exp, **options),
    ):
        assert_identical(function(on_root(A), comm=comm), function(A))
    M = SubmatrixPreconditioner(on_root(A), comm=comm).update(on_root(2 * A))
    assert_identical(M.K, SubmatrixPreconditioner(2 * A).K)
    assert M.info.communication_time > 0
    assert M.info.workers <= max(core_count() // comm.size, 1)
    if last:
        assert_identical(pickle.loads(pickle.dumps(M)).update(A).K, SubmatrixPreconditioner(A).K)


def test_the_work_is_divided():
    seen = []
    precond.matrix_function(arrow(999)[1:, 1:], lambda x: seen.append(len(x)) or x, comm=comm, workers=1)
    assert sum(seen[1:]) == pytest.approx(3 * 998 / comm.size, rel=0.1)


def test_the_dynamic_schedule_feeds_the_others_while_rank_0_computes():
    # Sleeping stands for work that makes no MPI call, and does not depend on free cores.
    for costs in np.ones(400), np.where(np.arange(400) < 20, 50.0, 1.0):
        mine = []
        with schedules.shares(comm, "dynamic", np.arange(400), costs.copy) as shares:
            for share in shares:
                time.sleep(comm.size * 0.5 * costs[share].sum() / costs.sum())
                mine += share.tolist()
        everyones = comm.allgather(mine)
        assert sorted(item for share in everyones for item in share) == list(range(400))
        assert max(costs[share].sum() for share in everyones) < 1.3 * costs.sum() / comm.size


def test_no_mpi_call_runs_beside_the_counters_thread():
    class Watched:
        def __getattr__(self, name):
            beside.extend(name for thread in threading.enumerate() if "_serve" in thread.name)
            return getattr(comm, name)

    beside = []
    with schedules.shares(Watched(), "dynamic", np.arange(9), np.ones(9).copy) as shares:
        time.sleep(0.05 * bool(comm.rank))  # The thread lives until the other ranks have finished.
        list(shares)
    assert beside == []


def test_the_dynamic_schedule_does_without_threads():
    A = random_definite(50)
    for name, stand_in in ("available", lambda comm: False), ("threading.Thread.start", Mock(side_effect=RuntimeError)):
        with patch(f"precond.parallel.tickets.{name}", stand_in):
            M = SubmatrixPreconditioner(on_root(A), comm=comm, schedule="dynamic", workers=1)
        assert_identical(M.K, SubmatrixPreconditioner(A).K)


def test_the_divided_check_finds_what_the_whole_one_does():
    def outcome(A, **options):
        try:
            return SubmatrixPreconditioner(A, **options).K.toarray().tolist()
        except precond.InputError as error:
            return type(error), str(error)

    rng = np.random.default_rng(0)
    for trial in range(60):
        A = random_definite(12, 0.3, is_complex=trial % 5 == 0).toarray()
        i, j = rng.integers(12, size=2)
        A[i, j] = [0, np.nan, -A[i, j], A[i, j] + 1e-13, np.inf, A[i, j]][trial % 6]
        A = rng.choice([sp.csr_array, sp.csc_array, sp.coo_array])(A)
        if trial % 7 == 0 and A.format != "coo":
            A.indices[:2], A.data[:2] = A.indices[1::-1].copy(), A.data[1::-1].copy()
        assert outcome(on_root(A), comm=comm) == outcome(A)
    for A in sp.csr_array((0, 0)), sp.csr_array((3, 3)), sp.csc_array(np.ones((2, 3))):
        assert outcome(on_root(A), comm=comm) == outcome(A)


def test_rank_0_keeps_nothing_of_the_callers():
    A = random_definite(30)
    M = SubmatrixPreconditioner(on_root(A), comm=comm)
    before = M.split() @ np.ones(30)
    A.data[:], A.indices[:] = 0, 0
    assert np.array_equal(M.split() @ np.ones(30), before)


def test_messages_in_pieces():
    A, collectives.MAX_COUNT = random_definite(50), 64
    assert_identical(SubmatrixPreconditioner(on_root(A), comm=comm).K, SubmatrixPreconditioner(A).K)
    collectives.MAX_COUNT = 2**31 - 1


def test_columns_exchanged_in_many_rounds():
    with pytest.MonkeyPatch.context() as patcher:
        patcher.setattr(pieces, "_ROUND", 3)
        patcher.setattr(pieces, "_LEAST_SHARE", 30)
        for A in random_definite(2), random_definite(20, is_complex=True):
            assert_identical(SubmatrixPreconditioner(A, comm=comm).K, SubmatrixPreconditioner(A).K)


def test_an_error_on_one_rank_is_raised_on_all():
    A = random_definite(200, 0.03)
    indefinite = sp.block_diag([A, [[1.0, 2.0], [2.0, 1.0]]])

    def fails_on_last(x):
        return 1 / 0 if last and len(x) != 200 else x

    for schedule in SCHEDULES:
        with pytest.raises(precond.NotPositiveDefiniteError, match="column 200"):
            SubmatrixPreconditioner(on_root(indefinite), comm=comm, schedule=schedule)
    for error, message, arguments in [
        (precond.NotSymmetricError, "triangle", {"A": on_root(sp.tril(A))}),
        (precond.NotSymmetricError, "triangle", {"A": sp.tril(A) if last else A}),
        (ValueError, "differs", {"A": 2 * A if last else A}),
        (TypeError, "NoneType", {"A": A if last else None}),
        (ValueError, "workers", {"A": A, "workers": 1 - last}),
        (ValueError, "same on every rank", {"A": A, "scale": last}),
    ]:
        with pytest.raises(error, match=message):
            SubmatrixPreconditioner(comm=comm, **arguments)
    with pytest.raises(ZeroDivisionError):
        precond.matrix_function(A, fails_on_last, comm=comm)
    with pytest.raises(ValueError, match="same on every rank"):
        precond.inverse_root(A, 2 + last, comm=comm)
    with warnings.catch_warnings():
        warnings.simplefilter("error" if last else "ignore")
        with pytest.raises(precond.PrecondWarning):
            SubmatrixPreconditioner(A, max_size=2, comm=comm)


for name, test in list(globals().items()):
    if name.startswith("test_"):
        test()
if comm.allreduce(1) == comm.size and comm.rank == 0:
    print("all ranks passed")
