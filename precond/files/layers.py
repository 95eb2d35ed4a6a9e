"""From a path, through its compression and archives, to the parser of what lies inside."""

import io
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import FileFormatError
from . import unpack, workbook
from .abaqus import read_load
from .assemble import Stored, floating
from .boeing import read_boeing, read_sizes
from .choose import ALL, Wanted, choose_member, listed
from .grid import Grid
from .hdf5 import read_hdf5
from .hypre import read_hypre
from .kinds import PREFERRED, REFUSALS, kind_of
from .layouts import from_grid, lists_entries, read_table
from .limits import Reading
from .market import Header, read_entries, read_header
from .matlab import read_matlab
from .numpy_files import read_npy, read_npz
from .octave import read_octave
from .petsc_binary import read_petsc
from .table import read_column
from .text import to_plain

_MOST_LAYERS = 5
_DATA_SUFFIXES = (".mtx", ".rb", ".rsa", ".mat", ".npz", ".npy")
_WITH_NAMES: dict[str, Callable[[bytes, Wanted, Reading], Stored]] = {
    "matlab": read_matlab,
    "petsc": read_petsc,
    "hdf5": lambda data, *rest: read_hdf5(io.BytesIO(data), *rest),
    "octave": lambda data, *rest: read_octave(to_plain(data), *rest),
}


def _preview(reading: Reading, head: bytes) -> Header | None:
    """Refuse a large file by its start, where that is enough. Gives a Matrix Market header that needs no decoding."""
    kind = kind_of(head)
    if kind in REFUSALS and kind != "empty":
        raise FileFormatError(REFUSALS[kind])
    with suppress(FileFormatError):  # the header may go on past the start
        text = to_plain(head, whole=False)
        whole_lines = text[: text.rfind(b"\n") + 1] or text
        if kind == "boeing":
            read_sizes(whole_lines, reading)
        elif kind == "market":
            header = read_header(whole_lines, reading)
            return header if text == head else None
    return None


def read_stored(reading: Reading, wanted: Wanted, from_input: bool = False) -> Stored:
    """The wanted matrix or vectors, dense or sparse as the file stores them, in a floating type."""
    if from_input:
        if sys.stdin is None or sys.stdin.isatty():
            raise FileFormatError("nothing is piped to it; give a file's name, or redirect one with <")
        return _unpacked(unpack.drain(sys.stdin.buffer, reading), wanted, reading)
    with open(reading.place, "rb", buffering=0) as file:
        content = unpack.load(file, reading)
        if not isinstance(content, bytes):  # Two formats need not be in memory all at once.
            head = content[: unpack.HEAD_BYTES]
            if (header := _preview(reading, head)) and wanted.name is None:
                return _finish(read_entries(content, header, reading), wanted, reading)
            if kind_of(head) == "hdf5":
                with io.BufferedReader(file) as stream:
                    return _finish(read_hdf5(stream, wanted, reading), wanted, reading)
        reading.check_memory(len(content))
        return _unpacked(content[:], wanted, reading)


def _unpacked(data: bytes, wanted: Wanted, reading: Reading) -> Stored:
    for _ in range(_MOST_LAYERS):
        kind = kind_of(data)
        if kind in unpack.DECOMPRESSORS:
            data = unpack.decompress(data, kind, reading, partial(_preview, reading))
            continue
        if kind not in ("tar", "zip"):
            return _parse(data, kind, wanted, reading)
        members = (unpack.tar_members if kind == "tar" else unpack.zip_members)(data, reading)
        if kind == "zip" and "xl/workbook.xml" in members:
            return _parse(data, "workbook", wanted, reading)
        if kind == "zip" and members and all(name.endswith(".npy") for name in members):
            return _finish(read_npz(members, wanted, reading), wanted, reading)
        member = _choose(members, wanted, reading)
        data, reading.place = members[member](), f"{reading.place}, member {member!r}"
        wanted = replace(wanted, name=None) if member == wanted.name else wanted
    raise FileFormatError(f"it is packed in {_MOST_LAYERS} or more layers; unpack it first")


