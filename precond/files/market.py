"""The Matrix Market format: its header, and what its entries mean."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..errors import FileFormatError
from .assemble import NO_VALUES, Stored, assemble
from .limits import Reading
from .market_body import Body
from .text import check_ending, line_number, shown
from .unpack import Sliceable

BANNER = re.compile(rb"^[ \t]*+%{1,2}[ \t]*+matrix ?market[ \t]++(?=matrix|vector)", re.I | re.M)
_CONTENT = re.compile(rb"^[ \t]*+[^\s%#].*", re.M)

_FIELDS = ("real", "double", "integer", "unsigned-integer", "complex", "pattern")
_SYMMETRIES = ("general", "symmetric", "hermitian", "skew-symmetric")


@dataclass(frozen=True)
class Header:
    dense: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    end: int


def _read_banner(data: bytes) -> tuple[list[str], int]:
    banner = BANNER.search(data)
    assert banner is not None
    line = line_number(data, banner.start())
    if stray := _CONTENT.search(data, 0, banner.start()):
        raise FileFormatError(f"{shown(stray[0])} stands before the banner on line {line}; remove it")
    words = data[banner.end() : banner.end() + 400].split(b"\n")[0].decode(errors="replace").lower().split()
    choices = (("matrix",), ("coordinate", "array"), _FIELDS, _SYMMETRIES)
    for position, allowed in enumerate(choices):
        word = words[position] if position < len(words) else ""
        if word not in allowed:
            found = shown(word) if word else "nothing"
            raise FileFormatError(f"line {line}: the banner has {found} where it needs {' or '.join(allowed)}")
    if extra := [word for word in words[4:5] if word[0] not in "%#"]:
        raise FileFormatError(f"line {line}: the banner ends with the unknown word {shown(extra[0])}")
    return words[1:4], banner.end()


def read_header(data: bytes, reading: Reading) -> Header:
    """The banner and the size line, checked against the limits."""
    (layout, field, symmetry), position = _read_banner(data)
    if field == "pattern":
        raise FileFormatError(NO_VALUES)
    size_line = _CONTENT.search(data, position)
    if size_line is None:
        last = line_number(data, len(data) - 1)
        raise FileFormatError(f"line {last}: the file ends before its size line; it may be truncated")
    dense = layout == "array"
    words = re.split(rb"\s[%#]", size_line[0][:1000])[0].split()
    if len(words) != (2 if dense else 3) or not all(re.fullmatch(rb"\+?\d+", word[:200]) for word in words):
        raise FileFormatError(
            f"line {line_number(data, size_line.start())}: the size line must give the numbers of "
            f"{'rows and columns' if dense else 'rows, columns and entries'}, not {shown(size_line[0])}"
        )
    rows, columns, *count = (int(word[:200]) for word in words)
    if not dense:
        entries = count[0]
    elif symmetry == "general" or rows != columns:
        entries = rows * columns
    else:
        entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    reading.check_shape(rows, columns, entries)
    return Header(dense, field, symmetry, (rows, columns), entries, size_line.end() + 1)


def _body(data: Sliceable, header: Header) -> Body:
    shape = None if header.dense else header.shape
    return Body(data, header.end, header.entries, shape, header.field == "complex")


def read_entries(data: Sliceable, header: Header, reading: Reading) -> Stored:
    rows, columns = header.shape
    triangle = header.dense and header.symmetry != "general" and rows == columns
    if triangle and _body(data, header).count() == rows * columns:
        header, triangle = replace(header, entries=rows * columns), False
    body = _body(data, header)
    reading.check_memory(64 * min(header.entries, len(data) // 2))
    values, i, j = body.parse()
    check_ending(data, reading)

    if not np.isfinite(values).all():
        raise body.error_at(int(np.argmin(np.isfinite(values))), "the value overflows double precision")
    if header.field.endswith("integer") and (fractions := np.flatnonzero(values != np.rint(values))).size:
        problem = "the banner says integer, but the value is not one; change the banner to real"
        raise body.error_at(int(fractions[0]), problem)

    if header.dense and header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    if triangle:
        j, i = np.triu_indices(rows, 1 if header.symmetry == "skew-symmetric" else 0)
    elif header.dense:
        j, i = np.divmod(np.arange(values.size), rows)
    A = assemble(values, i, j, header.shape, header.symmetry, reading)
    if header.dense:
        A.eliminate_zeros()
    return A
