"""The libraries that factorise, under Ctrl-C, forks and limits. Each program has a process of its own."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from scipy.sparse.linalg import splu

import precond
from precond.inputs import check_matrix
from precond.operators.direct import Graph, superlu
from tests.cases import matrices, poisson
from tests.support import ROOT

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and its accounts of memory")

START = """
import gc, os, resource, signal, sys, threading, time
import numpy as np, psutil, precond.operators.direct
from tests.cases import poisson
signal.alarm(100)
precond.operators.direct.Graph.is_banded = precond.operators.direct.Graph.may_be_simplicial = False

def leave(megabytes):
    limit = psutil.Process().memory_info().vms + (megabytes << 20)
    resource.setrlimit(resource.RLIMIT_AS, (limit, resource.RLIM_INFINITY))

def in_child(function, *arguments):
    if not (child := os.fork()):
        signal.alarm(30)
        function(*arguments)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0, arguments

A, x = poisson(150, 150), np.cos(np.arange(150**2))
"""


KEPT = """
import ctypes, warnings, scipy.sparse as sp
warnings.filterwarnings("ignore", ".*fork")
sys.modules["rslab"] = None
def resident():
    gc.collect(), time.sleep(0.2), ctypes.CDLL(None).malloc_trim(0)
    return psutil.Process().memory_info().rss

A = A + sp.eye_array(150**2, k=2)
precond.spsolve(A, x)
before, threads = resident(), threading.active_count()
kept = [precond.factorized(A) for _ in range(3)]
held = resident() - before
in_child(lambda: np.testing.assert_allclose(kept[0](A @ x), x, atol=1e-9))
kept.clear()
assert resident() - before < held / 4 and threading.active_count() == threads
still_there = precond.factorized(A)
"""


@pytest.fixture
def one_heap(monkeypatch):
    """glibc gives threads heaps of their own, whose freed ends `malloc_trim` keeps. How many depends on timing."""
    monkeypatch.setenv("MALLOC_ARENA_MAX", "1")


def run(program):
    done = subprocess.run([sys.executable, "-c", START + program], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout


@on_linux
def test_rslab_gives_back_the_address_space_of_its_threads():
    pytest.importorskip("rslab")
    run("""
leave(3000)
M = precond.DirectPreconditioner(A, workers=2)
assert M.factorisation.analysis.name == "rslab" and np.allclose(M @ (A @ x), x)
np.empty(2300 << 20, np.uint8)
""")


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("prelude", ["", "precond.DirectPreconditioner(A) @ x", "sys.modules['rslab'] = None"])
def test_under_any_limit_a_factorisation_finishes_or_raises(prelude):
    outcomes = run(f"""
{prelude}
def attempt(megabytes):
    leave(megabytes)
    try:
        M = precond.DirectPreconditioner(A)
        assert np.allclose(M @ (A @ x), x)
        print("solved", flush=True)
    except MemoryError:
        print("refused", flush=True)

for megabytes in 20, 100, 200, 300, 500, 1030, 1100, 1200, 1400, 2200:  # rslab's stacks take 1024 each
    in_child(attempt, megabytes)
""").split()
    assert outcomes[0] == "refused"
    assert set(outcomes[4:]) == {"solved"}


@on_linux
@pytest.mark.parametrize("megabytes", [900, 3000])
def test_under_a_limit_a_forked_child_uses_what_it_inherits(megabytes):
    run(f"""
leave({megabytes})
M = precond.DirectPreconditioner(A)
y = M @ x
in_child(lambda: np.testing.assert_allclose(M @ x, y, atol=1e-9))
""")


@on_linux
@pytest.mark.parametrize("phase", ["analyze", "factor", "gstrf"])
def test_a_program_exits_cleanly_after_ctrl_c_in_a_library(phase):
    pytest.importorskip("rslab")
    run(f"""
from precond.operators.direct import rslab_calls
rslab_calls._LONG = 0
if "{phase}" == "gstrf":
    sys.modules["rslab"] = None
def interrupt(frame, event, function):
    if event == "c_call" and function.__name__.startswith("{phase}"):
        threading.Timer(0.002, os.kill, (os.getpid(), signal.SIGINT)).start()
