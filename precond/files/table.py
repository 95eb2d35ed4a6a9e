"""Vectors from the columns of a text or CSV file."""

import numpy as np

from ..errors import FileFormatError
from .assemble import Array
from .cells import plain_numbers, to_numbers
from .choose import ALL, COLUMN_OPTION, TRIPLETS_OPTION, Wanted, listed
from .limits import Reading
from .rows import VALUE, Row, Table, check_heading, check_table_memory, split_table
from .text import shown


def _filled_columns(names: list[str], rows: list[Row]) -> list[int]:
    """The columns that hold anything. A row of another width may be a number split at its comma."""
    width = max(len(fields) for _, fields in rows)
    filled = [k for k in range(width) if any(fields[k : k + 1] not in ([], [""]) for _, fields in rows)] or [0]
    for line, fields in rows:
        if 1 < len(names) < len(fields) and any(fields[len(names) :]):
            raise FileFormatError(f"line {line}: it has {len(fields)} fields under {len(names)} headings; correct it")
        if len(fields) <= filled[-1]:
            raise FileFormatError(f"line {line}: it has {len(fields)} fields where others have {filled[-1] + 1}")
    return filled


def _choose_columns(names: list[str], rows: list[Row], wanted: Wanted, reading: Reading) -> list[int]:
    filled = _filled_columns(names, rows)
    named = {k: name for k, name in enumerate(names) if name}
    labels = [named.get(k, str(k + 1)) for k in sorted({*filled, *named})]

    def matching(column: object) -> list[int]:
        heading = column if isinstance(column, str) else None
        matches = [k for k in filled if heading and named.get(k) == heading]
        matches = matches or [k for k in filled if heading and named.get(k, "").casefold() == heading.casefold()]
        return matches or [k for k in filled if str(k + 1) == str(column)]

    def numbers_the_rows(k: int) -> bool:
        return any(all(fields[k] == str(i) for i, (_, fields) in enumerate(rows, first)) for first in (0, 1))

    take_all = wanted.column == ALL and not matching(ALL)
    if wanted.column is not None and not take_all:
        columns = [wanted.column] if matching(wanted.column) else wanted.columns
        for column in columns:
            if len(matching(column)) != 1:
                raise FileFormatError(f"{column!r} does not name one column with values among {listed(labels)}")
        return [matching(column)[0] for column in columns]

    if take_all and (unfilled := [name for k, name in named.items() if k not in filled]):
        raise FileFormatError(
            f"its column {unfilled[0]!r} is empty; fill it in, or list the others with {COLUMN_OPTION}"
        )
    candidates = [k for k in filled if any(VALUE.match(fields[k]) for _, fields in rows)]
    # pandas and R write row numbers under an empty heading.
    if named and candidates[:1] == [0] and 0 not in named and all(fields[0].isdecimal() for _, fields in rows):
        if not numbers_the_rows(0):
            reading.warn("its row numbers have gaps or are out of order; the values were taken as they stand")
        candidates = candidates[1:]
    elif len(labels) == 1:
        return filled[:1]
    elif len(candidates) == 1 and numbers_the_rows(candidates[0]):
        candidates = []
    elif take_all and len(rows) > 2 and candidates and numbers_the_rows(candidates[0]):
        raise FileFormatError(
            f"column {candidates[0] + 1} may number the rows; list the right-hand sides among {listed(labels)} "
            "with column=[...] (--column A,B on the command line)"
        )
    if len(candidates) != 1 and not (take_all and candidates):
        raise FileFormatError(
            f"line {rows[0][0]}: it has {len(labels)} columns, {listed(labels)}; choose one with {COLUMN_OPTION}, "
            f"or take them all with column={ALL!r} (--column {ALL})"
            + (
                f"; if each line is a row, a column and a value, give {TRIPLETS_OPTION}"
                if len(labels) in (3, 4)
                else ""
            )
        )
    return candidates


def _warn_of_lost_values(table: Table, columns: list[int], reading: Reading) -> None:
    """A blank or mistyped cell looks like layout, and would shift every value below it."""
    top, text = table.heading[-1] if table.heading else (0, "")
    if gaps := [number for number in table.empty if top < number < table.rows[-1][0]]:
        reading.warn(f"empty lines among the values were skipped, from line {gaps[0]}; write 0 for a zero")
    first = table.rows[0][1]
    labelled = len(table.names) == len(first) > 1 and first[0] and not VALUE.match(first[0])
    if labelled and not any(table.names[k] for k in columns):
        reading.warn(f"line {top} ({shown(text)}) was taken for a title; fill it in if its value is missing")
    check_heading(table, reading)


def read_column(data: bytes, wanted: Wanted, reading: Reading, delimiter: str | None = None) -> Array:
    """The numbers below any title and heading."""
    data = data.rstrip(b" \r\n" if delimiter else None) + b"\n"
    reading.check_memory(24 * data.count(b"\n"))
    if wanted.column is None and wanted.decimal != "," and (values := plain_numbers(data)) is not None:
        return values
    check_table_memory(data, 8, reading)
    table = split_table(data, wanted, delimiter)
    if len(table.rows) == 1 and len(table.names) < 2 and wanted.column is None:  # one row instead of one column
        (line, fields), columns = table.rows[0], [0]
        while not fields[-1]:
            fields.pop()
        cells = [(line, field) for field in fields]
    else:
        columns = _choose_columns(table.names or table.commented_names, table.rows, wanted, reading)
        cells = [(line, fields[k]) for line, fields in table.rows for k in columns]
    values = to_numbers(cells, wanted.decimal, comma_is_usual=table.delimiter == ";")
    if wanted.like is None or len(table.rows) != wanted.like.A.shape[0]:  # Otherwise no value can have been lost.
        _warn_of_lost_values(table, columns, reading)
    return np.reshape(values, (-1, len(columns)))
