"""The library with the calls of POSIX taken away. No real Windows or macOS takes part."""

import re
import signal
import subprocess
import sys

import pytest

from tests.support import ROOT

# The dependencies have their own branches for each system, so they are imported first.
WITHOUT_POSIX = """
import ctypes, os, runpy, signal, sys, tempfile, time
import numpy, psutil, scipy.io, scipy.sparse.linalg, threadpoolctl
for name in dir(os):
    if name.startswith(("sched_", "fork", "register_at_fork", "O_TMPFILE", "getuid", "geteuid", "killpg")):
        delattr(os, name)
for name in dir(time):
    if name.startswith(("CLOCK_", "clock_")):
        delattr(time, name)
for name in ("resource", "fcntl", "pwd", "grp", "termios"):
    sys.modules[name] = None
tempfile._O_TMPFILE_WORKS = False
del psutil.Process.cpu_affinity
def library(name):
    raise TypeError("a library needs a name here")
ctypes.PyDLL = library

import precond
from precond.cli import main
from precond.parallel import resources
assert resources.available_memory() > 0 and resources.core_count() >= 1
A = runpy.run_path(sys.argv[1])["A"]
M = precond.SubmatrixPreconditioner(scipy.sparse.kron(scipy.sparse.eye_array(50), A), workers=2)
assert 0 < M.info.dense_time < 60
M.save("M.npz")
assert precond.load("M.npz").shape == M.shape
assert main("solve A.mtx --rhs b.csv --rtol 1e-10 -o x.npy".split()) == 0
assert abs(numpy.load("x.npy") - 1).max() < 1e-6
"""
# As site customisation: Ctrl-C at the moment when NumPy is first imported.
CTRL_C = """
import signal, sys
sys.addaudithook(lambda event, details: event == "import" and details[0] == "numpy" and signal.raise_signal(2))
"""


def test_the_main_job_runs_without_posix(tmp_path):
    command = [sys.executable, "-c", WITHOUT_POSIX, ROOT / ".ci/main_job.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_only_one_package_calls_the_platform():
    calls = r"\bos\.(sched_|fork|register_at_fork|gete?uid|O_TMPFILE|sysconf|uname|getloadavg)|DLL\(None|CLOCK_[A-Z]"
    calls += r"|^\s*import (resource|fcntl|pwd|termios)|\bSIG(?!INT|TERM)[A-Z]{3,4}\b|time\.clock_|pthread_"
    sources = [path for path in ROOT.glob("precond/**/*.py") if path.parent.name != "system"]
    assert len(sources) > 50
    assert [path.name for path in sources if re.search(calls, path.read_text(), re.MULTILINE)] == []


@pytest.mark.parametrize(
    "start", [["-m", "precond"], ["bin/precond"], ["-c", "from precond import solve"]], ids=" ".join
)
def test_ctrl_c_during_the_import(tmp_path, monkeypatch, start):
    (tmp_path / "sitecustomize.py").write_text(CTRL_C)
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/precond").write_text("from precond.cli import main\nmain()\n")
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}:{ROOT}")
    done = subprocess.run([sys.executable, *start, "info", "A"], cwd=tmp_path, capture_output=True, check=False)
    if start[0] == "-c":  # A program that imports the library keeps its own Ctrl-C.
        assert (done.returncode, done.stderr.splitlines()[-1]) == (-signal.SIGINT, b"KeyboardInterrupt")
    else:
        assert (done.returncode, done.stderr) == (130, b"precond: error: interrupted\n")
