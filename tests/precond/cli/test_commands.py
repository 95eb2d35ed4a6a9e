import json
import os
import re
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp

import precond
from precond.cli import main
from precond.cli.arguments import make_parser
from precond.cli.console import Console, Report
from tests.precond.files import beam
from tests.precond.files.beam import WRITTEN
from tests.precond.files.test_containers import petsc
from tests.support import formats_folder


@pytest.fixture
def run(A, capsys):
    def call(line):
        code, (out, err) = main(shlex.split(line)), capsys.readouterr()
        report = json.loads(out, parse_constant=pytest.fail) if "--json" in line else None
        return SimpleNamespace(code=code, out=out, err=err, report=report)

    return call


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "iterative --max-memory 1G",
        "jacobi",
        "factor",
        "direct",
        "multilevel --max-memory 500MB",
        "submatrix",
        "submatrix --pattern 2 --scale",
        "cholesky --blocksize 2",
        "adaptive --strength 3",
        "multilevel",
    ],
)
def test_solve_agrees_with_lapack(A, run, method):
    b = np.arange(144) / 4
    Path("b.csv").write_text("Last\r\n" + "".join(f"{v}\r\n".replace(".", ",") for v in b), "utf-16")
    done = run(f"solve A.mtx --rhs b.csv -o x.txt --rtol 1e-11 --json --method {method}")
    x = np.loadtxt("x.txt")
    assert (done.code, done.err, done.report["converged"]) == (0, "", True)
    assert np.allclose(x, np.linalg.solve(A.toarray(), b), rtol=1e-8, atol=0)
    assert done.report["residual"] == pytest.approx(np.linalg.norm(b - A @ x) / np.linalg.norm(b), rel=1e-2)


def test_the_options_reach_the_preconditioner(A, run):
    expected = precond.solve(A, np.ones(144), precond.SubmatrixPreconditioner(A, pattern=3))
    assert run("solve A.mtx --method submatrix --pattern 3 --json").report["iterations"] == expected.iterations
    assert run("solve A.mtx --method submatrix --json").report["iterations"] > expected.iterations


def test_several_right_hand_sides(A, run):
    B = np.random.default_rng(0).normal(size=(144, 3))
    np.save("B.npy", B)
    assert "3 columns" in run("solve A.mtx --rhs B.npy -o X.npy --rtol 1e-10").out
    assert np.allclose(A @ np.load("X.npy"), B)


def test_the_report_has_the_stages_and_the_estimate_of_the_error(A, run):
    expected, report = precond.solve(A, np.ones(144), method="jacobi"), run("solve A.mtx --method jacobi --json").report
    assert (report["stages"], report["estimated_error"]) == (list(expected.stages), expected.error)
    shown = run("solve A.mtx --method jacobi").out
    assert f"\nstages    {expected.stages[0]}\n" in shown
    assert f"about {expected.error:.0e}" in shown


@pytest.mark.parametrize(
    ("size", "nbytes"),
    [("2G", 2**31), ("1.5gib", 3 * 2**29), ("500 MB", 5e8), ("64k", 2**16), ("1e6", 1e6), ("inf", np.inf)],
)
def test_the_options_reach_the_solver(A, run, monkeypatch, size, nbytes):
    calls, solve, B = [], precond.solve, np.c_[np.ones(144), np.cos(np.arange(144))]
    monkeypatch.setattr(precond, "solve", lambda *given, **options: calls.append(options) or solve(*given, **options))
    np.savetxt("B.csv", B, delimiter=",")
    assert run(f"solve A.mtx --max-memory '{size}' --modes B.csv --method iterative --progress").code == 0
    assert np.array_equal(calls[0].pop("B"), B)
    assert calls == [{"max_memory": nbytes, "method": "iterative", "progress": True}]


@pytest.mark.parametrize(
    "arguments",
    [
        "K.hb",
        "K.hb --rhs K.hb",
        f"{WRITTEN}/petsc.dat",
        f"{WRITTEN}/hypre_A.00000 --rhs {WRITTEN}/hypre_b.00000",
        "lower.txt --mirror --rhs loads.xlsx --column dead",
        "K_STIF1.mtx --rhs K_LOAD1.mtx",
    ],
    ids=lambda arguments: Path(arguments).name,
)
def test_exports_are_solved_for_their_own_loads(run, arguments):
    Path("K.hb").write_text(beam.harwell_boeing())
    Path("lower.txt").write_text(beam.entries("{} {} {}", np.tril(beam.K)))
    Path("K_STIF1.mtx").write_text(beam.abaqus(np.tril(beam.K)))
    loads = "".join(f"{k // 3 + 1},{k % 3 + 1}, {value}\n" for k, value in enumerate(beam.LOAD))
    Path("K_LOAD1.mtx").write_text(f"*CLOAD, REAL\n{loads}")
    pd.DataFrame({"wind": -beam.LOAD, "dead": beam.LOAD}).to_excel("loads.xlsx")
    done = run(f"solve {arguments} --rtol 1e-12 -o -")
    assert np.allclose(np.loadtxt(done.out.split()), np.ones(6), rtol=1e-10, atol=0)
    assert "converged" in done.err
    assert ("the load stored in" in done.err) == ("--rhs" not in arguments)


