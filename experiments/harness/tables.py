"""Tables as CSV, Markdown and LaTeX. Text stays text in each, and a file is written whole or not at all."""

import html
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from precond.files.atomic import atomic_path
from precond.toolkit import one_line

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row these would be read as options of the preceding \\.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "κ": r"$\kappa$",
    "×": r"$\times$",
    "≈": r"$\approx$",
    "†": r"\dag{}",
    "—": "---",
}


def latex_text(value: object) -> str:
    """Escape text for LaTeX."""
    text = re.sub("-(?=-)", "\0", one_line(value))  # Two hyphens would join into a dash.
    return "".join(_LATEX.get(character, character) for character in text).replace("\0", "{-}")


def markdown_text(value: object) -> str:
    """Escape text for a Markdown table. An underscore inside a word is safe as it is."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(value))


def csv_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def to_csv(frame: pd.DataFrame) -> str:
    """Format a table as CSV, with numbers at full precision."""
    cells = [[csv_text(value) for value in row] for row in frame.astype(object).to_numpy()]
    safe = pd.DataFrame(cells, columns=[csv_text(name) for name in frame.columns], dtype=object)
    return safe.to_csv(index=False, lineterminator="\n")


def to_markdown(frame: pd.DataFrame) -> str:
    """Format a table as Markdown, its first column to the left and the others to the right."""
    return Table.of(frame).markdown()


def to_latex(frame: pd.DataFrame) -> str:
    """Format a table as a LaTeX tabular, for the package booktabs."""
    return Table.of(frame).latex()


def latex_row(cells: Iterable[str]) -> str:
    """Join cells that are already LaTeX."""
    return " & ".join(cells) + r" \\"


def tabular(head: Sequence[str], body: Iterable[Sequence[str]], columns: int) -> str:
    """Put lines of heading and rows of cells, all LaTeX already, between booktabs rules."""
    begin = rf"\begin{{tabular}}{{l{'r' * (columns - 1)}}}"
    lines = [begin, r"\toprule", *head, r"\midrule", *map(latex_row, body), r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def pad(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """Give each column's cells one width: the first column to the left, the others to the right."""
    widths = [max(2, *map(len, column)) for column in zip(*rows, strict=True)]
    return [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows]


@dataclass(frozen=True)
class Scientific:
    """A number shown with two digits and an exponent. Above `ceiling`, only that is shown."""

    value: float
    ceiling: float = math.inf

    def __str__(self) -> str:
        if self.value > self.ceiling:
            return f">{self.ceiling:.0e}".replace("e+", "e")
        if not math.isfinite(self.value):
            return ""
        mantissa, exponent = f"{self.value:.1e}".split("e")
        return f"{mantissa}e{int(exponent)}" if self.value else "0"

    def latex(self) -> str:
        mantissa, _, exponent = str(self).partition("e")
        if not exponent:
            return mantissa
        return rf"${{>}}10^{{{exponent}}}$" if mantissa == ">1" else rf"${mantissa}\times10^{{{exponent}}}$"


Cell = str | Scientific


@dataclass(frozen=True)
class Table:
    """`groups` gives each heading with those of the columns under it; a lone column has `[""]`."""

    title: str
    groups: list[tuple[str, list[str]]]
    body: list[list[Cell]]

    @classmethod
    def of(cls, frame: pd.DataFrame, title: str = "") -> "Table":
        """The table of a data frame, without its index. Floats get four digits."""

        def cell(value: object) -> str:
            if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
                return ""
            return f"{value:.4g}" if isinstance(value, float) else str(value)

        body: list[list[Cell]] = [[cell(value) for value in row] for row in frame.astype(object).to_numpy()]
        return cls(title, [(cell(heading), [""]) for heading in frame.columns], body)

    @property
    def _subheadings(self) -> list[str]:
        return [name for _, names in self.groups for name in names]

    def text(self) -> str:
        """Format for a terminal."""
        rows = pad([self._subheadings, *([one_line(cell) for cell in row] for row in self.body)])
        blocks, start = [], 0
        for heading, names in self.groups:
            lines = ["  ".join(row[start : start + len(names)]) for row in rows]
            blocks.append([one_line(heading), *lines])
            start += len(names)
        head, subhead, *body = ("   ".join(row).rstrip() for row in pad(list(zip(*blocks, strict=True))))
        return "\n".join([self.title, "", head, *[subhead] * bool(subhead), "-" * len(head), *body]) + "\n"

    def markdown(self) -> str:
        """Format as Markdown, which has one line of headings."""
        headings = [f"{heading} {name}".strip() for heading, names in self.groups for name in names]
        rows: list[Sequence[Cell]] = [headings, *self.body]
        head, *body = pad([[markdown_text(cell) for cell in row] for row in rows])
        rule = [":".ljust(len(head[0]), "-"), *(":".rjust(len(cell), "-") for cell in head[1:])]
        text = "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body))
        return f"{self.title}\n\n{text}" if self.title else text

    def html(self) -> str:
        """Format for a notebook."""

        def cells(tag: str, row: list) -> str:
            return "".join(f"<{tag}>{html.escape(one_line(cell))}</{tag}>" for cell in row)

        head = "".join(f'<th colspan="{len(names)}">{html.escape(top)}</th>' for top, names in self.groups)
        subhead = f"<tr>{cells('th', self._subheadings)}</tr>" * any(self._subheadings)
        body = "".join(f"<tr>{cells('td', row)}</tr>\n" for row in self.body)
        return f"<p>{self.title}</p>\n<table><thead><tr>{head}</tr>{subhead}</thead>\n{body}</table>"

    def latex(self) -> str:
        """Format as a tabular for the package booktabs."""
        tops, rules, end = [], "", 0
        for heading, names in self.groups:
            start, end = end + 1, end + len(names)
            if len(names) == 1:
                tops.append(latex_text(heading))
            else:
                tops.append(rf"\multicolumn{{{len(names)}}}{{c}}{{{latex_text(heading)}}}")
                rules += rf"\cmidrule(lr){{{start}-{end}}}"
        head = [latex_row(tops)]
        if any(self._subheadings):
            head += [rules, latex_row(map(latex_text, self._subheadings))]
        body = [[c.latex() if isinstance(c, Scientific) else latex_text(c) for c in row] for row in self.body]
        return tabular(head, body, end)


def write_text(text: str, path: str | Path) -> Path:
    """Write UTF-8 text whole or not at all, making its folder."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        Path(temporary).write_text(text, encoding="utf-8")
    return path


def write_table(frame: pd.DataFrame, path: str | Path) -> Path:
    """Write a table, without its index, in the format of the suffix: .csv, .md or .tex."""
    formats = {".csv": to_csv, ".md": to_markdown, ".tex": to_latex}
    if Path(path).suffix not in formats:
        raise ValueError(f"{path} must end in one of {', '.join(formats)}")
    return write_text(formats[Path(path).suffix](frame), path)
