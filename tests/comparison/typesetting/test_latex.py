"""Tables compile with a real LaTeX, and no box is overfull. `make latex` installs one."""

import os
import random
import re
import shutil
import string
import subprocess
from dataclasses import replace

import pytest

from precond.comparison.cases import Case, Selection
from precond.comparison.matrices import collection
from precond.comparison.matrices.standins import trefethen
from precond.comparison.measure import Run
from precond.comparison.methods import NAMES, PAPER_METHODS, select
from precond.comparison.report import Report
from precond.comparison.runs import Comparison, Protocol, Row
from precond.comparison.typesetting.layout import Scientific
from precond.comparison.typesetting.markup import Math
from precond.comparison.typesetting.tables import Table
from precond.errors import InputError

CLASSES = {"text": ["10pt", "12pt"], "column": ["twocolumn,a4paper", "twocolumn,12pt"]}


@pytest.fixture
def overfull(tmp_path):
    """Compile a document, and give LaTeX's complaints about what does not fit."""
    if shutil.which("pdflatex") is None:
        (pytest.fail if os.environ.get("PRECOND_REQUIRE_LATEX") else pytest.skip)("no pdflatex: run `make latex`")

    def compiled(body, options="10pt"):
        head = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}\raggedbottom\begin{{document}}"
        (tmp_path / "paper.tex").write_text(f"{head}\n{body}\n\\end{{document}}\n", encoding="utf-8")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout[-1500:]
        return re.findall("Overfull.*|Float too large.*", done.stdout)

    return compiled


def report(names, paper):
    """The paper's matrices by name, with figures at least as wide as real ones."""
    methods, A = select(names), trefethen(4884)
    run = Run(True, "converged", 6256, 9.9e-10, 1.2345, 12.345, size=99 * A.nnz)
    runs = {method.name: replace(run, shift=method.kind == "IC(0)") for method in methods}
    rows = [Row(Case(entry.name, A, A.diagonal(), entry), 1.2e13, runs) for entry in collection.entries()]
    return Report(Comparison(rows, methods, Protocol(), Selection()), paper)


def test_a_table_that_is_too_wide_is_noticed(overfull):
    assert overfull(report(NAMES, paper=False).iterations().latex(600))
    assert overfull(report(NAMES, paper=False).iterations().latex("text"), "twocolumn")


@pytest.mark.parametrize("width", CLASSES)
@pytest.mark.parametrize(("names", "paper"), [(PAPER_METHODS, True), (NAMES, False)], ids=["paper", "all"])
def test_saved_tables_fit(overfull, tmp_path, names, paper, width):
    files = [file for file in report(names, paper).save(tmp_path, width=width) if file.suffix == ".tex"]
    assert len(files) == 3
    for options in CLASSES[width]:
        assert overfull("\n\n".join(rf"\input{{{file.stem}}}" for file in files), options) == []


def test_the_papers_table_is_in_one_piece():
    assert report(PAPER_METHODS, paper=True).iterations().latex().count(r"\toprule") == 1


def test_each_part_fits_a_float_of_its_own(overfull, tmp_path):
    text = report(NAMES, paper=False).iterations().latex("column")
    (tmp_path / "table.tex").write_text(text, encoding="utf-8")
    parts = [rf"\def\tablepart{{{number + 1}}}" for number in range(text.count(r"\toprule"))]
    floats = [rf"\begin{{table}}\centering\caption{{Counts}}{part}\input{{table}}\end{{table}}" for part in parts]
    assert overfull("\n".join(floats), "twocolumn") == []
    assert overfull(r"\begin{table}\input{table}\end{table}", "twocolumn") != []


def random_table(rng):
    def name():
        letters = rng.choice([string.printable[:95] + "λΩéß†", "MW", "m_", string.ascii_letters, string.digits])
        return "".join(rng.choices(letters, k=rng.choice([1, 4, 9, 25, 90])))

    def cell():
        return rng.choice([Scientific(10 ** rng.uniform(-30, 30), 1e16), str(rng.randrange(10**6)), "—", ""])

    formulas = Math(r"50% $K K^H$"), Math(r"$P_{\omega = 1.5} + \sqrt{D}$")
    headings = [rng.choice([name(), name(), *formulas]) for _ in range(rng.randint(1, 14))]
    groups = [("matrix", [""]), *((top, rng.choice([[""], ["residual", "set-up", "solve"]])) for top in headings)]
    cells = sum(len(names) for _, names in groups) - 1
    return Table("", groups, [[name(), *(cell() for _ in range(cells))] for _ in range(rng.choice([1, 3, 30]))])


@pytest.mark.parametrize("width", CLASSES)
def test_any_names_compile_and_fit(overfull, width):
    rng = random.Random(0)
    assert overfull("\n\n".join(random_table(rng).latex(width) for _ in range(25)), CLASSES[width][0]) == []


def test_any_names_fit_a_terminal_and_no_cell_is_lost():
    rng = random.Random(1)
    for table in (random_table(rng) for _ in range(40)):
        text = table.text()
        assert max(map(len, text.splitlines())) <= 80
        assert {str(cell) for row in table.body for cell in row[1:]} <= {"", *text.split()}


@pytest.mark.parametrize("width", ["page", 20, float("nan")])
def test_an_unknown_width_writes_nothing(tmp_path, width):
    with pytest.raises(InputError, match="'text', 'column'"):
        report(["None"], paper=False).save(tmp_path, width=width)
    assert not any(tmp_path.iterdir())