@pytest.mark.parametrize("rhs", ["named.txt", "bare.npy --rhs-layout triplets"])
def test_a_load_of_triplets_gets_its_length_from_the_matrix(run, A, rhs):
    Path("named.txt").write_text("% Row  Column  Value\n3 1 2.5\n7 1 -1\n")
    np.save("bare.npy", [[3, 1, 2.5], [7, 1, -1]])
    assert run(f"solve A.mtx --rhs {rhs} --rtol 1e-12 -o x.npy").code == 0
    assert np.allclose(np.load("x.npy"), np.linalg.solve(A.toarray(), 2.5 * np.eye(144)[2] - np.eye(144)[6]))


def test_the_precision_of_petscs_files_reaches_matrix_and_load(run):
    Path("K.dat").write_bytes(petsc(beam.K, 1j * beam.LOAD, scalar=">c8"))
    assert run("solve K.dat --rhs K.dat --precision single --rtol 1e-10 -o x.npy").code == 0
    assert np.allclose(np.load("x.npy"), 1j)


@pytest.mark.filterwarnings("default::precond.errors.PrecondWarning")
def test_a_load_that_is_not_used_is_mentioned(run):
    Path("cut.hb").write_text(beam.harwell_boeing(lines=["1.0"]))
    assert re.search("all ones.*holds 'f'.*--rhs", run(f"solve {WRITTEN}/octave.txt").err)
    assert re.search("all ones.*cannot be read.*truncated", run("solve cut.hb").err)


def test_beside_a_piped_result_the_json_stands_alone(A, capsys):
    assert main(["solve", "A.mtx", "--maxiter", "0", "-o", "-", "--json"]) == 3
    out, err = capsys.readouterr()
    assert (len(out.split()), json.loads(err)["error"][:13]) == (144, "not converged")


def test_help_needs_no_working_launcher(run, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "2")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert [run(line).code for line in ("--version", "solve --help", "solve A.mtx")] == [0, 0, 2]


def test_without_convergence_the_best_x_is_written(A, run):
    done = run("solve A.mtx --method jacobi --maxiter 2 --rtol 1e-12 -o x.npy")
    assert done.code == 3
    assert "misses the tolerance" in done.out
    assert re.fullmatch("precond: error: not converged: maxiter.*\n", done.err)
    assert 0 < np.linalg.norm(1 - A @ np.load("x.npy")) <= 12


@pytest.mark.parametrize("p", [1, 2, 2.5])
def test_root_is_exact_on_a_full_pattern(A, run, p):
    assert run(f"root A.mtx -p {p} --blocksize 144 -o X.mtx").code == 0
    assert np.allclose(scipy.io.mmread("X.mtx").toarray(), scipy.linalg.fractional_matrix_power(A.toarray(), -1 / p))


def test_roots_residual(A, run):
    report = run("root A.mtx -p 2 -o X.npz --residual --json").report
    X = sp.load_npz("X.npz").toarray()
    assert report["residual"] == pytest.approx(np.linalg.norm(X @ X @ A - np.eye(144), 2), rel=0.02)


def test_info(A, run):
    report = run("info A.mtx --json").report
    assert (report["n"], report["nnz"], report["symmetry"], report["usable"]) == (144, A.nnz, "symmetric", True)
    assert (report["estimate"]["smallest"], report["estimate"]["largest"]) == (3, 5)
    assert run("info A.mtx --pattern 2 --json").report["estimate"]["largest"] == 13
    assert re.search("144 of size 3 to 5(.|\n)*multiply-adds(.|\n)*diagonally dominant", run("info A.mtx").out)


