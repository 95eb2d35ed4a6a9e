import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from experiments import compare as command
from precond.comparison.cases import file_names
from precond.comparison.matrices import collection
from precond.comparison.matrices.standins import trefethen
from precond.comparison.methods import NAMES
from tests.support import formats_folder, matrix_folder, mpiexec

A = trefethen(60)
INDEFINITE = sp.csr_array(np.array([[1.0, 3, 0], [3, 1, 3], [0, 3, 1]]))


def write(name, matrix):
    with open(name, "wb") as stream:
        scipy.io.mmwrite(stream, matrix)
    return name


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write("a.mtx", A)

    def run(*arguments):
        return command.main(["-o", "out", *map(str, arguments)]), *capsys.readouterr()

    return run


def runs(out):
    return {row["matrix"]: row["methods"] for row in json.loads(out)["matrices"]}


def test_a_file_gives_the_table_a_verdict_and_the_plot(compare):
    code, out, err = compare("a.mtx")
    assert (code, err) == (0, "")
    assert "is the fastest" in out
    assert {file.name for file in Path("out").iterdir()} == set(command.WRITTEN)


def test_real_files_in_several_formats_reach_a_true_residual(compare):
    files = [formats_folder() / name for name in ("bcsstk01.rsa", "mat/HB/494_bus.mat", "MM/Bai/mhd1280b.tar.gz")]
    code, out, _ = compare(*files, "--json", "--methods", "sm,ilu")
    assert (code, list(runs(out))) == (0, ["bcsstk01", "494_bus", "mhd1280b"])
    assert all(run["residual"] <= 1e-6 for methods in runs(out).values() for run in methods.values())


def test_each_right_hand_side_goes_with_its_matrix(compare):
    # CG takes one step for each distinct eigenvalue that b touches.
    D = sp.diags_array(np.arange(1.0, 7))
    np.save("two.npy", [1j, 1, 0, 0, 0, 0])
    Path("three.csv").write_text("1\n1\n1\n0\n0\n0\n")
    arguments = [write("d.mtx", D), write("e.mtx", D), "--methods", "None", "--json", "--rhs", "two.npy"]
    for more, expected in (([], [2, 2]), (["--rhs", "three.csv"], [2, 3])):
        _, out, _ = compare(*arguments, *more)
        assert [methods["None"]["iterations"] for methods in runs(out).values()] == expected


def test_a_variable_and_a_column_can_be_chosen(compare):
    scipy.io.savemat("model.mat", {"K": sp.diags_array([1.0, 2, 3]).tocsc(), "M": A.tocsc()})
    Path("loads.csv").write_text("dead;live\n1;0\n1;2,5\n1;1\n")
    _, out, _ = compare("model.mat", "--name", "K", "--rhs", "loads.csv", "--column", "live", "--json")
    assert runs(out)["model"]["None"]["iterations"] == 2


def test_a_file_past_a_limit_has_its_own_exit_code(compare):
    code, out, _ = compare("a.mtx", "--max-rows", "59", "--json")
    assert code == json.loads(out)["exit_code"] == 4


def test_a_zero_right_hand_side_and_a_single_unknown_work(compare):
    np.save("zero.npy", np.zeros(60))
    np.save("one.npy", np.ones(1))
    one = write("one.mtx", sp.csr_array([[4.0]]))
    code, out, err = compare("a.mtx", one, "--rhs", "zero.npy", "--rhs", "one.npy", "--json")
    assert (code, err) == (0, "")
    assert {run["iterations"] for run in runs(out)["a"].values()} == {0}