def _choose(members: unpack.Members, wanted: Wanted, reading: Reading) -> str:
    if wanted.name in members:
        return str(wanted.name)
    if len(members) == 1 and wanted.name is not None:  # the name of a variable inside it
        return next(iter(members))
    kinds = {name: kind_of(read()) for name, read in members.items()}
    # A file that we cannot read may still be the one that is meant.
    known = [name for name, kind in kinds.items() if kind in PREFERRED or name.endswith(_DATA_SUFFIXES)]
    known = known or [name for name, kind in kinds.items() if kind not in REFUSALS]
    if not known and len(members) != 1:
        raise FileFormatError(f"there is no {wanted.noun} in the archive; it holds {listed(members)}")
    return choose_member(known or list(members), wanted, reading)


def _parse(data: bytes, kind: str, wanted: Wanted, reading: Reading) -> Stored:
    if kind in REFUSALS:
        raise FileFormatError(REFUSALS[kind])
    if kind == "workbook":
        return _table(workbook.sheet_text(data, wanted, reading), wanted, reading, workbook.DELIMITER)
    if kind in _WITH_NAMES:
        return _finish(_WITH_NAMES[kind](data, wanted, reading), wanted, reading)
    if wanted.name is not None:
        raise FileFormatError(f"it has no named parts, so {wanted.name!r} cannot be chosen; leave the name out")
    if kind == "npy":
        return _finish(read_npy(data), wanted, reading)
    text = to_plain(data)
    if kind == "market":
        stored = read_entries(text, read_header(text, reading), reading)
    elif kind == "boeing":
        stored = read_boeing(text, wanted.is_vector, reading)
    elif kind == "abaqus load" and wanted.column is None:
        stored = read_load(text, wanted, reading)
    elif kind == "hypre" and wanted.is_vector:
        raise FileFormatError("it is a matrix from hypre, and holds no vector; give the file of the vector")
    elif kind == "hypre" or (kind == "hypre vector" and wanted.is_vector and wanted.column is None):
        stored = read_hypre(text, wanted.is_vector, reading)
    else:
        return _table(text, wanted, reading)
    return _finish(stored, wanted, reading)


def _table(text: bytes, wanted: Wanted, reading: Reading, delimiter: str | None = None) -> Stored:
    if not wanted.is_vector:
        return _checked(read_table(text, wanted, reading, delimiter), reading)
    if lists_entries(text, wanted, reading, delimiter):
        return _chosen_columns(read_table(text, replace(wanted, layout="triplets"), reading, delimiter), wanted)
    if wanted.layout == "abaqus":
        return read_load(text, wanted, reading)
    return _checked(read_column(text, wanted, reading, delimiter), reading)


def _checked(stored: Stored, reading: Reading) -> Stored:
    if not isinstance(stored, np.ndarray):
        return stored
    rows = stored.shape[0] if stored.ndim else 1
    reading.check_shape(rows, stored.size // max(rows, 1), stored.size)
    return floating(stored)


def _finish(stored: Stored, wanted: Wanted, reading: Reading) -> Stored:
    """Apply the options that the reader of a table applies itself."""
    stored = _checked(stored, reading)
    if wanted.layout not in (None, "dense"):
        if not isinstance(stored, np.ndarray) or stored.ndim != 2 or not np.isfinite(stored).all():
            raise FileFormatError(f"it is not a table of finite numbers, so layout={wanted.layout!r} does not apply")
        if wanted.is_vector and wanted.layout == "abaqus":
            raise FileFormatError("an Abaqus load is read only from text; leave the layout out")
        stored = from_grid(Grid(stored, lambda row: f"row {row + 1}"), wanted, reading)
    return _chosen_columns(stored, wanted)


def _chosen_columns(stored: Stored, wanted: Wanted) -> Stored:
    if wanted.column is None or wanted.column == ALL:
        return stored
    count = stored.shape[1] if stored.ndim == 2 else 1
    for column in wanted.columns:
        if not (str(column).isdecimal() and 1 <= int(str(column)[:20]) <= count):
            raise FileFormatError(f"it has no column {column!r}; give a number from 1 to {count}")
    return stored[:, [int(str(column)) - 1 for column in wanted.columns]] if stored.ndim == 2 else stored
