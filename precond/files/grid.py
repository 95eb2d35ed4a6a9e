"""All the numbers of a text or CSV table, as one array."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..errors import FileFormatError
from .assemble import Array
from .cells import Cell, find_decimal, to_number, to_numbers
from .choose import Wanted
from .limits import Reading
from .rows import VALUE, Row, Table, check_heading, check_table_memory, split_table
from .text import plain_exponents

HEAD = re.compile(rb"(?:.*\n){1,60}")
_PAIR = re.compile(rb"^[ \t]*\( *(\d+), *(\d+)\)[ \t]+", re.M)  # as MATLAB and SciPy print an entry


@dataclass(frozen=True)
class Grid:
    values: Array
    place: Callable[[int], str]  # of a row, for messages
    names: list[str] = field(default_factory=list)
    sizes: tuple[int, ...] = ()  # a line of whole numbers above the rest
    commented_names: list[str] = field(default_factory=list)  # as in `Table`


def plain_grid(data: bytes, delimiter: str | None = None) -> Array | None:
    """The fast path: the values, if every line holds as many finite decimals as the first."""
    for respell in (bytes, plain_exponents) if data and not data.isspace() else ():
        with suppress(ValueError):
            values = np.loadtxt(
                io.BytesIO(respell(data)), delimiter=delimiter, comments=None, ndmin=2, encoding="ascii"
            )
            return values if np.isfinite(values).all() else None
    return None


def line_of_row(data: bytes, row: int, first_line: int = 1) -> str:
    """Where `plain_grid` found a row."""
    filled = (number for number, line in enumerate(io.BytesIO(data), first_line) if line.strip())
    return f"line {next(islice(filled, row, None))}"


def _without_sizes(rows: list[Row]) -> tuple[list[Row], tuple[int, ...]]:
    first = rows[0][1]
    triplets = len(rows) > 1 and all(len(fields) == 3 for _, fields in rows[1:])
    if triplets and len(first) in (1, 2, 4) and all(re.fullmatch("[0-9]{1,18}", text) for text in first):
        return rows[1:], tuple(map(int, first))
    return rows, ()


def _cells(rows: list[Row]) -> list[Cell]:
    return [(line, text) for line, fields in rows for text in fields]


def _read_plain(data: bytes, head: Table, wanted: Wanted, reading: Reading) -> Grid | None:
    """The whole text, if it goes on as plainly as its head."""
    rows, sizes = _without_sizes(head.rows)
    cells, first_line = _cells(rows), rows[0][0]
    decimal = wanted.decimal or find_decimal(cells, head.delimiter == ";")
    body = data.split(b"\n", first_line - 1)[-1]
    if b"." in body and (decimal == "," or (head.delimiter == ";" and not any("." in text for _, text in cells))):
        return None
    if decimal == "," and head.delimiter != ",":
        body = body.replace(b",", b".")
    entries = min(body.count(b"\n") * len(rows[0][1]), len(body) // 2)
    reading.check_memory(32 * entries)
    values = plain_grid(body, None if head.delimiter == " " else head.delimiter)
    if values is None:
        return None
    check_heading(head, reading)
    return Grid(values, lambda row: line_of_row(body, row, first_line), head.names, sizes, head.commented_names)


def _without_labels(rows: list[Row], names: list[str]) -> tuple[list[Row], list[str]]:
    """Leave out empty columns at both sides, remarks at the right, and a first column that labels the rows."""
    filled = {k for _, fields in rows for k, text in enumerate(fields) if text} or {0}
    start, stop = min(filled), max(filled) + 1
    if len(names) == 3 == len(rows[0][1]) and all(names):  # An empty column of triplets is an error.
        start, stop = 0, max(stop, 3)
    while start + 3 < stop <= len(names) and not any(
        VALUE.match("".join(fields[stop - 1 : stop])) for _, fields in rows
    ):
        stop -= 1
    rows, names = [(line, fields[start:stop] or [""]) for line, fields in rows], names[start:stop]
    labels = [fields[0] for _, fields in rows]
    # Node numbers may label the rows and the columns alike. They rise, as the values of a first column seldom do.
    top, side = ([to_number(text, ".") for text in line[1:]] for line in (rows[0][1], labels))
    if not VALUE.match(labels[0]) and top == side == sorted({abs(x) // 1 for x in side if x is not None}) != []:
        rows, names = rows[1:], []
    elif labels != names[1:] and any(to_number(text, ".") is not None or VALUE.match(text) for text in labels):
        return rows, names
    return [(line, fields[1:]) for line, fields in rows], names[1:]


def _filled_triangle(rows: list[Row]) -> list[Row]:
    """Zeros for a triangle that is left blank."""
    n = len(rows)
    given = [[k for k, text in enumerate(fields) if text] for _, fields in rows]
    if any(all(given[i] == list(range(i, n) if upper else range(i + 1)) for i in range(n)) for upper in (False, True)):
        return [(line, [text or "0" for text in fields] + ["0"] * (n - len(fields))) for line, fields in rows]
    return rows


def read_grid(data: bytes, wanted: Wanted, reading: Reading, delimiter: str | None = None) -> Grid:
    """The numbers below any title and heading."""
    data = data.rstrip(b"\r\n") + b"\n"
    head = HEAD.match(data)
    assert head is not None
    if _PAIR.search(head[0]):
        return read_grid(_PAIR.sub(rb"\1 \2 ", data), wanted, reading, delimiter)
    if head.end() < len(data):
        check_table_memory(head[0], 40, reading)
        with suppress(FileFormatError):  # The whole text decides.
            if grid := _read_plain(data, split_table(head[0], wanted, delimiter), wanted, reading):
                return grid
    check_table_memory(data, 40, reading)
    table = split_table(data, wanted, delimiter)
    rows, names = _without_labels(table.rows, table.names)
    rows, sizes = _without_sizes(_filled_triangle(rows))
    width = len(rows[0][1])
    for line, fields in rows:
        if len(fields) != width:
            raise FileFormatError(
                f"line {line}: it has {len(fields)} fields where line {rows[0][0]} has {width}; the file may be "
                "truncated, or a number split at its comma"
            )
    values = to_numbers(_cells(rows), wanted.decimal, comma_is_usual=table.delimiter == ";")
    check_heading(table, reading)
    values = values.reshape(len(rows), width)
    return Grid(values, lambda row: f"line {rows[row][0]}", names, sizes, table.commented_names)
