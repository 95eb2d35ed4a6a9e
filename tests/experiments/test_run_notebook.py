import os
import re

import pytest

from experiments import run_notebook
from experiments.harness import drift
from precond.comparison.typesetting.tables import Table

nbformat = pytest.importorskip("nbformat")


def outputs(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    return [output for cell in cells for output in cell.outputs]


def figure_count(path):
    return sum("image/svg+xml" in output.get("data", {}) for output in outputs(path))


@pytest.mark.slow
@pytest.mark.usefixtures("no_matrix_folder")
def test_the_notebook_runs_offline(tmp_path):
    run_notebook.execute(run_notebook.NOTEBOOK, tmp_path / "run.ipynb", tmp_path)
    counts = drift.shown_counts(nbformat.read(tmp_path / "run.ipynb", as_version=4))
    assert [counts[name][0] for name in ("matrix", "nnz", "None", "Direct")] == ["Trefethen_2000", "41906", "435", "1"]
    assert not any("error" in column for column in counts.values())
    saved = {file.name for file in (tmp_path / "results/notebook").iterdir()}
    assert {"table.tex", "convergence_time.pdf", "spectra.pdf", "patterns.pdf", "times.pdf"} <= saved
    assert figure_count(tmp_path / "run.ipynb") == sum(name.endswith(".pdf") for name in saved)


@pytest.mark.slow
@pytest.mark.usefixtures("no_matrix_folder")
def test_the_notebook_runs_without_pyamg_and_says_what_it_leaves_out(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['pyamg'] = None\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    run_notebook.execute(run_notebook.NOTEBOOK, tmp_path / "run.ipynb", tmp_path)
    counts = drift.shown_counts(nbformat.read(tmp_path / "run.ipynb", as_version=4))
    assert (counts["None"], "AMG" in counts) == (["435"], False)
    assert "pip install pyamg" in outputs(tmp_path / "run.ipynb")[0]["text"]


@pytest.mark.slow
def test_a_mistyped_close_up_is_an_error_and_the_notebook_is_kept(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = run_notebook.NOTEBOOK.read_text(encoding="utf-8").replace('[\\"paper\\"]', "['Trefethen_2000']")
    (path := tmp_path / "mine.ipynb").write_text(
        text := text.replace("UP = None", "UP = 'Trefethen'"), encoding="utf-8"
    )
    assert run_notebook.main([str(path)]) == 2
    assert "did you mean 'Trefethen_2000'" in capsys.readouterr().err
    assert path.read_text(encoding="utf-8") == text


def test_the_stored_notebook_has_its_outputs_and_no_paths_of_a_machine():
    text = run_notebook.NOTEBOOK.read_text(encoding="utf-8")
    assert figure_count(run_notebook.NOTEBOOK) == text.count("show_figure(")
    assert len(drift.shown_counts(nbformat.reads(text, as_version=4))["make_preconditioner"]) == 38
    assert not re.search(r"/(home|work|tmp|root|Users)/|site-packages", text)
    assert len(text) < 1_000_000


def showing(counts, arithmetic):
    table = Table(drift.TITLE, [("matrix", [""]), ("SM", [""])], [[f"m{i}", str(n)] for i, n in enumerate(counts)])
    output = nbformat.v4.new_output("display_data", {"text/html": table.html()})
    cells = [nbformat.v4.new_code_cell(outputs=[output])]
    return nbformat.v4.new_notebook(cells=cells, metadata={"arithmetic": arithmetic})


@pytest.mark.parametrize(
    ("fresh", "arithmetic", "code"),
    [
        ([100] * 20, "same", 0),
        ([101] + [100] * 19, "same", 1),
        ([103] * 16 + ["—", 150] * 2, "other", 0),
        ([100] * 15 + [104] * 5, "other", 1),
        ([100] * 19 + ["error"], "other", 1),
        ([100] * 19, "other", 1),
    ],
)
def test_the_check_fails_on_drift_but_not_on_another_processors_rounding(
    fresh, arithmetic, code, tmp_path, monkeypatch
):
    nbformat.write(showing([100] * 20, "same"), path := tmp_path / "stored.ipynb")
    before = path.read_bytes()
    monkeypatch.setattr(run_notebook, "executed", lambda *_: showing(fresh, arithmetic))
    assert run_notebook.main([str(path), "--check"]) == code
    assert path.read_bytes() == before


def test_a_notebook_without_outputs_fails_the_check():
    assert drift.differences({}, {}, exact=False)
