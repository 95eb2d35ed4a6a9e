"""Short runs in quick succession, as SciPy's solvers ask for them."""

import time
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest
import scipy.sparse as sp

from experiments.matrices.problems import poisson
from precond import SubmatrixPreconditioner
from precond.operators import program, standing
from precond.parallel import threads

A = sp.csr_array(poisson(91, 89))
X = np.random.default_rng(0).standard_normal((100, A.shape[0]))


@pytest.fixture
def followers(monkeypatch):
    """Those that are started. They come however few or busy the cores are."""
    started, start = [], threads.start
    monkeypatch.setattr(threads, "start", lambda *job: started.extend(new := start(*job)) or new)
    monkeypatch.setattr(program, "core_count", lambda: 3)
    monkeypatch.setattr(standing, "_PATIENCE", 20_000_000)
    monkeypatch.setattr(standing._contention, "usable", lambda size: size)
    yield started
    assert not wait(started, timeout=30).not_done
    assert not any(follower.exception() for follower in started)


@pytest.mark.parametrize("twist", [0, 0.1j])
def test_followers_change_no_bit_and_leave_by_themselves(followers, twist):
    upper = twist * sp.eye_array(A.shape[0], k=1)
    alone, M = (SubmatrixPreconditioner(A + sp.eye_array(A.shape[0]) + upper - upper.T, workers=k) for k in (1, 3))
    followers.clear()
    results = [M.matvec(x) for x in X]
    assert followers
    assert np.array_equal(results, [alone.matvec(x) for x in X])
    np.testing.assert_allclose(results, (M.K @ (M.K.conj().T @ X.T)).T, atol=1e-13)


def test_calls_that_are_far_apart_wake_nobody(followers, monkeypatch):
    monkeypatch.setattr(standing, "_PATIENCE", 100_000)
    M = SubmatrixPreconditioner(A, workers=3)
    followers.clear()
    for x in X[:60]:
        M.matvec(x)
        time.sleep(2e-4)
    assert not followers


@pytest.mark.usefixtures("followers")
def test_several_threads_may_apply_one_operator():
    M = SubmatrixPreconditioner(A, workers=2)
    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(list(pool.map(M.matvec, X)), [M.matvec(x) for x in X])
