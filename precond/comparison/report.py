"""A comparison as tables and a verdict, for the terminal, for files and for a notebook."""

import math
import statistics
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..cli.console import one_line
from .measure import Run
from .notes import COSTS, ITERATIONS, SINGULAR, SIZES, notes, with_formulas
from .published import TOLERANCES, agrees, published, verdict
from .results import Results, Row
from .typesetting.layout import paragraph
from .typesetting.tables import Cell, Scientific, Table, markdown_text, to_csv, write_text

METHODS_PER_TABLE = 3
FILES = (".csv", ".md", ".tex", "_costs.tex", "_sizes.tex")
_FIELDS = ("iterations", "converged", "residual", "setup_time", "solve_time", "reason", "size")
_EXTRA_FIELDS = {"solve": "choice", "make_preconditioner": "choice", "IC(0)": "shift"}


@dataclass(frozen=True, repr=False)
class Report:
    """The tables of a comparison; with `paper`, the published figures stand beside ours."""

    comparison: Results
    paper: bool = False

    def iterations(self) -> Table:
        """Matrix, n, nnz, κ and each method's count. Beside the paper's figures, the columns are the paper's."""
        comparison, beside = self.comparison, ["ours", "paper"] if self.paper else [""]
        kappa = self.paper or comparison.protocol.kappa
        groups = [("matrix", [""]), ("n", [""]), *[("nnz", [""])] * (not self.paper), *[("κ", beside)] * kappa]
        groups += [(comparison.label(name), beside if name in TOLERANCES else [""]) for name in comparison.names]
        body = []
        for row in comparison.rows:
            paper, A = published(row.case), row.case.A
            cells: list[Cell] = [comparison.title(row.case), str(A.shape[0]), *[str(A.nnz)] * (not self.paper)]
            cells += [Scientific(row.kappa, SINGULAR)] * kappa
            if self.paper:
                cells.append(Scientific(paper.kappa) if paper else "")
            for name, run in row.runs.items():
                cells.append("error" if run.error else _count(run))
                if self.paper and name in TOLERANCES:
                    cells.append(str(paper.counts[name] or "—") if paper else "")
            body.append(cells)
        return Table("CG iterations", groups, body)

    def sizes(self) -> Table:
        """The numbers that each preconditioner stores, over A's."""
        comparison = self.comparison
        names = [name for name in comparison.names if name != "None"]
        body: list[list[Cell]] = [
            [comparison.title(row.case), str(row.case.A.nnz), *(_share(row.runs[name], row) for name in names)]
            for row in comparison.rows
        ]
        headings = ["matrix", "nnz", *map(comparison.label, names)]
        return Table("Size of the preconditioner, over nnz of A", [(heading, [""]) for heading in headings], body)

    def costs(self) -> list[Table]:
        """True residuals and times, a few methods to a table."""
        names = self.comparison.names
        return [self._costs(names[at : at + METHODS_PER_TABLE]) for at in range(0, len(names), METHODS_PER_TABLE)]

    def _costs(self, names: list[str]) -> Table:
        comparison = self.comparison
        groups = [("matrix", [""]), *((comparison.label(name), ["residual", "set-up", "solve"]) for name in names)]
        body = [
            [comparison.title(row.case), *(cell for name in names for cell in _cost_cells(row.runs[name]))]
            for row in comparison.rows
        ]
        return Table("True relative residuals, and times in ms", groups, body)

    def summary(self) -> Table:
        """For each method, how often it converged and how often it was the fastest."""
        rows = self.comparison.rows
        fastest = [_fastest(row) for row in rows]
        body: list[list[Cell]] = []
        for name in self.comparison.names:
            ratios = [
                row.runs[name].total_time / row.runs[best].total_time
                for row, best in zip(rows, fastest, strict=True)
                if best is not None and row.runs[name].converged
            ]
            mean = f"{statistics.geometric_mean(ratios):.1f}" if ratios else ""
            body.append([self.comparison.label(name), str(len(ratios)), str(fastest.count(name)), mean])
        headings = ("method", "converged on", "fastest on", "time / fastest")
        title = "Set-up and solve together (geometric mean over a method's converged runs)"
        return Table(title, [(heading, [""]) for heading in headings], body)

    def notes(self) -> list[str]:
        """The protocol, what the methods and the marks mean, and every warning."""
        return notes(self.comparison)

    def errors(self) -> list[str]:
        """One line for each matrix that could not be used and each run that raised."""
        lines = self.comparison.selection.complaints()
        causes: dict[tuple[str, str], list[str]] = {}
        for case, name, run in self.comparison.runs():
            if run.error:
                causes.setdefault((case.name, run.reason), []).append(self.comparison.label(name))
        return lines + [f"{matrix} ({', '.join(names)}): {why}" for (matrix, why), names in causes.items()]

    def problems(self) -> list[str]:
        """The errors, after a line on the matrices that could not be had, if there are such."""
        return [*filter(None, [self.comparison.selection.notice()]), *self.errors()]

    def verdict(self) -> list[str]:
        """Agreement with the paper, or else the fastest method for each matrix."""
        comparison = self.comparison
        if self.paper:
            return verdict(comparison)
        return [
            with_formulas(f"{comparison.title(row.case)}: {self._winner(row)}.", comparison) for row in comparison.rows
        ]

    def _winner(self, row: Row) -> str:
        if (name := _fastest(row)) is None:
            reasons = dict.fromkeys(run.reason for run in row.runs.values() if not run.error)
            return f"no method converged ({'; '.join(reasons) or 'errors'})"
        comparison, run = self.comparison, row.runs[name]
        choice = f" ({run.choice})" if run.choice else ""
        set_up = "with" if comparison.method(name).given is None else "without"
        rule = ", stopped on the split system's residual" * comparison.stops_split(name)
        time = f"{_milliseconds(run.total_time)} ms {set_up} its set-up{rule}"
        return f"{comparison.label(name)}{choice} is the fastest, {time}"

    def frame(self) -> pd.DataFrame:
        """All figures, one row for each matrix. Times are in seconds."""
        flat = []
        for record in self.records():
            runs = record.pop("methods")
            flat.append(record | {f"{name} {key}": run[key] for name, run in runs.items() for key in run})
        frame = pd.DataFrame(flat, dtype=object)
        return frame.assign(threads=self.comparison.protocol.threads, machine=self.comparison.machine)

    def records(self) -> list[dict[str, Any]]:
        """All figures, as plain values. What is absent or not finite is None."""
        records = []
        for row in self.comparison.rows:
            A, paper = row.case.A, published(row.case)
            record = {"matrix": row.case.name, "n": A.shape[0], "nnz": A.nnz, "kappa": _plain(row.kappa)}
            runs = {name: {k: _plain(getattr(run, k)) for k in _FIELDS} for name, run in row.runs.items()}
            if self.paper:
                record |= {"in_paper": paper is not None, "paper_kappa": paper and paper.kappa}
                for name in runs.keys() & TOLERANCES.keys():
                    runs[name]["paper_iterations"] = paper and paper.counts[name]
                    runs[name]["agrees"] = paper and agrees(name, row.runs[name], paper.counts[name])
            for method in self.comparison.methods:
                if extra := _EXTRA_FIELDS.get(method.kind):
                    runs[method.name][extra] = getattr(row.runs[method.name], extra)
            records.append(record | {"methods": runs})
        return records

    def json(self) -> dict[str, Any]:
        """The whole report, as plain values."""
        return {
            "protocol": asdict(self.comparison.protocol),
            "ranks": self.comparison.ranks,
            "machine": self.comparison.machine,
            "labels": {name: self.comparison.label(name) for name in self.comparison.names},
            "matrices": self.records(),
            "missing": [str(entry) for entry in self.comparison.selection.missing],
            "notes": self.notes(),
            "verdict": self.verdict(),
        }

    def text(self) -> str:
        """The tables, notes and verdict, for a terminal."""
        tables = self.iterations(), self.sizes(), self._costs(self.comparison.names)
        paragraphs = [
            "".join(paragraph(line, True) + "\n" for line in lines) for lines in (self.notes(), self.verdict())
        ]
        return "\n".join([*(table.text() for table in tables), *paragraphs])

    def markdown(self) -> str:
        """The tables, notes, errors and verdict, as Markdown."""
        tables = [table.markdown() for table in (self.iterations(), self.sizes(), *self.costs(), self.summary())]
        lines = [*self.notes(), *self.problems(), *self.verdict()]
        return "\n".join([*tables, "".join(f"- {_list_item(line)}\n" for line in lines)])

    def save(self, folder: str | Path, stem: str = "table", width: str | float = "text") -> list[Path]:
        """Write STEM.csv, STEM.md, STEM.tex (the iterations), STEM_costs.tex and STEM_sizes.tex.

        The LaTeX fits the `width`: "text", "column" or a number of points. Each such file begins with the notes on its
        own table, as comments from which to write a caption.
        """
        tables = {ITERATIONS: self.iterations(), COSTS: self._costs(self.comparison.names), SIZES: self.sizes()}
        texts = [to_csv(self.frame()), self.markdown()]
        for kind, table in tables.items():
            preface = table.title, r"Needs \usepackage{booktabs}.", *notes(self.comparison, [kind])
            texts.append("".join(f"% {one_line(line)}\n" for line in preface) + table.latex(width))
        return [write_text(text, Path(folder, stem + ending)) for text, ending in zip(texts, FILES, strict=True)]


def _list_item(line: str) -> str:
    # A name such as "# x" at the start would make the item a heading.
    return ("\\" if line[0] in "#+-=" else "") + markdown_text(line)


def _fastest(row: Row) -> str | None:
    times = {name: run.total_time for name, run in row.runs.items() if run.converged}
    return min(times, key=times.__getitem__, default=None)


def _count(run: Run) -> str:
    return "*" * bool(run.shift) + (str(run.iterations) if run.converged else "—")


def _share(run: Run, row: Row) -> str:
    return "" if run.size is None else f"{run.size / row.case.A.nnz:.2f}"


def _cost_cells(run: Run) -> list[Cell]:
    if run.iterations is None:
        return ["error" if run.error else "—", "", ""]
    times = _milliseconds(run.setup_time), _milliseconds(run.solve_time)
    residual: Cell = Scientific(run.residual) if math.isfinite(run.residual) else "—"
    return [residual, *(f"({time})" if time and not run.converged else time for time in times)]


def _milliseconds(seconds: float) -> str:
    return "" if math.isnan(seconds) else f"{1e3 * seconds:.{(seconds < 0.1) + (seconds < 1e-3)}f}"


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
