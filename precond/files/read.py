"""Reading a matrix or a vector from a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from ..errors import FileFormatError, InputError, TooLargeError
from .assemble import Array
from .choose import Wanted
from .layers import read_stored
from .limits import Limits, Reading

_FINITE = "every value must be finite"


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
        stored = read_stored(reading, Wanted(False, name))
        if stored.ndim != 2:
            raise FileFormatError(f"it holds an array of shape {stored.shape}; a matrix has two dimensions")
        A = stored if isinstance(stored, sp.csr_array) else sp.csr_array(stored)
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
        stored = read_stored(reading, Wanted(True, name, column, decimal))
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
