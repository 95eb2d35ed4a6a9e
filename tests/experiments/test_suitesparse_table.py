import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from experiments import suitesparse_table
from precond import SubmatrixPreconditioner
from precond.comparison import published
from precond.comparison.matrices import collection
from precond.comparison.measure import Run
from precond.comparison.methods import NEW_METHODS
from precond.comparison.pcg import pcg
from tests.support import ROOT, formats_folder, matrix_folder, mpiexec

MODULE = ["-m", "experiments.suitesparse_table"]


@pytest.fixture
def table(tmp_path, capsys):
    def run(*arguments):
        code = suitesparse_table.main([*map(str, arguments), "--output", str(tmp_path / "out")])
        return code, *capsys.readouterr()

    return run


def counts(out):
    return {
        row["matrix"]: {name: run["converged"] and run["iterations"] for name, run in row["methods"].items()}
        for row in json.loads(out)["matrices"]
    }


@pytest.mark.slow
def test_the_whole_table_agrees_with_the_paper(table):
    code, out, _ = table("--matrices", matrix_folder(), "--offline", "--json", "--check")
    rows = json.loads(out)["matrices"]
    for row, printed in zip(rows, collection.read_facts("published.csv"), strict=True):
        assert row["matrix"] == printed["name"]
        if float(printed["kappa"]) < 1e16:
            assert row["kappa"] == pytest.approx(float(printed["kappa"]), rel=0.05)
        for name, share, slack in (("SM", 0.03, 2), ("None", 0.03, 0), ("ILU(0)", 0.15, 0)):
            run, where = row["methods"][name], f"{name} on {row['matrix']}"
            assert run["converged"] == (printed[name] != "dnc"), where
            if run["converged"]:
                count = int(printed[name])
                assert abs(run["iterations"] - count) <= max(share * count, slack), where
                assert name == "SM" or run["residual"] <= 1e-6, where
    assert sum(row["methods"]["SM"]["converged"] for row in rows) == 31
    assert code == 0


@pytest.mark.slow
def test_by_the_true_residual_sm_solves_29_and_stalls_on_two():
    residuals = {}
    for entry in collection.entries():
        A, b = collection.load(entry, matrix_folder(), offline=True), np.ones(entry.n)
        x = pcg(A, b, SubmatrixPreconditioner(A, max_size=None, workers=1), rtol=1e-6, maxiter=2 * entry.n).x
        residuals[entry.name] = np.linalg.norm(b - A @ x) / np.linalg.norm(b)
    solved = {name for name, residual in residuals.items() if residual <= 1e-6}
    printed = {row["name"] for row in collection.read_facts("published.csv") if row["SM"] != "dnc"}
    # These two stall near the tolerance, so the processor's rounding decides on which side.
    assert solved - {"ex33", "bcsstk23"} == printed - {"ex33", "bcsstk23"}
    assert residuals["bcsstk23"] < 2e-6
    assert residuals["ex33"] < 2e-5
    assert len(solved - {"ex33", "bcsstk23"}) == 29


@pytest.mark.parametrize(
    ("method", "ours", "paper", "expected"),
    [
        ("SM", 8, 6, True),
        ("SM", 9, 6, False),
        ("SM", 1030, 1000, True),
        ("SM", 969, 1000, False),
        ("None", 22, 20, False),
        ("ILU(0)", 86, 100, True),
        ("ILU(0)", 84, 100, False),
        ("SM", None, None, True),
        ("SM", None, 6, False),
        ("SM", 6, None, False),
    ],
)
def test_agreement_has_the_stated_tolerances(method, ours, paper, expected):
    run = Run(ours is not None, "", ours or 6)
    assert published.agrees(method, run, paper) == expected
    assert not published.agrees(method, replace(run, error=1), paper)


def test_one_bad_file_keeps_the_other_rows(table, tmp_path):
    (tmp_path / "HB").mkdir()
    for name, size in (("bcsstk08", 9000), ("bcsstk09", None)):
        content = (matrix_folder() / f"HB/{name}.mtx.gz").read_bytes()
        (tmp_path / f"HB/{name}.mtx.gz").write_bytes(content[:size])
    code, out, err = table("bcsstk08", "bcsstk09", "--matrices", tmp_path, "--offline", "--json")
    assert (code, list(counts(out))) == (1, ["bcsstk09"])
    assert err.startswith("error: bcsstk08: ")
    assert err.count("\n") == 1


def test_matrices_come_from_a_mirror(table, mirror, monkeypatch):
    mirror.serve_folder(formats_folder())
    monkeypatch.delenv("PRECOND_MATRICES")
    code, out, err = table("bcsstk27", "--mirror", mirror.url, "--check")
    assert (code, err) == (0, "")
    assert "agrees with the paper on the 1 of its 38" in out


