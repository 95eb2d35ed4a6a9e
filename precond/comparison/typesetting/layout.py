"""A table with grouped columns, and its division into parts that fit a width."""

import math
import textwrap
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ...cli.console import one_line
from .markup import Math

WIDTH = 80  # of a terminal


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
        return rf"${{>}}10^{{{exponent}}}$" if mantissa == ">1" else rf"${mantissa}{{\cdot}}10^{{{exponent}}}$"


Cell = str | Scientific
Lines = Sequence[Cell]


@dataclass(frozen=True)
class Block:
    """A heading over its columns, with every text broken into lines. A column starts with its subheading."""

    heading: Lines
    columns: list[list[Lines]]
    width: float


@dataclass(frozen=True)
class Page:
    """Room for a table. `measure` gives a line's width; the gaps lie between columns and between groups."""

    width: float
    measure: Callable[[Cell], float]
    column_gap: float
    group_gap: float

    def divide(self, groups: list[tuple[str, list[str]]], body: list[list[Cell]]) -> list[list[Block]]:
        """The fewest parts that fit, as equally wide as can be. Each begins with the first group."""
        for tight in False, True:
            first, *others = self._blocks(groups, body, tight)
            parts = self._fill(others, room := self.width - first.width)
            if len(parts) == 1:
                break
        for step in range(100, 30, -1):
            if len(narrower := self._fill(others, room * step / 100)) == len(parts):
                parts = narrower
        return [[first, *part] for part in parts]

    def _fill(self, blocks: list[Block], room: float) -> list[list[Block]]:
        parts: list[list[Block]] = [[]]
        for block in blocks:
            if parts[-1] and sum(each.width + self.group_gap for each in (*parts[-1], block)) > room:
                parts.append([])
            parts[-1].append(block)
        return parts

    def _blocks(self, groups: list[tuple[str, list[str]]], body: list[list[Cell]], tight: bool) -> Iterator[Block]:
        """If `tight`, a heading that is wider than its columns breaks at spaces."""
        start = 0
        for heading, names in groups:
            room = (0.45 if start else 0.36) * self.width
            columns = [
                [self._wrap(cell, room) for cell in (name, *(row[start + offset] for row in body))]
                for offset, name in enumerate(names)
            ]
            width = sum(max(self.measure(line) for lines in column for line in lines) for column in columns)
            width += self.column_gap * (len(names) - 1)
            if tight:
                room = min(room, max([width, *map(self.measure, heading.split())]))
            lines = self._wrap(heading, room)
            yield Block(lines, columns, max(width, *map(self.measure, lines)))
            start += len(names)

    def _wrap(self, cell: Cell, room: float) -> Lines:
        if isinstance(cell, Scientific | Math):
            return [cell]
        lines = [text := one_line(cell)]
        for length in range(min(len(text) - 1, 120), 0, -1):
            if max(map(self.measure, lines)) <= room:
                break
            lines = textwrap.wrap(text, length) or [""]
        return lines


def terminal_width(cell: Cell) -> int:
    """The columns that text takes in a terminal."""
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in str(cell) if not unicodedata.combining(c))


def paragraph(text: str, break_long_words: bool = False) -> str:
    """Break text into lines for a terminal. By default a path or address stays whole."""
    return textwrap.fill(
        one_line(text), WIDTH, subsequent_indent="  ", break_long_words=break_long_words, break_on_hyphens=False
    )