def test_no_convergence_has_its_own_exit_code(compare):
    code, out, _ = compare("a.mtx", "--maxiter", "1")
    assert code == 3
    assert "a: no method converged" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.mtx"], "absent.mtx"),
        (["junk.mtx"], "junk"),
        (["lower.mtx"], "triangle"),
        (["a.mtx", "--rhs", "short.npy"], "60 values"),
        (["a.mtx", "--rhs", "absent.npy"], "absent.npy"),
        (["a.mtx", "--rhs", "short.npy", "--rhs", "short.npy"], "2 times for 1"),
        (["a.mtx", "--methods", "magic"], "choose from"),
        (["a.mtx", "--rtol", "nan"], "rtol"),
        (["a.mtx", "-o", "a.mtx"], "another --output"),
        (["a.mtx", "--rhs", "out/table.csv"], "would replace the input"),
        (["a.mtx", "--column", "2"], "need --rhs"),
        (["a.mtx", "--modes", "short.npy"], "60 values"),
        (["a.mtx", "--label", "SM"], "NAME=TEXT"),
        (["a.mtx", "--math-label", "SM=$x"], "dollar signs"),
        (["a.mtx", "--max-rows", "-1"], "rows"),
        ([], "FILE"),
    ],
)
def test_bad_input_takes_one_line_and_writes_nothing(compare, arguments, message):
    Path("junk.mtx").write_text("not a matrix\n")
    write("lower.mtx", sp.tril(A))
    np.save("short.npy", np.ones(59))
    code, out, err = compare(*arguments, "--json")
    assert (code, err.count("\n")) == (2, 1)
    assert message in err
    assert message in json.loads(out)["error"]
    assert not Path("out").exists()


def test_bad_files_keep_the_rows_of_good_ones(compare):
    code, out, err = compare("absent.mtx", write("saddle.mtx", INDEFINITE), "a.mtx", "--json")
    assert code == 2
    assert runs(out)["a"]["SM"]["converged"]
    assert "error: absent" in err
    assert "error: saddle (SM" in err


def test_results_are_printed_when_they_cannot_be_written(compare):
    Path("out/table.csv").mkdir(parents=True)
    code, out, err = compare("a.mtx", "--methods", "sm")
    assert code == 1
    assert "CG iterations" in out
    assert "table.csv" in err


def test_file_names_stay_text(compare):
    names = ["=SUM(A1)", r"$\frac$ 50%_a&b", "a|b<i>", "two\nlines", "[x]"]
    code, out, err = compare(*(write(f"{name}.mtx", A) for name in names), "--methods", "sm")
    assert (code, err) == (0, "")
    with open("out/table.csv", newline="") as stream:
        assert [row[0] for row in csv.reader(stream)][1::3] == ["'=SUM(A1)", r"two\nlines"]
    latex = Path("out/table.tex").read_text()
    assert "\n" + r"\$\textbackslash{}frac\$ 50\%\_a\&b & 60 &" in latex
    assert "\n{[}x{]} & 60" in latex
    assert r"| a\|b\<i\> " in Path("out/table.md").read_text()
    assert r"two\nlines" in out


def test_files_of_one_name_stay_apart():
    names = file_names(["x/k.mtx", "y/k.mtx.gz", "m.1.tar.gz", "x/k.mtx"])
    assert list(names) == ["x/k.mtx", "y/k.mtx.gz", "m.1", "x/k.mtx'"]


@pytest.mark.slow
def test_ranks_carry_on_after_a_refused_matrix(tmp_path):
    files = write(tmp_path / "saddle.mtx", INDEFINITE), write(tmp_path / "a.mtx", A)
    done = mpiexec(2, "-m", "experiments.compare", *files, "--methods", "sm", "--json", "-o", tmp_path)
    assert (done.returncode, done.stderr.count("error:")) == (2, 1)
    assert runs(done.stdout)["a"]["SM"]["converged"]


def test_the_terminal_gets_80_columns_and_each_matrix_a_page(compare):
    code, out, _ = compare("a.mtx", write(f"{'long' * 25}.mtx", A), "--methods", "None,IC(0),AMG,Direct,Adaptive FSAI")
    assert code == 0
    assert max(map(len, out.splitlines())) <= 80
    assert "ran on 1 thread" in out
    assert Path("out/convergence_time.pdf").read_bytes().count(b"/MediaBox [ 0 0 239.76 ") == 2


