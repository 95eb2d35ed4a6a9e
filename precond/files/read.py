"""The two doors through which files enter."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from precond.errors import FileFormatError, InputError, TooLargeError
from precond.files import unpack
from precond.files.assemble import Array, Stored, floating
from precond.files.boeing import read_boeing, read_sizes
from precond.files.choose import Wanted, choose_member, listed
from precond.files.kinds import READABLE, REFUSALS, kind_of
from precond.files.limits import Limits, Reading
from precond.files.market import Header, read_entries, read_header, read_market
from precond.files.matlab import read_matlab
from precond.files.numpy_files import read_npy, read_npz
from precond.files.table import read_column
from precond.files.text import to_plain

_MOST_LAYERS = 5


def read_matrix(path: str | os.PathLike[str], *, name: str | None = None, **limits: float) -> sp.csr_array:
    """Read a matrix from a file, whose format is told from its content.

    The formats are Matrix Market, Harwell-Boeing, Rutherford-Boeing, MATLAB (.mat up to v7), SciPy's
    and NumPy's .npz, and .npy. The file may be compressed (gzip, bzip2, xz) or in a tar or zip archive.
    The matrix need not be square or symmetric.

    Parameters
    ----------
    path : str or os.PathLike
        A file or a pipe.
    name : str, optional
        The variable or the archive's member to read, where there are several.
    **limits : float
        Any of `max_rows`, `max_entries`, `max_bytes`, `max_expansion` and `max_members`; see `Limits`.

    Returns
    -------
    scipy.sparse.csr_array
        Both triangles, with sorted indices and finite floating-point values.

    Raises
    ------
    FileFormatError
        If the file is damaged, ambiguous, of an unknown kind or without values.
    TooLargeError
        If it is past a limit, or needs more memory than there is.
    OSError
        If it cannot be opened.
    """
    with _reading(path, limits) as reading:
        stored = _read(reading, Wanted(False, name))
        if stored.ndim != 2:
            raise FileFormatError(f"it holds an array of shape {stored.shape}; a matrix has two dimensions")
        A = sp.csr_array(stored)
        if not np.isfinite(A.data).all():
            entry = np.argmin(np.isfinite(A.data))
            row, column = np.searchsorted(A.indptr, entry, side="right"), A.indices[entry] + 1
            raise FileFormatError(f"entry ({row}, {column}), counting from 1, is {A.data[entry]}; {_FINITE}")
        return A


def read_vector(
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    column: int | str | None = None,
    decimal: str | None = None,
    **limits: float,
) -> Array:
    """Read a right-hand side from a column of text or CSV, or from any file that `read_matrix` knows.

    Parameters
    ----------
    path : str or os.PathLike
        A file or a pipe.
    name : str, optional
        The variable or the archive's member to read, where there are several. From the collection's
        files the default is ``Problem.b`` or ``NAME_b.mtx``.
    column : int or str, optional
        The column to read, by its number from 1 or its heading. A text with several columns needs it.
    decimal : {".", ","}, optional
        The decimal mark of a text. It is needed only where the text can be read in both ways.
    **limits : float
        As for `read_matrix`.

    Returns
    -------
    numpy.ndarray
        Finite floating-point values, of shape (n,) for one row or column and (n, k) for k columns.

    Raises
    ------
    FileFormatError, TooLargeError, OSError
        As for `read_matrix`.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    with _reading(path, limits) as reading:
        stored = _read(reading, Wanted(True, name, column, decimal))
        if stored.ndim > 2:
            raise FileFormatError(f"it holds an array of shape {stored.shape}, not one or more vectors")
        if not isinstance(stored, np.ndarray):
            reading.check_unpacked(8 * stored.shape[0] * stored.shape[1], reading.file_bytes)
            reading.check_memory(16 * stored.shape[0] * stored.shape[1])
            stored = stored.toarray()
        b = np.array(np.squeeze(stored), order="C", ndmin=1)
        if not np.isfinite(b).all():
            place = tuple(np.argwhere(~np.isfinite(b))[0])
            raise FileFormatError(f"row {place[0] + 1}, counting from 1, holds {b[place]}; {_FINITE}")
        return b


_FINITE = "every value must be finite"


@contextmanager
def _reading(path: str | os.PathLike[str], limits: dict[str, float]) -> Iterator[Reading]:
    """Every error inside the block gets the name of the file."""
    reading = Reading(os.fsdecode(path), Limits(**limits))
    try:
        yield reading
    except InputError as error:
        raise type(error)(f"{reading.place}: {error}") from None
    except MemoryError:
        raise TooLargeError(f"{reading.place}: there is not enough memory to read it") from None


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


def _read(reading: Reading, wanted: Wanted) -> Stored:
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


_DATA_SUFFIXES = (".mtx", ".rb", ".rsa", ".mat", ".npz", ".npy")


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