@pytest.mark.usefixtures("no_matrix_folder")
class TestWithoutMatrices:
    def test_offline_says_once_what_is_missing_and_still_works(self, table, tmp_path, mirror):
        code, out, err = table("--offline", "--mirror", mirror.url)
        assert (code, mirror.requests) == (0, [])
        assert (out + err).count("bcsstk08") == (out + err).count("PRECOND_MATRICES") == 1
        assert max(map(len, out.splitlines()[:-1])) <= 80
        line = next(line for line in out.splitlines() if line.startswith("Trefethen_2000"))
        assert line.split()[4:] == ["435", "435", "6", "6", "5", "5"]
        assert "airfoil†" in out
        assert "not one of the paper's" in out
        folder = tmp_path / "out"
        assert {file.suffix for file in folder.iterdir()} == {".csv", ".md", ".tex", ".pdf"}
        frame = pd.read_csv(folder / "table.csv")
        assert list(frame["in_paper"]) == [True] + 4 * [False]
        assert frame["SM converged"].all()
        assert (frame[["SM setup_time", "SM solve_time", "ILU(0) setup_time"]] > 0).all(axis=None)
        latex = (folder / "table.tex").read_text()
        assert r"Trefethen\_2000 & 2000 & $1.6{\cdot}10^{4}$ & $1.6{\cdot}10^{4}$ & 435 & 435 & 6" in latex
        assert latex.isascii() or all(line.isascii() or line[0] == "%" for line in latex.splitlines())

    def test_offline_needs_no_pyamg(self, table, monkeypatch):
        monkeypatch.setitem(sys.modules, "pyamg", None)
        code, out, _ = table("--offline", "--json")
        assert (code, list(counts(out))) == (0, ["Trefethen_2000"])

    def test_a_failing_network_is_tried_once(self, table, mirror):
        mirror.default = 503
        code, out, err = table("--mirror", mirror.url, "--json")
        assert (code, len(mirror.requests), err.count("503")) == (0, 1, 1)
        assert len(json.loads(out)["missing"]) == 37
        assert counts(out)["Trefethen_2000"] == {"None": 435, "SM": 6, "ILU(0)": 5}

    def test_check_fails_when_matrices_are_missing(self, table):
        code, _, err = table("bcsstk08", "--offline", "--check")
        assert code == 1
        assert "check failed: 1 missing" in err

    def test_a_count_that_differs_is_named_and_fails_the_check(self, table, monkeypatch):
        wrong = published.Published(1.6e4, {"None": 435, "SM": 60, "ILU(0)": 5})
        monkeypatch.setitem(published._table(), "JGD_Trefethen/Trefethen_2000", wrong)
        code, out, _ = table("Trefethen_2000", "--offline", "--check")
        assert code == 1
        assert "SM on Trefethen_2000: 6 iterations; the paper: 60" in out

    def test_new_methods_are_behind_a_flag_and_reach_a_true_residual(self, table):
        code, out, _ = table("Trefethen_2000", "--offline", "--new-methods", "--json")
        runs = json.loads(out)["matrices"][0]["methods"]
        assert (code, list(runs)) == (0, ["None", "SM", "ILU(0)", *NEW_METHODS])
        assert all(runs[name]["residual"] <= 1e-6 for name in NEW_METHODS)

    def test_a_file_gets_a_row_beside_the_papers(self, table, tmp_path):
        (tmp_path / "diagonal.csv").write_text("1,0,0,0\n0,2,0,0\n0,0,3,0\n0,0,0,3\n")
        code, out, _ = table(tmp_path / "diagonal.csv", "Trefethen_2000", "--offline", "--check", "--json")
        assert (code, counts(out)["diagonal.csv"]) == (0, {"None": 3, "SM": 1, "ILU(0)": 1})
        assert [row["in_paper"] for row in json.loads(out)["matrices"]] == [False, True]
        assert table(tmp_path / "out/table.csv")[0] == 2  # The results would replace it.

    def test_a_launcher_of_another_mpi_is_bad_input(self, tmp_path):
        foreign = os.environ | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
        command = [sys.executable, *MODULE, "--offline", "Trefethen_2000", "-o", tmp_path]
        done = subprocess.run(command, env=foreign, capture_output=True, text=True, cwd=ROOT, check=False)
        assert (done.returncode, done.stderr.count("error:"), "Traceback" in done.stderr) == (2, 1, False)

    def test_progress_goes_to_standard_error(self, table):
        _, out, err = table("Trefethen_2000", "--offline", "--progress", "--json")
        assert "0/1" in err
        assert counts(out)["Trefethen_2000"]["SM"] == 6

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            (["bcstk08"], "did you mean HB/bcsstk08"),
            (["--matrices", "no such folder"], "not a folder"),
            (["--repeats", "0"], "at least 1"),
            (["small", "--check"], "has none of these"),
            (["--fast"], "see --help"),
        ],
    )
    def test_bad_input_takes_one_line(self, table, arguments, message):
        code, out, err = table(*arguments, "--offline")
        assert (code, out, err.count("\n")) == (2, "", 1)
        assert message in err

    @pytest.mark.slow
    def test_ranks_give_the_same_counts_and_print_once(self, table, tmp_path):
        done = mpiexec(2, *MODULE, "--offline", "--json", "-o", tmp_path / "ranks")
        assert done.returncode == 0, done.stderr
        assert done.stderr.count("Missing") == 1
        assert json.loads(done.stdout)["ranks"] == 2
        assert counts(done.stdout) == counts(table("--offline", "--json")[1])

    def test_ranks_report_bad_input_once(self):
        done = mpiexec(3, *MODULE, "--offline", "bcstk08")
        assert (done.returncode, done.stderr.count("error:")) == (2, 1)


def test_help_has_examples():
    done = subprocess.run([sys.executable, *MODULE, "--help"], capture_output=True, text=True, cwd=ROOT, check=True)
    assert "examples:" in done.stdout
