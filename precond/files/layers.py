"""From a path, through its compression and archives, to the parser of what lies inside."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import FileFormatError
from . import unpack
from .assemble import Stored, floating
from .boeing import read_boeing, read_sizes
from .choose import Wanted, choose_member, listed
from .kinds import READABLE, REFUSALS, kind_of
from .limits import Reading
from .market import Header, read_entries, read_header, read_market
from .matlab import read_matlab
from .numpy_files import read_npy, read_npz
from .table import read_column
from .text import to_plain

_MOST_LAYERS = 5
_DATA_SUFFIXES = (".mtx", ".rb", ".rsa", ".mat", ".npz", ".npy")


def _preview(reading: Reading, wanted: Wanted, head: bytes) -> Header | None:
    """Refuse a large file by its start, where that is enough. Gives a Matrix Market header that needs no decoding."""
    kind = kind_of(head)
    if kind in REFUSALS and kind != "empty" and not (kind == "text" and wanted.is_vector):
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


def read_stored(reading: Reading, wanted: Wanted) -> Stored:
    """The wanted matrix or vectors, dense or sparse as the file stores them, in a floating type."""
    preview = partial(_preview, reading, wanted)
    with open(reading.place, "rb", buffering=0) as file:
        content = unpack.load(file, reading)
        header = None if isinstance(content, bytes) else preview(content[: unpack.HEAD_BYTES])
        if header and wanted.name is None:
            return _finish(read_entries(content, header, reading), "market", wanted, reading)
        reading.check_memory(len(content))
        data = content[:]
    del content
    for _ in range(_MOST_LAYERS):
        kind = kind_of(data)
        if kind in unpack.DECOMPRESSORS:
            data = unpack.decompress(data, kind, reading, preview)
            continue
        if kind not in ("tar", "zip"):
            return _finish(_parse(data, kind, wanted, reading), kind, wanted, reading)
        members = (unpack.tar_members if kind == "tar" else unpack.zip_members)(data, reading)
        if kind == "zip" and members and all(name.endswith(".npy") for name in members):
            return _finish(read_npz(members, wanted, reading), kind, wanted, reading)
        member = _choose(members, wanted)
        data, reading.place = members[member](), f"{reading.place}, member {member!r}"
        wanted = replace(wanted, name=None) if member == wanted.name else wanted
    raise FileFormatError(f"it is packed in {_MOST_LAYERS} or more layers; unpack it first")


def _choose(members: unpack.Members, wanted: Wanted) -> str:
    if wanted.name in members:
        return str(wanted.name)
    if len(members) == 1 and wanted.name is not None:  # the name of a variable inside it
        return next(iter(members))
    kinds = {name: kind_of(read()) for name, read in members.items()}
    # A file that we cannot read may still be the one that is meant.
    known = [name for name, kind in kinds.items() if kind in READABLE or name.endswith(_DATA_SUFFIXES)]
    if not known and len(members) != 1:
        raise FileFormatError(f"there is no {wanted.noun} in the archive; it holds {listed(members)}")
    return choose_member(known or list(members), wanted)


def _parse(data: bytes, kind: str, wanted: Wanted, reading: Reading) -> Stored:
    if kind == "matlab":
        return read_matlab(data, wanted, reading)
    if kind in REFUSALS and not (kind == "text" and wanted.is_vector):
        raise FileFormatError(REFUSALS[kind])
    if wanted.name is not None:
        raise FileFormatError(f"it has no named parts, so {wanted.name!r} cannot be chosen; leave the name out")
    if kind == "npy":
        return read_npy(data)
    if kind == "text":
        return read_column(to_plain(data), wanted, reading)
    return (read_market if kind == "market" else read_boeing)(to_plain(data), reading)


def _finish(stored: Stored, kind: str, wanted: Wanted, reading: Reading) -> Stored:
    if isinstance(stored, np.ndarray):
        rows = stored.shape[0] if stored.ndim else 1
        reading.check_shape(rows, stored.size // max(rows, 1), stored.size)
        stored = floating(stored)
    if wanted.column is None or kind == "text":
        return stored
    count = stored.shape[1] if stored.ndim == 2 else 1
    if str(wanted.column) not in map(str, range(1, count + 1)):
        raise FileFormatError(f"it has no column {wanted.column!r}; give a number from 1 to {count}")
    return stored[:, [int(wanted.column) - 1]] if stored.ndim == 2 else stored
