"""The command as a real process, alone and under mpiexec."""

import json
import os
import pty
import signal
import subprocess
import sys
import termios
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import precond
from tests.support import mpiexec

# The command, but the process that writes sends a signal in the middle of the file, to the rank named.
SIGNALLED = """
import os, sys, time
from precond.cli import main
from precond.files import write
from precond.parallel.launch import world
pids = world().allgather(os.getpid()) if world() else [os.getpid()]
def half(stream, result):
    stream.write(b"half")
    stream.flush()
    os.kill(pids[int(sys.argv[1])], int(sys.argv[2]))
    time.sleep(100)
write._MATRIX_WRITERS[".mtx"] = half
sys.exit(main(sys.argv[3:]))
"""
DIES_IN_SET_UP = """
import os, signal, sys
from precond.cli import main
from precond.submatrix.columns.runner import Runner
from precond.parallel.launch import world
if world().rank == 1:
    Runner.run = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
sys.exit(main(sys.argv[1:]))
"""
DISK_FILLS = """
import resource, sys
from precond.cli import main
from precond.files import write
from precond.cli import job
def limited(*arguments):
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
    write.write_result(*arguments)
job.write_result = limited
sys.exit(main(sys.argv[1:]))
"""
BOUND = """
import os, sys
from precond.cli import main
from precond.parallel.launch import world
os.sched_setaffinity(0, {int(sys.argv[1 + world().rank])})
code = main(sys.argv[3:])
world().rank or print("cores", sorted(os.sched_getaffinity(0)))
sys.exit(code)
"""
ROOT_COMMAND = ("root", "A.mtx", "-p", "2", "-o", "X.mtx")


def python(*arguments, **options):
    options.setdefault("stderr", subprocess.PIPE)
    return subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True, **options)


def on_ranks(*arguments):
    return mpiexec(2, *arguments, cwd=Path.cwd())


def only_the_old_output_is_there():
    return sorted(os.listdir()) == ["A.mtx", "X.mtx"] and Path("X.mtx").read_text() == "old"


def test_progress_shows_on_a_terminal(A):
    terminal, line = pty.openpty()
    termios.tcsetwinsize(line, (24, 80))
    process = python("-m", "precond", "solve", "A.mtx", "--json", stderr=line)
    os.close(line)
    shown = b""
    with suppress(OSError), open(terminal, "rb", buffering=0) as screen:
        while block := screen.read(4096):
            shown += block
    assert json.loads(process.communicate()[0])["converged"]
    assert b"reading A.mtx" in shown
    assert b"iterations" in shown


@pytest.mark.slow
def test_ctrl_c_in_a_long_solve(A):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(500_000, 500_000))
    sp.save_npz("long.npz", line, compressed=False)
    process = python("-m", "precond", "solve", "long.npz", "--method", "submatrix", "--progress", "-o", "x.npy")
    try:
        shown = ""
        while not shown.endswith("0 iterations"):
            shown += process.stderr.read(1) or pytest.fail(shown)
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        error = process.communicate(timeout=30)[1]
    finally:
        process.kill()
    assert process.returncode == 130
    assert error.endswith("precond: error: interrupted\n")
    assert "Traceback" not in error
    assert not Path("x.npy").exists()


def test_a_full_disk_keeps_the_old_output(A):
    Path("X.mtx").write_text("old")
    process = python("-c", DISK_FILLS, *ROOT_COMMAND)
    assert process.communicate()[1] == "precond: error: cannot write X.mtx: File too large; it is unchanged\n"
    assert process.returncode == 1
    assert only_the_old_output_is_there()


def test_solve_on_ranks_reports_once(A):
    done = on_ranks("-m", "precond", "solve", "A.mtx", "-o", "x.npy", "--rtol", "1e-10", "--json")
    assert (done.returncode, done.stderr, json.loads(done.stdout)["ranks"]) == (0, "", 2)
    assert np.array_equal(np.load("x.npy"), precond.solve(A, np.ones(144), rtol=1e-10).x)


@pytest.mark.slow
def test_rank_0_solves_on_the_cores_of_the_ranks_that_sleep(A):
    cores = sorted(os.sched_getaffinity(0))
    done = on_ranks("-c", BOUND, cores[0], cores[-1], "solve", "A.mtx", "--method", "cholesky", "-o", "x.npy")
    assert f"cores {sorted({cores[0], cores[-1]})}" in done.stdout, done.stderr
    assert np.allclose(A @ np.load("x.npy"), 1, 1e-3)


def test_a_pipe_from_end_to_end(A):
    with open("A.mtx") as matrix:
        process = python("-m", "precond", "root", "-", "-p", "2", "-o", "-", stdin=matrix)
        Path("X.mtx").write_text(process.communicate()[0])
    assert abs(scipy.io.mmread("X.mtx") - precond.inverse_root(A, 2)).max() == 0


def test_a_reader_that_leaves_early_causes_no_complaint(A):
    process = python("-m", "precond", "solve", "A.mtx", "-o", "-")
    process.stdout.close()
    with process.stderr:
        assert (process.stderr.read(), process.wait()) == ("", 1)


@pytest.mark.slow
def test_root_on_ranks_is_the_serial_root(A):
    done = on_ranks("-m", "precond", *ROOT_COMMAND)
    assert (done.returncode, done.stdout.count("on 2 ranks")) == (0, 1)
    assert abs(scipy.io.mmread("X.mtx") - precond.inverse_root(A, 2)).max() < 1e-14


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "code"), [("solve missing.mtx", 2), ("root lower.npz -p 2 -o X.mtx", 2), ("solve A.mtx --maxiter 0", 3)]
)
def test_an_error_ends_all_ranks_with_one_line(A, line, code):
    sp.save_npz("lower.npz", sp.tril(A))
    done = on_ranks("-m", "precond", *line.split())
    assert (done.returncode, done.stderr.count("precond: error")) == (code, 1)
    assert "Traceback" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [
        (DIES_IN_SET_UP,),
        (SIGNALLED, 1, int(signal.SIGKILL)),
        (SIGNALLED, 0, int(signal.SIGKILL)),
        (SIGNALLED, 1, int(signal.SIGINT)),
    ],
    ids=["killed in the set-up", "killed while another writes", "killed while writing", "interrupted"],
)
def test_a_lost_rank_ends_the_job_and_leaves_no_part_of_a_file(A, script):
    Path("X.mtx").write_text("old")
    done = mpiexec(2, "-c", *script, *ROOT_COMMAND, cwd=Path.cwd(), timeout=90)
    assert done.returncode != 0
    assert "Traceback" not in done.stderr
    assert "precond: error: unexpected" not in done.stderr
    assert only_the_old_output_is_there()
