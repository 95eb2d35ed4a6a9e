"""The Harwell-Boeing and Rutherford-Boeing formats."""

import re
from functools import partial
from itertools import accumulate

import numpy as np

from ..errors import FileFormatError
from .assemble import NO_VALUES, Array, Stored, assemble, expand_pointers, from_indices
from .fortran import Format, parse_format, read_block
from .limits import Reading
from .text import check_ending, shown

HEADER = re.compile(
    rb".*\n(?P<cards>(?:[ \t]*+\d{1,14}+){4,5})[ \t\r]*\n"
    rb"[ \t]*(?P<type>[rcipq][suhzr][ae])(?P<sizes>(?:[ \t]++\d{1,30}+){3,4})[ \t\r]*\n",
    re.I,
)
_FORMATS = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric", "u": "general", "r": "general"}


def read_sizes(data: bytes, reading: Reading) -> tuple[str, int, int, int, bool]:
    """The type, rows, columns and entries, checked against the limits; and whether vectors follow."""
    header = HEADER.match(data)
    assert header is not None
    kind = header["type"].decode().lower()
    if kind[0] in "pq":
        raise FileFormatError(NO_VALUES)
    if kind[2] == "e":
        raise FileFormatError(f"line 3: type {kind!r} holds element matrices; export the assembled matrix")
    rows, columns, entries = map(int, header["sizes"].split()[:3])
    reading.check_shape(rows, columns, entries)
    return kind, rows, columns, entries, any(map(int, header["cards"].split()[4:]))


def _numbers(lines: list[bytes], first: int, count: int, form: Format, kind: str, reading: Reading) -> Array:
    values = read_block(lines, first, 2 * count if kind[0] == "c" else count, form, reading)
    return values.astype(np.float64).view(np.complex128 if kind[0] == "c" else np.float64)


def _read_load(data: bytes, first: int, formats: list[Format], kind: str, rows: int, reading: Reading) -> Stored:
    """The right-hand sides from line `first` on, in full (F) or stored as the matrix is (M). Guesses may follow."""
    lines = data.rstrip().split(b"\n")
    declared = re.match(rb"\s*([fm])([gnx ]{0,2})\s*(\d{1,14})(?:\s+(\d{1,14}))?", lines[4], re.I)
    if declared is None:
        raise FileFormatError(f"line 5 ({shown(lines[4])}): it must give the type, F or M, and the number of loads")
    count, entries, parts = int(declared[3]), int(declared[4] or 0), 1 + (kind[0] == "c")
    form = parse_format([*_FORMATS.findall(lines[3][:200].decode("latin-1")), ""][3] or formats[2].text)
    if not re.search(rb"[gx]", declared[2], re.I):
        check_ending(data, reading)
    if declared[1] in b"fF":
        reading.check_shape(rows, count, rows * count)
        each = form.lines_for(parts * rows)
        try:
            values = _numbers(lines, first, rows * count, form, kind, reading)
        except FileFormatError:  # Some writers start a new line for each vector.
            values = np.concatenate(
                [_numbers(lines, first + k * each, rows, form, kind, reading) for k in range(count)]
            )
        return values.reshape((rows, count), order="F")
    reading.check_shape(rows, count, entries)
    pointers = read_block(lines, first, count + 1, formats[0], reading)
    first += formats[0].lines_for(count + 1)
    indices = read_block(lines, first, entries, formats[1], reading)
    values = _numbers(lines, first + formats[1].lines_for(entries), entries, form, kind, reading)
    columns = expand_pointers(pointers - 1, count, entries, "load")
    return from_indices(values, indices, columns + 1, (rows, count), reading, first=1)


def read_boeing(data: bytes, is_vector: bool, reading: Reading) -> Stored:
    """The assembled matrix in a Harwell-Boeing or Rutherford-Boeing text, or the load that is stored with it."""
    kind, rows, columns, entries, has_vectors = read_sizes(data, reading)
    reading.check_memory(200 * min(entries, len(data) // 2) + 2 * len(data))
    # No line holds less than one number, which bounds the list however many lines there are.
    lines = data.rstrip().split(b"\n", min(6 + columns + 3 * entries, len(data)))
    format_line = b"".join(lines[3:4])[:200]
    formats = [parse_format(text) for text in _FORMATS.findall(format_line.decode("latin-1"))[:3]]
    if len(formats) < 3 or formats[0].letter != "I" or formats[1].letter != "I":
        raise FileFormatError(f"line 4 ({shown(format_line)}): it must give two integer formats and one for the values")

    counts = columns + 1, entries, 2 * entries if kind[0] == "c" else entries
    starts = list(accumulate(map(Format.lines_for, formats, counts), initial=5 if has_vectors else 4))
    if has_vectors:
        reading.load = partial(_read_load, data, starts[-1], formats, kind, rows, reading)
    if is_vector and reading.load:
        return reading.load()
    if is_vector and rows == columns > 1:
        raise FileFormatError("it holds a square matrix and no right-hand side; export the load with it")
    pointers, indices = (read_block(lines, starts[k], counts[k], formats[k], reading) for k in (0, 1))
    values = _numbers(lines, starts[2], entries, formats[2], kind, reading)
    if not has_vectors:
        if starts[-1] < len(lines):
            raise FileFormatError(f"line {starts[-1] + 1}: text follows the last value that the header declares")
        check_ending(data, reading)

    counting = "the format counts from 1, so add 1 to zero-based indices"
    if pointers[0] != 1:
        raise FileFormatError(f"line {starts[0] + 1}: the first column pointer is {pointers[0]}; {counting}")
    if (outside := np.flatnonzero((indices < 1) | (indices > rows))).size:
        line, index = starts[1] + outside[0] // formats[1].repeat + 1, indices[outside[0]]
        remedy = counting if index == 0 else "correct the header"
        raise FileFormatError(f"line {line}: the row index {index} is outside 1 to {rows}; {remedy}")
    entry_columns = expand_pointers(pointers - 1, columns, entries, "column")
    return assemble(values, indices - 1, entry_columns, (rows, columns), _SYMMETRIES[kind[1]], reading)
