"""Tables as CSV, Markdown and LaTeX. Text stays text in each, and a file is written whole or not at all."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from precond.cli.console import one_line
from precond.files.atomic import atomic_path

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
    head, *body = pad([[markdown_text(cell) for cell in row] for row in _cells(frame)])
    rule = [":".ljust(len(head[0]), "-"), *(":".rjust(len(cell), "-") for cell in head[1:])]
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body))


def to_latex(frame: pd.DataFrame) -> str:
    """Format a table as a LaTeX tabular, for the package booktabs."""
    head, *body = ([latex_text(cell) for cell in row] for row in _cells(frame))
    return tabular([latex_row(head)], body, len(head))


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


def _cells(frame: pd.DataFrame) -> list[list[str]]:
    def cell(value: object) -> str:
        if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
            return ""
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    return [[cell(value) for value in row] for row in (frame.columns, *frame.astype(object).to_numpy())]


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