@pytest.mark.parametrize(
    ("matrix", "symmetry", "usable"),
    [
        ([[2, 1j], [-1j, 2]], "Hermitian", True),
        ([[2, 1], [1 + 1e-15, 2]], "symmetric to rounding", True),
        ([[2, 1j], [1j, 2]], "complex symmetric, not Hermitian", False),
        ([[2, 0], [1, 2]], "one triangle only", False),
        ([[2, 3], [1, 2]], "not symmetric", False),
        ([[0, 1], [-1, 0]], "skew-symmetric", False),
        ([[-2, 1], [1, -2]], "symmetric", False),
        ([[0, 0], [0, 0]], "symmetric", False),
        ([[1, 2, 3], [4, 5, 6]], "not square", False),
        ([[1, 2], [3, 4], [5, 6]], "not square", False),
    ],
)
def test_info_describes_any_matrix(run, matrix, symmetry, usable):
    np.save("B.npy", matrix)
    report = run("info B.npy --json").report
    assert (report["exit_code"], report["symmetry"], report["usable"]) == (0, symmetry, usable)
    assert ("no: " in run("info B.npy").out) != usable


def test_real_files(run):
    folder = formats_folder()
    assert run(f"info {folder}/west0479.rb --json").report["symmetric"] is False
    assert run(f"solve {folder}/RB/Bai/mhd1280b.tar.gz --json").report["residual"] <= 1e-5


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "required"),
        ("solve A.mtx --rtol nan", 2, "--rtol"),
        ("solve A.mtx --workers 0", 2, "--workers"),
        ("solve A.mtx --strength 3", 2, "needs --method adaptive"),
        ("solve A.mtx --max-memory 2X", 2, "--max-memory.*2G"),
        ("solve A.mtx --max-memory 2G --method submatrix", 2, "needs --method auto"),
        ("solve A.mtx --max-memory 2G --method multilevel --strength 2", 2, "drop one"),
        ("solve A.mtx --modes short.txt", 2, "short.txt has 2 rows"),
        ("solve A.mtx --modes short.txt --method direct", 2, "--modes needs"),
        ("solve A.mtx --modes short.txt -o short.txt", 2, "also an input"),
        ("solve A.mtx --rhs A.mtx", 2, "the matrix itself"),
        ("solve - --rhs -", 2, "only one file"),
        ("solve A.mtx --column 2", 2, "needs --rhs"),
        ("solve 'no\nfile'", 2, r"cannot read no\\nfile"),
        ("solve .", 2, "cannot read"),
        ("solve short.txt", 2, "format is unknown"),
        ("solve lower.npz", 2, "lower.npz: .*triangle.*--mirror.*count from 0"),
        ("solve A.mtx --rhs short.txt", 2, "2 rows, but the matrix has 144"),
        ("solve A.mtx -o ./A.mtx", 2, "also an input"),
        ("solve A.mtx --rhs short.txt -o short.txt", 2, "also an input"),
        ("solve unread.mtx -o missing/x.npy", 2, "cannot write"),
        ("root A.mtx -p 2 -o A.mtx", 2, "also an input"),
        ("root A.mtx -p 0 -o X.mtx", 2, "-p"),
        ("root A.mtx -p 2 -o X.npy", 2, "cannot be written as .npy"),
        ("root A.mtx -p 2.5 --residual -o X.mtx", 2, "whole"),
        ("info A.mtx --max-rows 100", 4, "--max-rows"),
    ],
)
def test_errors_take_one_line_and_change_nothing(A, run, line, code, message):
    sp.save_npz("lower.npz", sp.tril(A))
    Path("short.txt").write_text("1\n2\n")
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    done = run(line)
    assert (done.code, done.out) == (code, "")
    assert re.fullmatch(f"precond: error: .*{message}.*\n", done.err)
    assert run(f"{line} --json").report["exit_code"] == code
    assert before == {name: Path(name).read_bytes() for name in os.listdir()}


@pytest.mark.filterwarnings("default::precond.errors.PrecondWarning")
def test_a_warning_takes_one_line_and_is_in_the_json(run):
    Path("A.mtx").write_text(Path("A.mtx").read_text().rstrip())
    done = run("info A.mtx --json")
    assert done.err == f"precond: warning: {done.report['warnings'][0]}\n"


def test_a_fault_of_ours_has_no_traceback(run, monkeypatch):
    monkeypatch.setattr(precond, "estimate", lambda A: 1 / 0)
    done = run("info A.mtx")
    assert (done.code, done.err.count("\n")) == (1, 1)


def test_json_has_no_nan(capsys):
    Console(True, True).finish(Report({"residual": float("nan"), "sizes": [float("inf")]}))
    report = json.loads(capsys.readouterr().out)
    assert (report["residual"], report["sizes"]) == (None, [None])


@pytest.mark.parametrize("command", ["", "solve", "root", "info"])
def test_the_examples_in_the_help_are_valid(run, command):
    done = run(f"{command} --help")
    examples = re.findall(r"^  (?:mpiexec -n 4 )?precond (.*)", done.out, re.M)
    assert done.code == 0
    assert len(examples) >= 2
    for example in examples:
        assert make_parser().parse_args(example.split()).run.__name__.startswith(command)
