import ctypes.util
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

from precond.parallel import resources
from precond.parallel.threads import Queue, interruptible, serial_blas

PINNED = """
import ctypes, os, sys
from precond.parallel import resources, threads
cores = set(map(int, sys.argv[1:]))
os.sched_setaffinity(0, cores)
ctypes.CDLL("libgomp.so.1")
pinned = os.sched_getaffinity(0)
assert len(pinned) == 1 and resources.job_cores() == cores
assert threads.start(os.sched_getaffinity, 0)[0].result() == cores
assert threads.interruptible(lambda: os.sched_getaffinity(0)) == cores
assert os.sched_getaffinity(0) == pinned
"""


@pytest.mark.parametrize(
    ("limit", "workers"), [("1", 1), (" 3 ", 3), ("2,4", 2), ("99", 8), ("0", 8), ("", 8), ("many", 8), ("-1", 8)]
)
def test_the_default_observes_omp_num_threads(limit, workers, monkeypatch):
    monkeypatch.setattr(resources, "core_count", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert resources.default_workers() == workers
    assert resources.default_workers(2) == min(workers, 2)


@pytest.mark.parametrize(
    ("variable", "value", "count"),
    [("OMP_PROC_BIND", "true", 2), ("OMP_PLACES", "threads", 2), ("OMP_PROC_BIND", "true", 1)],
)
def test_our_threads_leave_openmps_pin_but_not_the_launchers(variable, value, count):
    if sys.platform != "linux" or not ctypes.util.find_library("gomp") or len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs GNU OpenMP and two cores")
    cores = map(str, sorted(os.sched_getaffinity(0))[-count:])
    subprocess.run([sys.executable, "-c", PINNED, *cores], env=os.environ | {variable: value}, check=True)


def test_blas_is_limited_from_any_thread_and_restored():
    def counts():
        return {library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"}

    def counts_inside():
        with serial_blas():
            return counts()

    if not counts():
        pytest.skip("this BLAS takes no limit")
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = counts()
        assert pool.submit(counts_inside).result() == counts_inside() == {1}
        assert counts() == before


@pytest.mark.parametrize("size", [1, 2, 4])
def test_a_queue_runs_each_job_once_on_no_more_threads_than_its_size(size):
    queue, running, seen = Queue(size), [], []

    def job(k):
        running.append(k)
        time.sleep(0.002)
        seen.append(len(running))
        running.remove(k)
        return k

    later = [queue.later(10**6, lambda k=k: job(k)) for k in range(6)]
    assert queue.run(lambda: job, range(6, 30)) == list(range(6, 30))
    assert queue.collect(later) == list(range(6))
    assert len(seen) == 30
    assert min(size, 2) <= max(seen) <= size


def test_a_job_left_for_later_raises_where_it_is_collected():
    with pytest.raises(ZeroDivisionError):
        Queue(2).later(10**6, lambda: 1 / 0)()


def test_a_long_call_does_without_a_thread(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert interruptible(lambda: 7) == 7


def test_whoever_collects_helps_a_job_that_is_still_running():
    queue, has_begun, both = Queue(2), threading.Event(), threading.Barrier(2, timeout=20)

    def job():
        has_begun.set()
        return sorted(queue.run(lambda: lambda _: both.wait(), range(2)))

    later = queue.later(10**6, job)
    has_begun.wait()
    assert queue.collect([later]) == [[0, 1]]
