"""Lists of entries: a row, a column and a value on each line."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..errors import FileFormatError
from .assemble import Array, assemble
from .choose import DENSE_OPTION, Model, Wanted, listed
from .grid import Grid
from .limits import Reading

_ROLES = r"i|r|ii|row.*", r"j|c|jj|col.*", r"re(al.*)?", r"im(ag.*)?"


def are_indices(values: Array) -> Array:
    """For each row, whether it holds only whole numbers from 0."""
    return np.asarray(((values == np.rint(values.real)) & (values.real >= 0)).all(axis=1))


def named_columns(names: list[str]) -> list[int] | None:
    """The columns of the row, the column and the value's parts, if the heading tells them."""
    rows, columns, real, imaginary = (
        [k for k, name in enumerate(names) if re.fullmatch(role, name, re.I)] for role in _ROLES
    )
    if len(names) not in (3, 4) or not len(rows) == len(columns) == 1:
        return None
    if len(names) == 4 and not len(real) == len(imaginary) == 1:
        raise FileFormatError(f"it has more than a row, a column and a value: {listed(names)}; keep those three")
    return rows + columns + (real + imaginary if len(names) == 4 else list({0, 1, 2} - {*rows, *columns}))


def column_order(grid: Grid) -> list[int] | None:
    """Return `named_columns` for the table's heading, or else for a heading that is written as a comment."""
    order = named_columns(grid.names)
    if order is None and len(grid.commented_names) == grid.values.shape[1]:
        with suppress(FileFormatError):  # A comment may say anything, so words that do not fit are no error.
            order = named_columns(grid.commented_names)
    return order


def _without_first(grid: Grid, sizes: tuple[int, ...] = ()) -> Grid:
    return replace(grid, values=grid.values[1:], place=lambda row: grid.place(row + 1), sizes=sizes)


def _without_header(grid: Grid) -> Grid:
    """Three whole numbers on the first line may be pandas' headings, or the rows, columns and entries."""
    first, rest = grid.values[0].real, grid.values[1:]
    if grid.names or grid.sizes or len(first) != 3 or not len(rest) or not are_indices(grid.values[:1]).all():
        return grid
    places = rest[:, :2].real
    from_zero, repeated = places.min() == 0, (places == first[:2]).all(axis=1).any()
    if first.tolist() == [0, 1, 2]:
        if repeated or not from_zero:
            return _without_first(grid)
        if not (rest == [1, 0, 2]).all(axis=1).any():
            raise FileFormatError(f"{grid.place(0)} may be a heading or an entry; head the file with row,col,value")
    elif (first[:2] >= places.max(axis=0) + from_zero).all() and (repeated or from_zero or first[0] != first[1]):
        # An entry there would be the only repeated one, or the only one in its row.
        alone = not repeated or len(np.unique(places, axis=0)) == len(places)
        if first[2] == len(rest) or (alone and repeated):
            return _without_first(grid, tuple(map(int, first)))
    return grid


def _shape(grid: Grid, extent: list[int]) -> tuple[int, int]:
    sizes, count = grid.sizes, len(grid.values)
    if not sizes:
        last = grid.values[-1]  # MATLAB's spconvert takes the size from a last entry of zero.
        sized = not last[2:].any() and (last[:2] == grid.values[:, :2].real.max(axis=0)).all()
        return (extent[0], extent[1]) if sized else (max(extent), max(extent))
    counted = len(sizes) > 2 or sizes[0] != sizes[-1]
    shape = sizes[0], sizes[1 if len(sizes) > 2 else 0]
    if sizes == (count,) and count != max(extent):
        return max(extent), max(extent)
    if (counted and sizes[-1] != count) or extent[0] > shape[0] or extent[1] > shape[1]:
        raise FileFormatError(
            f"the line above {grid.place(0)} gives the sizes {' '.join(map(str, sizes))}, but {count:,} entries of a "
            f"{extent[0]:,} x {extent[1]:,} matrix follow; the file is truncated, or that line is wrong"
        )
    return shape


def _shape_of_vectors(grid: Grid, extent: list[int], like: Model | None) -> tuple[int, int]:
    """Return the shape of the vectors that a list of triplets holds. Unlike a matrix's, it is not made square.

    Without a line of sizes, the matrix `like` gives the length only if the list skips rows. Such a list leaves out
    zeros, perhaps at its end too, whereas a short list without gaps is more likely a truncated file.
    """
    sizes, count = grid.sizes, len(grid.values)
    if not sizes or sizes == (count,):
        n = like.A.shape[0] if like is not None and count < extent[0] * extent[1] else 0
        return (1, max(extent[1], n)) if extent[0] == 1 < extent[1] else (max(extent[0], n), extent[1])
    if len(sizes) < 3:  # The line gives the rows, and perhaps the columns or the number of entries.
        is_counted = len(sizes) == 2 and sizes[1] != extent[1]
        sizes = sizes[0], extent[1], sizes[1] if is_counted else count
    return _shape(replace(grid, sizes=sizes), extent)


def from_triplets(grid: Grid, wanted: Wanted, reading: Reading) -> sp.csr_array:
    """Indices count from 0 if one of them is 0, and otherwise from 1."""
    if grid.values.shape[1] not in (3, 4):
        raise FileFormatError(f"{grid.place(0)}: it has {grid.values.shape[1]} fields, not a row, a column and a value")
    if order := column_order(grid):
        grid = replace(grid, values=grid.values[:, order])
    elif len(grid.names) == 4 and not re.fullmatch(_ROLES[3], grid.names[3], re.I):
        reading.warn(f"{listed(grid.names[2:])} were read as real and imaginary parts; remove one if they are not")
    if not (sound := are_indices(grid.values[:, :2])).all():
        raise FileFormatError(
            f"{grid.place(int(np.argmin(sound)))}: its row and column are not whole numbers from 0 or 1; correct it, "
            f"or read a table of all the values with {DENSE_OPTION}"
        )
    grid = _without_header(grid)
    places, (real, *imaginary) = grid.values[:, :2].real, grid.values.T[2:]
    values = real + 1j * imaginary[0] if imaginary else real
    places = places - min(places.min(), 1)
    extent = [int(last) + 1 for last in places.max(axis=0)]
    shape = _shape_of_vectors(grid, extent, wanted.like) if wanted.is_vector else _shape(grid, extent)
    reading.check_shape(*shape, len(values))
    reading.check_memory(64 * len(values))
    if values[-1] == 0 and (places[-1] + 1 == shape).all():
        places, values = places[:-1], values[:-1]
    rows, columns = places.T.astype(np.int64)
    return assemble(values, rows, columns, shape, "general", reading)
