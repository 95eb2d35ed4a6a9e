"""Reading a matrix or a vector from a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from ..errors import FileFormatError, InputError, TooLargeError
from .assemble import Array, Stored, floating, from_both_triangles
from .choose import Columns, Model, Wanted
from .layers import read_stored
from .limits import Limits, Reading

STANDARD_STREAM = "-"
_FINITE = "every value must be finite"


def read_matrix(
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    layout: str | None = None,
    mirror: bool | None = None,
    decimal: str | None = None,
    precision: str | None = None,
    **limits: float,
) -> sp.csr_array:
    """Read a matrix from a file in any format that the manual lists, which is told from its content.

    Parameters
    ----------
    path : str or os.PathLike
        A file or a pipe. ``"-"`` is standard input.
    name : str, optional
        The variable, sheet or archive's member to read, where there are several.
    layout : {"dense", "triplets", "abaqus"}, optional
        What a table of numbers means, where it can be read in two ways.
    mirror : bool, optional
        True makes a symmetric (Hermitian) matrix from one triangle. A table that holds only a triangle needs
        True or False.
    decimal : {".", ","}, optional
        The decimal mark of a table, where it can be read in both ways.
    precision : {"single", "double"}, optional
        Of a PETSc file. Only complex values in single precision need it.
    **limits : float
        The fields of `Limits`.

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
    return read_model(path, name=name, layout=layout, mirror=mirror, decimal=decimal, precision=precision, **limits).A


def read_model(
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    layout: str | None = None,
    mirror: bool | None = None,
    decimal: str | None = None,
    precision: str | None = None,
    **limits: float,
) -> Model:
    """Read a matrix as `read_matrix` does, with what its file holds beside it, as a `Model`."""
    wanted = Wanted(False, name, decimal=decimal, layout=layout, mirror=mirror, precision=precision)
    reading = _start(path, limits)
    with _named(reading):
        A = _as_matrix(read_stored(reading, wanted, path == STANDARD_STREAM))
        A = _mirrored(A) if mirror else A

    def load() -> Array:
        assert reading.load is not None
        with _named(reading):
            return _as_vectors(reading.load(), reading)

    return Model(A, load if reading.load else None, tuple(reading.vectors), reading.unknowns)


def read_vector(
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    column: Columns | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    like: Model | None = None,
    precision: str | None = None,
    **limits: float,
) -> Array:
    """Read a right-hand side from a column of text, CSV or a workbook, or from any file that `read_matrix` knows.

    Parameters
    ----------
    column : int, str or a list of them, optional
        The columns to read, by their numbers from 1 or their headings, or ``"all"``. A table with several needs it.
    layout : {"dense", "triplets", "abaqus"}, optional
        Whether a table holds columns of values, or lists each entry by row and column, or by node and direction.
        Triplets are recognised without it by their heading, or if all are in the first column or the first row.
    like : Model, optional
        The matrix that the load belongs to, from `read_model`. An Abaqus load needs it. It also gives the length of
        a list of triplets that leaves out zeros.
    path, name, decimal, precision, **limits
        As for `read_matrix`, with its errors. A Harwell-Boeing file gives the load stored with its matrix.

    Returns
    -------
    numpy.ndarray
        Finite floating-point values, of shape (n,) for one row or column and (n, k) for k columns.
    """
    wanted = Wanted(True, name, column, decimal, layout, like=like, precision=precision)
    reading = _start(path, limits)
    with _named(reading):
        return _as_vectors(read_stored(reading, wanted, path == STANDARD_STREAM), reading)


def _as_matrix(stored: Stored) -> sp.csr_array:
    if stored.ndim != 2:
        raise FileFormatError(f"it holds an array of shape {stored.shape}; a matrix has two dimensions")
    A = stored if isinstance(stored, sp.csr_array) else sp.csr_array(stored)
    if not np.isfinite(A.data).all():
        entry = np.argmin(np.isfinite(A.data))
        row, column = np.searchsorted(A.indptr, entry, side="right"), A.indices[entry] + 1
        raise FileFormatError(f"entry ({row}, {column}), counting from 1, is {A.data[entry]}; {_FINITE}")
    return A


def _mirrored(A: sp.csr_array) -> sp.csr_array:
    if A.shape[0] != A.shape[1]:
        raise FileFormatError(f"a {A.shape[0]} x {A.shape[1]} matrix cannot be mirrored; leave the option out")
    A.eliminate_zeros()
    return from_both_triangles(A, "hermitian", "it is to be mirrored", "store one triangle, or leave the option out")


def _as_vectors(stored: Stored, reading: Reading) -> Array:
    if stored.ndim > 2:
        raise FileFormatError(f"it holds an array of shape {stored.shape}, not one or more vectors")
    if not isinstance(stored, np.ndarray):
        reading.check_unpacked(8 * stored.shape[0] * stored.shape[1], reading.file_bytes)
        reading.check_memory(16 * stored.shape[0] * stored.shape[1])
        stored = stored.toarray()
    b = np.array(np.squeeze(floating(stored)), order="C", ndmin=1)
    if not np.isfinite(b).all():
        place = tuple(np.argwhere(~np.isfinite(b))[0])
        raise FileFormatError(f"row {place[0] + 1}, counting from 1, holds {b[place]}; {_FINITE}")
    return b


def _start(path: str | os.PathLike[str], limits: dict[str, float]) -> Reading:
    return Reading("standard input" if path == STANDARD_STREAM else os.fsdecode(path), Limits(**limits))


@contextmanager
def _named(reading: Reading) -> Iterator[None]:
    """Every error inside the block gets the name of the file."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{reading.place}: {error}") from None
    except MemoryError:
        raise TooLargeError(f"{reading.place}: there is not enough memory to read it") from None
