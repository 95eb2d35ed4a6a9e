"""The Harwell-Boeing and Rutherford-Boeing formats."""

import re

import numpy as np
import scipy.sparse as sp

from ..errors import FileFormatError
from .assemble import NO_VALUES, assemble, expand_pointers
from .fortran import parse_format, read_block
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


def read_boeing(data: bytes, reading: Reading) -> sp.csr_array:
    """The assembled matrix in a Harwell-Boeing or Rutherford-Boeing text."""
    kind, rows, columns, entries, has_vectors = read_sizes(data, reading)
    reading.check_memory(200 * min(entries, len(data) // 2) + 2 * len(data))
    # No line holds less than one number, which bounds the list however many lines there are.
    lines = data.rstrip().split(b"\n", min(6 + columns + 3 * entries, len(data)))
    format_line = b"".join(lines[3:4])[:200]
    formats = [parse_format(text) for text in _FORMATS.findall(format_line.decode("latin-1"))[:3]]
    if len(formats) < 3 or formats[0].letter != "I" or formats[1].letter != "I":
        raise FileFormatError(f"line 4 ({shown(format_line)}): it must give two integer formats and one for the values")

    counts = columns + 1, entries, 2 * entries if kind[0] == "c" else entries
    blocks, starts = [], [5 if has_vectors else 4]
    for count, form in zip(counts, formats, strict=True):
        blocks.append(read_block(lines, starts[-1], count, form, reading))
        starts.append(starts[-1] + form.lines_for(count))
    if not has_vectors:
        if starts[-1] < len(lines):
            raise FileFormatError(f"line {starts[-1] + 1}: text follows the last value that the header declares")
        check_ending(data, reading)

    pointers, indices, values = blocks
    counting = "the format counts from 1, so add 1 to zero-based indices"
    if pointers[0] != 1:
        raise FileFormatError(f"line {starts[0] + 1}: the first column pointer is {pointers[0]}; {counting}")
    if (outside := np.flatnonzero((indices < 1) | (indices > rows))).size:
        line, index = starts[1] + outside[0] // formats[1].repeat + 1, indices[outside[0]]
        remedy = counting if index == 0 else "correct the header"
        raise FileFormatError(f"line {line}: the row index {index} is outside 1 to {rows}; {remedy}")
    values = values.astype(np.float64).view(np.complex128 if kind[0] == "c" else np.float64)
    entry_columns = expand_pointers(pointers - 1, columns, entries, "column")
    return assemble(values, indices - 1, entry_columns, (rows, columns), _SYMMETRIES[kind[1]], reading)
