"""max_memory bounds what a solve takes beyond CG with the diagonal, or the stage is refused before it takes more."""

import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import precond
from precond.kernels.lanes import WIDTH
from tests.cases import poisson
from tests.support import ROOT


def with_phases(A):
    upper = sp.triu(A, 1) * np.exp(0.1j)
    return sp.csr_array(upper + upper.conj().T + sp.diags_array(A.diagonal()))


def peak(function):
    """Its most bytes in arrays, and whether it was admitted."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1], True
    except precond.TooLargeError:
        return tracemalloc.get_traced_memory()[1], False
    finally:
        tracemalloc.stop()


def assert_bounded(run, method, vector_bytes, least=1e5, most=3e7):
    """Narrow down the least limit that admits the method, since that is where it is tightest."""
    for each in ("factor", "multilevel", "auto") if method == "auto" else (method,):
        run(each, None)  # Modules load.
    plain = peak(lambda: run("jacobi", None))[0] + vector_bytes * (method == "auto")  # from the last checkpoint
    limits = np.geomspace(least, most, 6).tolist() if method == "auto" else None
    assert limits or peak(lambda: run(method, most))[1]
    for _ in range(6):
        limit = limits.pop() if limits else (least * most) ** 0.5
        taken, is_admitted = peak(partial(run, method, limit))
        assert taken - plain < 1.2 * limit + 1e5
        least, most = (least, limit) if is_admitted else (limit, most)


@pytest.mark.parametrize("method", ["factor", "multilevel", "direct", "auto"])
@pytest.mark.parametrize("kind", ["real", "complex b", "complex"])
@pytest.mark.parametrize("columns", [1, 4])
def test_it_bounds_the_arrays_of_every_stage(method, kind, columns):
    A = poisson(24, 200) if method == "direct" else poisson(70, 70)
    b = np.random.default_rng(0).random((A.shape[0], columns)) * (1 if kind == "real" else 1 + 1j)
    A = with_phases(A) if kind == "complex" else A

    def run(method, limit):
        precond.solve(A, b, method=method, max_memory=limit, maxiter=60)

    assert_bounded(run, method, b[:, 0].nbytes * (WIDTH if columns > 1 else 1))


@pytest.mark.parametrize("method", ["factor", "multilevel", "direct"])
def test_a_renewal_takes_the_place_of_the_old_preconditioner(method):
    A, x = poisson(60, 80), np.cos(np.arange(4800))
    scales = [sp.diags_array(np.random.default_rng(k).uniform(0.1, 1, 4800)) for k in range(3)]
    matrices, limit = [sp.csr_array(D @ A @ D) for D in scales], 2e5

    def run(method, limit):
        S = precond.Solver(matrices[0], method=method, max_memory=limit, rtol=1e-10)
        for A in matrices:
            assert np.allclose(S.update(A) @ (A @ x), x, atol=1e-5)

    while not all(peak(partial(precond.solve, A, x, method=method, max_memory=limit, maxiter=1))[1] for A in matrices):
        limit *= 1.3
    run(method, None)  # Modules load.
    taken, is_admitted = peak(lambda: run(method, 1.2 * limit))
    assert is_admitted
    assert taken - peak(lambda: run("jacobi", None))[0] < 1.2 * 1.2 * limit


def test_columns_go_singly_where_a_blocks_copies_do_not_fit():
    A, X = with_phases(poisson(70, 70)), np.random.default_rng(0).random((4900, 5))
    assert np.allclose(precond.solve(A, A @ X, method="factor", max_memory=7e6, rtol=1e-10).x, X, atol=1e-6)


RESIDENT = """
import ctypes, os, sys, numpy as np, precond
from tests.cases import poisson
def status(key):
    return 1024 * int(next(line for line in open("/proc/self/status") if line.startswith(key)).split()[1])

if sys.argv[1] == "SuperLU":
    sys.modules["rslab"] = None
precond.solve(poisson(9), np.ones(9), method="direct")
precond.operators.direct.Graph.is_banded = precond.operators.direct.Graph.may_be_simplicial = False
A = poisson(*map(int, sys.argv[2:]))
b, limit = np.ones(A.shape[0]), 20e6
while limit < 1e9:
    if not (child := os.fork()):
        precond.solve(A, b, method="jacobi", maxiter=30)
        if sys.argv[1] == "rslab":
            import rslab
        open("/proc/self/clear_refs", "w").write("5")
        before, method = status("VmRSS"), ""
        try:
            method = precond.solve(A, b, method="direct", max_memory=limit).method
        except precond.TooLargeError:
            pass
        print((status("VmHWM") - before) / limit, method, flush=True)
        os._exit(sys.argv[1] in method)
    limit *= 100 if os.waitpid(child, 0)[1] else 1.25
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's account of the peak")
@pytest.mark.parametrize("library", ["rslab", "SuperLU"])
@pytest.mark.parametrize("sides", [("250", "250"), ("24", "24", "24")])
def test_it_bounds_what_the_libraries_take(library, sides):
    if library == "rslab":
        pytest.importorskip("rslab")
    run = subprocess.run([sys.executable, "-c", RESIDENT, library, *sides], cwd=ROOT, capture_output=True, text=True)
    shares = [float(line.split()[0]) for line in run.stdout.splitlines()]
    assert library in run.stdout, run.stderr
    assert 0.5 < max(shares) < 1.2, run.stdout
