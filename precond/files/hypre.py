"""What HYPRE_IJMatrixPrint and HYPRE_IJVectorPrint write: for each rank, its range of rows and then its entries."""

import os
import re
from collections.abc import Iterator
from itertools import count, takewhile

import numpy as np

from ..errors import FileFormatError
from .assemble import Array, Stored, assemble
from .grid import line_of_row, plain_grid
from .limits import Reading
from .text import check_ending, line_number, to_plain

_COMMENTS = rb"(?:\s*+[%#].*\n)*+\s*+"
MATRIX = re.compile(
    _COMMENTS + rb"(\d++)[ \t]++-?\d++[ \t]++\1[ \t]++-?\d++[ \t\r]*+\n\s*+(?:\d++[ \t]++){2}[^\s,;]++[ \t\r]*+$", re.M
)
VECTOR = re.compile(_COMMENTS + rb"(\d++)\s++\d++[ \t\r]*+\n\s*+\1[ \t]++[^\s,;]++[ \t\r]*+$", re.M)
_MATRIX_RANGE = re.compile(rb"^[ \t]*+(\d{1,18})[ \t]++(-?\d{1,18})(?:[ \t]++-?\d++){2}[ \t\r]*+$", re.M)
_VECTOR_RANGE = re.compile(rb"^[ \t]*+(\d{1,18})\s++(-?\d{1,18})[ \t\r]*+$", re.M)
_RANK = re.compile(r"(.*\.)(\d{5})", re.S)


def _files(data: bytes, reading: Reading) -> Iterator[bytes]:
    """The file of rank 0, and those of the other ranks beside it."""
    yield data
    named = _RANK.fullmatch(reading.place)
    if named and int(named[2]):
        raise FileFormatError(f"it is one rank's part; give {named[1]}00000, and the others are read with it")
    for path in takewhile(os.path.isfile, (f"{named[1]}{rank:05}" for rank in count(1))) if named else ():
        reading.place = path
        reading.file_bytes += os.path.getsize(path)
        reading.count_members()
        reading.check_bytes(reading.file_bytes)
        reading.check_memory(os.path.getsize(path))
        with open(path, "rb") as file:
            yield to_plain(file.read())


def _parts(data: bytes, width: int, reading: Reading) -> Iterator[tuple[int, int, Array]]:
    """The first row, the last row and the entries of each rank in a file, which `cat` may have joined."""
    ranges = list((_MATRIX_RANGE if width == 3 else _VECTOR_RANGE).finditer(data))
    if not ranges:
        raise FileFormatError("it does not start with a range of rows; export it again")
    if width == 2 and len(data.split()) == 2 * (int(ranges[0][2]) - int(ranges[0][1]) + 2):
        del ranges[1:]  # The others are entries with whole values.
    reading.check_memory(120 * data.count(b"\n"))
    check_ending(data, reading)
    for found, stop in zip(ranges, [*(later.start() for later in ranges[1:]), len(data)], strict=True):
        first, last, body = int(found[1]), int(found[2]), data[found.end() : stop]
        line = line_number(data, found.end())
        entries = plain_grid(body) if body.strip() else np.zeros((0, width))
        if entries is None or entries.shape[1] != width:
            lines = enumerate(body.split(b"\n"), line)
            faults = (k for k, text in lines if text.strip() and np.shape(plain_grid(text)) != (1, width))  # type: ignore[arg-type]
            raise FileFormatError(
                f"line {next(faults, line)}: it does not hold {width} finite numbers; export it again"
            )
        places = entries[:, :-1]
        sound = (places == np.rint(places)).all(axis=1) & (first <= places[:, 0]) & (places[:, 0] <= last)
        if not sound.all():
            place = line_of_row(body, int(np.argmin(sound)), line)
            raise FileFormatError(f"{place}: its indices are not whole, or its row is outside {first} to {last}")
        if width == 2 and (len(places) != last - first + 1 or (np.diff(places[:, 0]) != 1).any()):
            raise FileFormatError(f"line {line}: rows {first} to {last} do not all follow; the file may be truncated")
        yield first, last, entries


def read_hypre(data: bytes, is_vector: bool, reading: Reading) -> Stored:
    place, blocks, start, stop = reading.place, [], 0, None
    for text in _files(data, reading):
        for first, last, entries in _parts(text, 2 if is_vector else 3, reading):
            if stop is not None and first != stop:
                raise FileFormatError(
                    f"its rows start at {first}, but those of the rank before end at {stop - 1}; remove it if it is "
                    "left from another run"
                )
            start, stop = first if stop is None else start, last + 1
            blocks.append(entries)
    reading.place, entries, n = place, np.concatenate(blocks), (stop or 0) - start
    reading.check_shape(n, 1 if is_vector else n, len(entries))
    if is_vector:
        return entries[:, 1]
    places = entries[:, :2].T - start
    if (outside := np.flatnonzero((places[1] < 0) | (places[1] >= n))).size:
        raise FileFormatError(
            f"it has rows {start} to {start + n - 1} and an entry in column {entries[outside[0], 1]:.0f}; if several "
            "ranks wrote the matrix, keep their files side by side as NAME.00000, NAME.00001 and so on"
        )
    if not len(entries) or places[0].max() < n - 1:
        reading.warn(f"its last row, {start + n - 1}, is empty, so it may be truncated")
    rows, columns = places.astype(np.int64)
    return assemble(entries[:, 2], rows, columns, (n, n), "general", reading)