def test_without_pyamg_amg_is_left_out_unless_it_was_asked_for(compare, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    code, out, err = compare("a.mtx", "--json")
    assert (code, err.strip()) == (0, "AMG is left out, as pyamg is not installed.")
    assert "AMG" not in runs(out)["a"]
    assert compare("a.mtx", "--methods", "amg")[0] == 2


def test_one_triangle_can_be_mirrored(compare):
    _, out, _ = compare(write("lower.mtx", sp.tril(A)), "--mirror", "--methods", "None", "--json")
    assert json.loads(out)["matrices"][0]["nnz"] == A.nnz


def test_labels_and_modes_reach_the_tables(compare):
    np.save("modes.npy", np.ones((60, 1)))
    labels = ["--math-label", "sm=$K K^H$", "--label", "a=$5 plate$"]
    code, out, _ = compare("a.mtx", "--methods", "sm,amg", "--modes", "modes.npy", "--table-width", "column", *labels)
    assert code == 0
    assert "AMG had the given modes on $5 plate$." in out
    assert r"\$5 plate\$ & 60" in (latex := Path("out/table.tex").read_text())
    assert "& $K K^H$ &" in latex


def test_files_names_and_sets_go_together_in_the_order_given(compare):
    Path("small").mkdir()  # A folder does not hide a set.
    np.save("first.npy", np.eye(1, 1074)[0])
    options = ["--matrices", matrix_folder(), "--offline", "--methods", "direct", "--figures", "none", "--json"]
    code, out, _ = compare("bcsstk08", "a.mtx", "small", write("nos5.mtx", A), *options)
    small = [entry.name for entry in collection.entries("small")]
    assert (code, list(runs(out))) == (0, ["bcsstk08", "a", *small, "nos5.mtx"])
    np.save("zero.npy", np.zeros(60))
    _, out, _ = compare("a.mtx", "bcsstk08", "--rhs", "zero.npy", "--rhs", "first.npy", *options)
    assert [methods["Direct"]["iterations"] > 0 for methods in runs(out).values()] == [False, True]


@pytest.mark.usefixtures("no_matrix_folder")
def test_a_listed_matrix_that_cannot_be_had_or_is_mistyped_is_an_error_and_nothing_stands_in(compare):
    code, out, err = compare("a.mtx", "bcsstk08", "bcstk09", "--offline", "--json")
    assert (code, list(runs(out))) == (2, ["a"])
    assert "PRECOND_MATRICES" in err.splitlines()[0]
    assert "did you mean HB/bcsstk09" in err.splitlines()[1]


OWN = """\
import numpy as np

def exact(A):
    return np.linalg.inv(A.toarray())

def amg(A):
    return lambda r: r[10**6]

number = 3
"""


@pytest.fixture
def own_module(compare, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("my methods").mkdir()
    for name in "mine.py", "my methods/random.py":
        Path(name).write_text(OWN)
    Path("broken.py").write_text("\n1 / 0\n")
    yield
    sys.modules.pop("mine", None)


@pytest.mark.usefixtures("own_module")
def test_own_methods_come_from_a_module_or_a_file(compare):
    code, out, _ = compare("a.mtx", "--methods", "sm,mine:exact", "--label", "exact=Dense", "--json")
    assert (code, runs(out)["a"]["exact"]["iterations"], json.loads(out)["labels"]["exact"]) == (0, 1, "Dense")
    code, out, err = compare("a.mtx", "--methods", "all,my methods/random.py:exact,mine:amg", "--json")
    assert (code, list(runs(out)["a"])) == (1, [*NAMES, "exact", "mine:amg"])
    assert err.strip().endswith("(mine.py, line 7, in <lambda>)")


@pytest.mark.usefixtures("own_module")
@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("absent:f", "No module named 'absent'"),
        ("absent.py:f", "absent.py: No such file"),
        ("mine:absent", "no attribute 'absent'"),
        ("mine:number", "must be a function"),
        ("mine:", "module:function"),
        ("broken:f", "division by zero (broken.py, line 2, in <module>)"),
    ],
)
def test_an_own_method_that_cannot_be_loaded_is_bad_input(compare, reference, message):
    code, _, err = compare("a.mtx", "--methods", reference)
    assert (code, err.count("\n"), Path("out").exists()) == (2, 1, False)
    assert message in err


def test_the_figures_can_be_chosen(compare):
    assert compare("a.mtx", "--figures", "spectrum")[0] == 2
    assert compare("a.mtx", write("b.mtx", A), "--methods", "sm", "--figures", "all")[0] == 0
    pages = {file.stem: file.read_bytes().count(b"/MediaBox") for file in Path("out").glob("*.pdf")}
    assert (len(pages), pages["spectra"], pages["profile_time"]) == (8, 2, 1)