threading.setprofile(interrupt)
try:
    precond.DirectPreconditioner(poisson(24, 24, 24))
except KeyboardInterrupt:
    class Late:  # keeps the interpreter ending for longer than the call lasts
        def __del__(self, sleep=time.sleep):
            sleep(0.5)
    late = Late()
else:
    sys.exit("not interrupted")
""")


@on_linux
@pytest.mark.usefixtures("one_heap")
def test_superlu_keeps_one_copy_of_its_factors_and_frees_it_from_any_thread():
    run("""
import ctypes
from scipy.sparse.linalg import splu
sys.modules["rslab"] = None
def resident():
    gc.collect(), ctypes.CDLL(None).malloc_trim(0)
    return psutil.Process().memory_info().rss

precond.DirectPreconditioner(A)
before, kept = resident(), []
for _ in range(3):
    maker = threading.Thread(target=lambda: kept.append(precond.DirectPreconditioner(A)))
    maker.start(), maker.join()
held = resident() - before
kept.clear()
assert resident() - before < held / 4
assert held < 3 * 1.2 * (12 * splu(A.tocsc(), "MMD_AT_PLUS_A").nnz + 30 * A.nnz)
""")


@on_linux
@pytest.mark.usefixtures("one_heap")
def test_the_thread_that_keeps_a_long_lu_frees_it_and_lets_the_program_end():
    done = subprocess.run([sys.executable, "-c", START + KEPT], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


MANY_CORES = """#define _GNU_SOURCE
#include <sched.h>
int sched_getaffinity(pid_t process, size_t size, cpu_set_t *cores) {
    CPU_ZERO_S(size, cores);
    for (int k = 0; k < 128; k++) CPU_SET_S(k, size, cores);
    return 0;
}"""


@on_linux
@pytest.mark.parametrize("workers", [1, 128])
def test_what_fits_does_not_depend_on_the_machines_cores(tmp_path, monkeypatch, workers):
    pytest.importorskip("rslab")
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler, to pretend that there are 128 cores")
    shim = tmp_path / "cores.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", shim], input=MANY_CORES, text=True, check=True)
    for name, value in {"LD_PRELOAD": shim, "OPENBLAS_NUM_THREADS": 1, "RAYON_NUM_THREADS": 1}.items():
        monkeypatch.setenv(name, str(value))
    run(f"""
import scipy.sparse as sp
assert len(os.sched_getaffinity(0)) >= 64  # Python asks for no more at first.
A, x = poisson(22, 22, 22), np.cos(np.arange(22**3))
result = precond.solve(A, A @ x, method="direct", max_memory=200e6, workers={workers})
assert "rslab" in result.method and np.allclose(result.x, x)
A = A - 0.5 * sp.eye_array(22**3)
assert np.allclose(precond.spsolve(A, A @ x, max_memory=200e6, workers={workers}), x)
""")


@pytest.mark.parametrize(("limit", "message"), [("_MOST_ENTRIES", "takes 900 at most"), ("MOST_FILL", "over 900")])
def test_what_superlu_cannot_count_is_refused(limit, message, monkeypatch):
    monkeypatch.setattr(Graph, "is_banded", False)
    monkeypatch.setattr(Graph, "may_be_simplicial", False)
    monkeypatch.setitem(sys.modules, "rslab", None)
    monkeypatch.setattr(superlu, limit, 900)
    with pytest.raises(precond.TooLargeError, match=message):
        precond.DirectPreconditioner(poisson(20, 20))


@given(A=matrices(40))
def test_superlus_fill_is_counted_beforehand(A):
    real = Graph(check_matrix(A)).real
    place = splu(sp.csc_array(real.csr), **superlu._OPTIONS).perm_c
    filled = sp.csr_array((np.ones(real.csr.nnz, bool), real.csr.indices, real.csr.indptr)).toarray()
    filled = filled[np.ix_(place.argsort(), place.argsort())]
    for k in range(real.n):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k, k:])
    counts = np.tril(filled).sum(axis=0)
    assert superlu._count(real, 10**9) == (counts.sum(), (counts**2).sum())
