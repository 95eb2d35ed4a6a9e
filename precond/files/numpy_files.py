"""NumPy's .npy and .npz files, and SciPy's sparse .npz. Nothing is ever unpickled."""

import io
import math
import tokenize
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..errors import FileFormatError
from .assemble import Array, Stored, check_indices, expand_pointers, floating, from_indices
from .choose import Variable, Wanted, choose_variable, listed
from .limits import Reading
from .unpack import Members, damage_reported


def _read_header(data: bytes) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    stream = io.BytesIO(data)
    with damage_reported(".npy header"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first = np.lib.format.read_magic(stream) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        try:
            return *read(stream), stream.tell()
        except (SyntaxError, TypeError, tokenize.TokenError) as error:
            raise ValueError(error) from None


def read_npy(data: bytes) -> Array:
    """A read-only view of the array. Unlike `numpy.load` it allocates nothing on the header's word."""
    shape, fortran_order, dtype, start = _read_header(data)
    if dtype.hasobject:
        raise FileFormatError(
            "it holds pickled Python objects, which are not safe to load; save a numeric array, or a sparse "
            "matrix with scipy.sparse.save_npz"
        )
    declared, present = math.prod(shape) * dtype.itemsize, len(data) - start
    if declared != present:
        cause = "it is truncated" if declared > present else "several arrays may have been saved to one file"
        raise FileFormatError(f"its header declares {declared:,} bytes of data and {present:,} follow; {cause}")
    with damage_reported(".npy array"):
        flat = np.frombuffer(data, dtype, offset=start) if present else np.zeros(0, dtype)
        return flat.reshape(shape, order="F" if fortran_order else "C")


def _diagonal_entries(data: Array, offsets: Array, shape: tuple[int, int]) -> tuple[Array, Array, Array]:
    if data.ndim != 2 or offsets.shape != data.shape[:1] or offsets.dtype.kind != "i":
        raise ValueError("its diagonals and their offsets do not match")
    diagonal, columns = np.nonzero(data[:, : shape[1]])
    rows = columns - offsets.astype(np.int64)[diagonal]
    inside = (rows >= 0) & (rows < shape[0])
    return data[diagonal, columns][inside], rows[inside], columns[inside]


def _block_entries(data: Array, indices: Array, pointers: Array, shape: tuple[int, int]) -> tuple[Array, Array, Array]:
    if data.ndim != 3 or not all(data.shape[1:]) or shape[0] % data.shape[1] or shape[1] % data.shape[2]:
        raise ValueError("its blocks do not fit its shape")
    check_indices(indices, shape[1] // data.shape[2], "block column")
    expand_pointers(pointers, shape[0] // data.shape[1], indices.size, "block row")
    entries = sp.bsr_array((data, indices, pointers), shape).tocoo()
    return entries.data, entries.row, entries.col


def _read_sparse(members: Members, reading: Reading) -> Stored:
    """What `scipy.sparse.load_npz` reads, but with every index checked."""

    def part(name: str) -> Array:
        if name not in members:
            raise ValueError(f"it has no array {name!r}, only {listed(members)}")
        return read_npy(members[name]())

    layout, sizes, values = part("format").item(), part("shape"), floating(part("data"))
    layout = layout.decode() if isinstance(layout, bytes) else layout
    if sizes.shape != (2,) or sizes.dtype.kind not in "iu":
        raise FileFormatError("its sparse array does not have two dimensions; save a matrix")
    shape = int(sizes[0]), int(sizes[1])
    reading.check_shape(*shape, values.size)
    reading.check_memory(48 * values.size)
    if layout == "csr":
        rows, columns = expand_pointers(part("indptr"), shape[0], values.size, "row"), part("indices")
    elif layout == "csc":
        rows, columns = part("indices"), expand_pointers(part("indptr"), shape[1], values.size, "column")
    elif layout == "coo":
        rows, columns = np.atleast_2d(part("coords")) if "coords" in members else (part("row"), part("col"))
    elif layout == "bsr":
        values, rows, columns = _block_entries(values, part("indices"), part("indptr"), shape)
    elif layout == "dia":
        values, rows, columns = _diagonal_entries(values, part("offsets"), shape)
    else:
        raise ValueError(f"its format {layout!r} is unknown")
    return from_indices(values, rows, columns, shape, reading)


def read_npz(members: Members, wanted: Wanted, reading: Reading) -> Stored:
    members = {name.removesuffix(".npy"): read for name, read in members.items()}
    if wanted.name is None and {"format", "shape", "data"} <= members.keys():
        with damage_reported("sparse .npz file"):
            return _read_sparse(members, reading)
    if wanted.name is None and ("indptr" in members or {"row", "col"} <= members.keys()):
        raise FileFormatError(
            f"it holds parts of a sparse matrix ({listed(members)}) but does not say how they fit; "
            "save the matrix with scipy.sparse.save_npz"
        )
    contents = {name: read() for name, read in members.items()}
    variables = {name: Variable(_read_header(data)[0], partial(read_npy, data)) for name, data in contents.items()}
    return variables[choose_variable(variables, wanted, reading)].load()
