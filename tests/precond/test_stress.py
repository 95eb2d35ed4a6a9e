"""Copies, forks, threads, interrupts and unfriendly installations."""

import copy
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse.linalg import splu

from experiments.harness.installed import copy_as_installed
from precond import MultilevelPreconditioner, Solver, SubmatrixPreconditioner, solve
from precond.kernels import cg, team
from precond.operators import program
from precond.parallel import threads
from tests.cases import assert_close, poisson
from tests.support import ROOT

A = poisson(260, 260)  # large enough for every threaded path
b = np.ones(A.shape[0])
both_kinds = pytest.mark.parametrize("kind", [SubmatrixPreconditioner, MultilevelPreconditioner])


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=200, check=False, **options
    )


@both_kinds
def test_copies_outlive_the_original(kind):
    M = kind(A)
    expected, copies = M @ b, [copy.deepcopy(M), pickle.loads(pickle.dumps(M)), copy.copy(M)]
    del M
    np.full(10**7, np.nan)
    assert all(np.array_equal(other @ b, expected) for other in copies)


def apply_and_solve(M):
    return M @ b, solve(A, b, SubmatrixPreconditioner(A, workers=2), workers=2).x


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_pool_after_use():
    M = MultilevelPreconditioner(A, workers=2)
    expected = apply_and_solve(M)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        results = pool.map_async(apply_and_solve, [M] * 3).get(120)
    np.testing.assert_equal(results, [expected] * 3)


@both_kinds
def test_threads_share_one_M(kind):
    M, vectors = kind(A, workers=2), np.random.default_rng(0).random((6, len(b)))

    def use(r):
        return M @ r, solve(A, r, M, maxiter=20).x, kind(A, workers=2) @ r

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_equal(list(pool.map(use, vectors)), list(map(use, vectors)))


@pytest.mark.parametrize(
    "job",
    [
        "SubmatrixPreconditioner(A, pattern=P)",
        "SubmatrixPreconditioner(A, 'cholesky', 'adaptive', strength=5)",
        "solve(A, np.random.rand(n), JacobiPreconditioner(np.geomspace(1, 1e9, n), 2), rtol=0)",
        "solve(poisson(*[side // 8] * 3), np.ones((side // 8) ** 3), method='direct')",
        "solve(two_way_layout(2 * n, side // 3), np.arange(2 * n) % 3.0, method='direct')",
        "IncompleteCholeskyPreconditioner(np.eye(10 * side) + 1)",
        "factorized(A + sp.eye_array(n, k=2 * side), 'NATURAL').L",
        "matrix_function(A[:4000, :4000], np.exp, blocksize=4000)",
    ],
)
def test_ctrl_c_stops_a_long_job(job):
    code = f"""
import numpy as np, scipy.sparse as sp
from precond import *
from precond.operators.jacobi import JacobiPreconditioner
from experiments.matrices.problems import two_way_layout
from tests.cases import poisson
for side in 12, 500:
    A, n = poisson(side, side), side**2
    P = sp.diags_array([1.0] * 75, offsets=range(-37, 38), shape=(n, n)) if "P)" in {job!r} else None
    if side > 12:
        print("ready", flush=True)
    while True:
        {job}
        if side == 12:
            break
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            assert child.stdout.readline() == b"ready\n", child.stderr.read()
            time.sleep(1.5)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=5)[1]
        finally:
            child.kill()


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_within_one_long_step_cancels_it_and_the_solver_serves_again(monkeypatch, workers):
    solver, expected = Solver(A, method="multilevel", rtol=1e-10, workers=workers), splu(A.tocsc()).solve(b)
    monkeypatch.setattr(program, "_LONG_RUN", 0)
    iterate, ended = cg.iterate, []

    def interrupted(frame, *rest):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        while not frame.mailbox[team._CANCELLED]:
            time.sleep(0.001)
        before = frame.arena.copy()
        iterate(frame, *rest)
        ended.append(np.array_equal(before, frame.arena, equal_nan=True))

    with monkeypatch.context() as patch:
        patch.setattr(cg, "iterate", lambda *given: time.sleep(0.05) or interrupted(*given))
        with pytest.raises(KeyboardInterrupt):
            solver.solve(b)
    assert ended == [True]
    assert_close(solver.solve(b).x, expected, 1e-8)


def test_it_works_with_nowhere_to_write_and_without_optional_libraries(tmp_path):
    # Files in the place of folders stop even root from writing a cache.
    copy_as_installed(tmp_path)
    for folder in {source.parent for source in tmp_path.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    code = """
import sys
sys.modules.update(mpi4py=None, pyamg=None, matplotlib=None, numba=None, llvmlite=None)
import precond
print(precond.__file__, precond.SubmatrixPreconditioner([[4.0]], "cholesky").K[0, 0])
"""
    run = python(code, cwd=tmp_path, env=os.environ | {"HOME": str(tmp_path / "home"), "PRECOND_CHECK_BOUNDS": "0"})
    assert run.stdout.split() == [str(tmp_path / "precond" / "__init__.py"), "0.5"], run.stderr


@pytest.mark.parametrize("grid", [(200_000,), (450, 450), (60, 60, 60)])
def test_the_set_up_needs_at_most_four_times_the_matrix(grid):
    matrix = poisson(*grid)
    SubmatrixPreconditioner(poisson(4))
    tracemalloc.start()
    SubmatrixPreconditioner(matrix, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 4 * (matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="only Linux has affinities")
def test_a_thread_that_steps_aside_keeps_its_cores(monkeypatch):
    monkeypatch.setattr(threads.system, "current_core", lambda: min(os.sched_getaffinity(0)))
    (helper,) = threads.start(os.sched_getaffinity, 0)
    assert helper.result() == os.sched_getaffinity(0)
