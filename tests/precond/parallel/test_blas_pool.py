"""`M @ r` on the threads of NumPy's OpenBLAS."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from precond import MultilevelPreconditioner, SubmatrixPreconditioner
from precond.kernels import team
from precond.operators import program
from precond.parallel import blas_pool
from tests.cases import assert_close, poisson

A = poisson(110, 101)
X = np.random.default_rng(0).standard_normal((20, A.shape[0]))


@pytest.fixture
def borrowed(monkeypatch):
    """The number of threads in each call that went to the pool, which has three."""
    ours = [each for each in threadpool_info() if each["internal_api"] == "openblas" and "numpy" in each["filepath"]]
    if not ours or ours[0]["threading_layer"] != "pthreads" or not ours[0]["filepath"].endswith(".so"):
        pytest.skip("NumPy does not bring an OpenBLAS on POSIX threads")
    sizes, call = [], team.run.side_by_side
    monkeypatch.setattr(program, "core_count", lambda: 3)
    with threadpool_limits(3), patch.object(team.run, "side_by_side") as watched:
        watched.side_effect = lambda pool, calls: sizes.append(len(calls)) or call(pool, calls)
        yield sizes


@pytest.mark.parametrize("kind", [SubmatrixPreconditioner, MultilevelPreconditioner])
def test_borrowed_threads_change_no_bit(borrowed, kind):
    alone, M = (kind(A, workers=workers) for workers in (1, 3))
    assert np.array_equal([M @ x for x in X], [alone @ x for x in X])
    assert borrowed == [3] * len(X)
    assert_close(M @ (1j * X[0]), 1j * (M @ X.T)[:, 0], 1e-6)


def test_a_limit_on_blas_is_kept(borrowed):
    M = SubmatrixPreconditioner(A, workers=2)
    with threadpool_limits(1):
        assert_close(M @ X[0], M.K @ (M.K.T @ X[0]), 1e-13)
    assert not borrowed
    M @ X[0]
    assert borrowed == [2]


def test_without_a_pool_our_own_threads_serve(monkeypatch):
    monkeypatch.setattr(blas_pool, "_pool", lambda: None)
    M = SubmatrixPreconditioner(A)
    assert_close(M @ X[0], M.K @ (M.K.T @ X[0]), 1e-13)


def test_threads_share_an_operator_beside_calls_of_blas(borrowed):
    M = SubmatrixPreconditioner(A, workers=2)
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda x: (M @ x, x @ x)[0], X))
    assert borrowed
    assert np.array_equal(together, [M @ x for x in X])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_waits_for_a_product_and_the_child_has_a_pool_too(borrowed):
    M, done = SubmatrixPreconditioner(A, workers=2), threading.Event()
    expected = M @ X[0]

    def apply_all_the_time():
        while not done.is_set():
            M @ X[1]

    def check():
        assert np.array_equal(M @ X[0], expected)

    with ThreadPoolExecutor(1) as pool:
        busy = pool.submit(apply_all_the_time)
        try:
            for _ in range(5):
                (child := multiprocessing.get_context("fork").Process(target=check, daemon=True)).start()
                child.join(60)
                assert child.exitcode == 0
        finally:
            done.set()
        busy.result()
