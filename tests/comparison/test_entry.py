"""`precond.compare` as users meet it: one import, `save`, the names of the methods, and ranks."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

import precond
from experiments.matrices.problems import poisson
from precond import cli
from precond.comparison.gallery import FIGURES
from precond.comparison.report import FILES
from tests.support import ROOT, mpiexec

GRID = poisson(12, 12)


def python(program, folder):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, "-c", program], cwd=folder, env=environment, capture_output=True, text=True)


def test_the_comparison_loads_only_on_use(tmp_path):
    program = """
import sys, precond
precond.solve([[2.0]], [1.0]), precond.SubmatrixPreconditioner([[2.0]])
assert not {"precond.comparison", "precond.plots", "pandas", "matplotlib"} & set(sys.modules)
precond.compare({"A": [[2.0]]}, ["None"]), precond.plots.spectra
assert "experiments" not in sys.modules
"""
    assert python(program, tmp_path).stderr == ""


@pytest.mark.parametrize("own", ["experiments.py", "experiments/__init__.py"])
def test_an_author_may_have_a_module_called_experiments(own, tmp_path):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("mine = 1\n")
    program = "import experiments, precond; print(precond.compare({'P': [[2.0]]}, ['SM'])); assert experiments.mine"
    done = python(program, tmp_path)
    assert (done.stderr, done.stdout.splitlines()[0]) == ("", "CG iterations")


def test_save_writes_every_table_and_figure(tmp_path):
    comparison = precond.compare({"a": GRID, "b": poisson(5, 5)}, ["None", "SM"], close_up="b")
    written = comparison.save(tmp_path / "new", width="column")
    assert sorted(written) == sorted((tmp_path / "new").iterdir())
    assert {file.name for file in written} == {*(f"table{end}" for end in FILES), *(f"{name}.pdf" for name in FIGURES)}
    alone = precond.plots.spectra(comparison, "b")
    assert (tmp_path / "new/spectra.pdf").read_bytes() == precond.plots.save(alone, tmp_path / "b.pdf").read_bytes()


def test_save_does_without_a_figure_of_set_ups_if_there_are_none(tmp_path):
    written = {file.stem for file in precond.compare({"A": GRID}, ["None"]).save(tmp_path) if file.suffix == ".pdf"}
    assert written == set(FIGURES) - {"times"}


@pytest.mark.parametrize("mistake", [{"width": "wide"}, {"figures": ["spectrum"]}, {"matrices": ["B"]}])
def test_a_mistake_in_save_is_named_before_anything_is_written(mistake, tmp_path):
    with pytest.raises(precond.InputError, match=r"wide|spectrum|'B'"):
        precond.compare({"A": GRID}, ["None"]).save(tmp_path / "new", **mistake)
    assert not (tmp_path / "new").exists()


def test_a_comparison_can_be_pickled_and_drawn_later():
    comparison = pickle.loads(pickle.dumps(precond.compare({"A": GRID}, ["Jacobi", "SM", "make_preconditioner"])))
    assert len(precond.plots.spectra(comparison, "A").axes[0].lines) == 4


@pytest.mark.parametrize(
    ("label", "options", "alias", "former"),
    [
        ("SM", {"method": "sm"}, "submatrix", "root"),
        ("FSAI", {"method": "fsai"}, "cholesky", "cholesky"),
        ("Adaptive FSAI", {"method": "fsai", "pattern": "adaptive"}, "adaptive", "cholesky"),
    ],
)
def test_a_variant_has_one_name_in_the_library_the_commands_and_the_tables(
    label, options, alias, former, tmp_path, capsys
):
    flag, M = label.lower().replace(" ", "-"), precond.SubmatrixPreconditioner(GRID, **options)
    assert (M.K != precond.SubmatrixPreconditioner(GRID, **options | {"method": former}).K).nnz == 0
    scipy.io.mmwrite(tmp_path / "A.mtx", GRID)
    for name in flag, alias:
        comparison = precond.compare({"A": GRID}, [name])
        assert comparison.report.iterations().groups[-1][0] == label
        assert (comparison.methods[0].setup(GRID).K != M.K).nnz == 0
        assert cli.main(["solve", str(tmp_path / "A.mtx"), "--method", name, "--rtol", "1e-6", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["iterations"] == comparison.row("A").runs[label].iterations


def test_former_labels_are_aliases_and_still_key_the_results():
    comparison = precond.compare({"A": GRID}, ["AMG-FSAI", "Auto PCG"])
    assert comparison.report.json()["labels"] == {"AMG-FSAI": "Multilevel", "Auto PCG": "solve"}
    assert "Auto PCG iterations" in comparison.report.frame()


ON_RANKS = """
import sys
from pathlib import Path
import pytest, precond
from mpi4py import MPI
from experiments.matrices.problems import poisson

comm, A = MPI.COMM_WORLD, poisson(12, 12)
arguments = ["None", "SM", "FSAI"], {"mine": lambda A: lambda r: r}
comparison = precond.compare({"A": A} if comm.rank == 0 else None, *arguments, comm=comm)
alone = precond.compare({"A": A}, *arguments)
assert comparison.report.iterations() == alone.report.iterations()
assert "The K of SM and FSAI was computed on 2 ranks, and all else on one." in comparison.report.notes()
assert bool(comparison.save(Path(sys.argv[1], str(comm.rank)), figures=["spectra"])) == (comm.rank == 0)
if comm.rank == 1:
    precond.plots.patterns(comparison, "A")  # It needs no other rank.

for matrices, methods, message in (["absent.mtx"], ["SM"], "absent"), ({"A": A}, ["SM", "IC"][comm.rank], "different"):
    with pytest.raises(precond.InputError, match=message):
        precond.compare(matrices, methods, comm=comm)
with pytest.raises(precond.InputError, match="rtol"):
    precond.compare({"A": A}, comm=comm, rtol=[0.1, 7][comm.rank])
saddle = precond.compare({"saddle": [[1.0, 3], [3, 1]], "A": A}, ["SM"], comm=comm)
assert [row.runs["SM"].converged for row in saddle.rows] == [False, True]
"""


@pytest.mark.slow
def test_ranks_share_each_k_and_all_get_the_result_or_the_error(tmp_path):
    done = mpiexec(2, "-m", "mpi4py", "-c", ON_RANKS, tmp_path, timeout=120)
    assert done.returncode == 0, done.stderr
    assert os.listdir(tmp_path) == ["0"]


def test_comm_must_be_a_communicator():
    with pytest.raises(TypeError, match="communicator"):
        precond.compare({"A": np.eye(2)}, comm=2)
