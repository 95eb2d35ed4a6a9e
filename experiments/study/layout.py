"""A table with grouped columns, and its text, Markdown and LaTeX forms."""

import html
import math
from dataclasses import dataclass

import pandas as pd

from experiments.tables import latex_row, latex_text, pad, tabular, to_markdown
from precond.cli.console import one_line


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
        return f"{self.title}\n\n{to_markdown(pd.DataFrame(self.body, columns=headings, dtype=object))}"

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
