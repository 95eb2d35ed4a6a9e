"""Tables for a terminal, a notebook, CSV, Markdown and LaTeX. A file is written whole or not at all."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from ...files.atomic import atomic_stream
from . import latex
from .layout import WIDTH, Block, Cell, Page, Scientific, terminal_width
from .markup import csv_text, html_text, latex_text, markdown_text

__all__ = ["Cell", "Scientific", "Table", "csv_text", "latex_text", "markdown_text", "write_table", "write_text"]

_TERMINAL = Page(WIDTH, terminal_width, column_gap=1, group_gap=2)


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
            return value if isinstance(value, str) else f"{value:.4g}" if isinstance(value, float) else str(value)

        body: list[list[Cell]] = [[cell(value) for value in row] for row in frame.astype(object).to_numpy()]
        return cls(title, [(cell(heading), [""]) for heading in frame.columns], body)

    def text(self) -> str:
        """Format for a terminal, in as many parts as 80 columns need."""
        parts = map(_terminal_part, _TERMINAL.divide(self.groups, self.body))
        return "\n\n".join(filter(None, [self.title, *parts])) + "\n"

    def markdown(self) -> str:
        """Format as Markdown, which has one line of headings."""
        headings = [
            f"{markdown_text(top)} {markdown_text(name)}".strip() for top, names in self.groups for name in names
        ]
        head, *body = zip(*_aligned([headings, *(list(map(markdown_text, row)) for row in self.body)], 2), strict=True)
        rule = [":".ljust(len(head[0]), "-"), *(":".rjust(len(cell), "-") for cell in head[1:])]
        text = "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body))
        return f"{self.title}\n\n{text}" if self.title else text

    def html(self) -> str:
        """Format for a notebook."""

        def line(tag: str, row: Sequence[Cell]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html_text(cell)}</{tag}>' for cell in row)}</tr>\n"

        head = "".join(f'<th colspan="{len(names)}">{html_text(top)}</th>' for top, names in self.groups)
        subheadings = [name for _, names in self.groups for name in names]
        head = f"<thead><tr>{head}</tr>{line('th', subheadings) * any(subheadings)}</thead>"
        return f"<p>{html_text(self.title)}</p>\n<table>{head}\n{''.join(line('td', row) for row in self.body)}</table>"

    def latex(self, width: str | float = "text") -> str:
        """Format for the package booktabs, in as many parts as "text", "column" or a number of points needs."""
        return latex.join(latex.tabulars(self.groups, self.body, width))


def _pad(cell: Cell, width: float, left: bool) -> str:
    spaces = " " * (int(width) - terminal_width(cell))
    return f"{cell}{spaces}" if left else f"{spaces}{cell}"


def _aligned(rows: Sequence[Sequence[Cell]], least: int = 0) -> list[list[str]]:
    """The columns, each of one width: the first to the left, and the others to the right."""
    columns = list(zip(*rows, strict=True))
    widths = [max(least, *map(terminal_width, column)) for column in columns]
    return [[_pad(cell, widths[index], index == 0) for cell in column] for index, column in enumerate(columns)]


def _terminal_part(part: list[Block]) -> str:
    subheadings, *rows = zip(*(column for block in part for column in block.columns), strict=True)
    head = list(zip_longest(*subheadings, fillvalue=""))
    columns = iter(_aligned([*head, *(line for row in rows for line in zip_longest(*row, fillvalue=""))]))
    depth, blocks = max(len(block.heading) for block in part), []
    for block in part:
        cells = map(" ".join, zip(*[next(columns) for _ in block.columns], strict=True))
        lines = [*[""] * (depth - len(block.heading)), *block.heading, *cells]
        blocks.append([_pad(line, block.width, block is part[0]) for line in lines])
    text = ["  ".join(line) for line in zip(*blocks, strict=True)]
    text.insert(depth + len(head), "-" * terminal_width(text[0]))
    return "\n".join(line.rstrip() for line in text if line.strip())


def to_csv(frame: pd.DataFrame) -> str:
    """Format a table as CSV, with numbers at full precision."""
    cells = [[csv_text(value) for value in row] for row in frame.astype(object).to_numpy()]
    safe = pd.DataFrame(cells, columns=[csv_text(name) for name in frame.columns], dtype=object)
    return safe.to_csv(index=False, lineterminator="\n")


def to_markdown(frame: pd.DataFrame) -> str:
    """Format a table as Markdown, its first column to the left and the others to the right."""
    return Table.of(frame).markdown()


def to_latex(frame: pd.DataFrame) -> str:
    """Format a table for the package booktabs, at the width of the text."""
    return Table.of(frame).latex()


def write_text(text: str, path: str | Path) -> Path:
    """Write UTF-8 text whole or not at all, making its folder."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_stream(path) as stream:
        stream.write(text.replace("\n", os.linesep).encode())
    return path


def write_table(frame: pd.DataFrame, path: str | Path) -> Path:
    """Write a table, without its index, in the format of the suffix: .csv, .md or .tex."""
    formats = {".csv": to_csv, ".md": to_markdown, ".tex": to_latex}
    if Path(path).suffix not in formats:
        raise ValueError(f"{path} must end in one of {', '.join(formats)}")
    return write_text(formats[Path(path).suffix](frame), path)
