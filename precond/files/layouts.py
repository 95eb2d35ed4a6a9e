"""What a table of numbers means as a matrix or a vector: all its values, triplets, or Abaqus's list."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import FileFormatError
from .abaqus import are_unknowns, check_keywords, from_abaqus
from .assemble import Array, Stored, lone_triangle
from .choose import ALL, DENSE_OPTION, EXPORT, Wanted
from .grid import HEAD, Grid, read_grid
from .limits import Reading
from .text import check_ending
from .triplets import are_indices, column_order, from_triplets, named_columns

_INDEX_NAMES = ("", "index", "id", "#", "unnamed: 0")
_BLANKS = bytes.maketrans(b",;|", b"   ")


def _counts(values: Array) -> bool:
    return any(np.array_equal(values, np.arange(len(values)) + first) for first in (0, 1))


def _without_row_numbers(grid: Grid) -> Grid:
    """pandas and R write them unless they are told not to. Filtering and sorting leave them in disorder."""
    values, names = grid.values, grid.names
    (count, width), first = values.shape, values[:, 0]
    if width < 2 or not are_indices(values[:, :1]).all():
        return grid
    if names and (names[0].lower() in _INDEX_NAMES or names[1:] == list(map(str, range(count)))):
        numbered = _counts(first) or width > 3 or not names[0]
    elif width == 4 and are_indices(values[:, 1:3]).all():  # Complex entries would repeat rows, or be diagonal.
        square = len(np.unique(first)) == count and values[:, 1].max() == values[:, 2].max()
        numbered = (square or (_counts(first) and not names)) and (first != values[:, 1]).any()
    else:
        numbered = not names and 3 < width == count + 1 and _counts(first) and (first != values[:, 1]).any()
    return replace(grid, values=values[:, 1:], names=names[1:]) if numbered else grid


def _dense(grid: Grid) -> Array:
    """The values, without a first row that numbers the columns of a square matrix."""
    count, width = grid.values.shape
    return grid.values[1:] if count == width + 1 > 2 and not grid.names and _counts(grid.values[0]) else grid.values


def _find_layout(grid: Grid) -> str:
    values, dense = grid.values, _dense(grid)
    count, width = values.shape
    if grid.sizes or named_columns(grid.names):
        return "triplets"
    if count == 1 and grid.place(0) != "line 1":
        raise FileFormatError(f"its format is unknown: it has no banner and only one line of numbers; {EXPORT}")
    listing = {3: "triplets", 4: "triplets", 5: "abaqus"}.get(width)
    if len(dense) == width:
        fits = listing and (are_unknowns(values[:, :4]) if width == 5 else are_indices(values[:, :2])).all()
        # A list of four or five entries is no symmetric table, unless by design.
        if not fits or (width > 3 and np.allclose(dense, dense.conj().T, 1e-5, 0)):
            return "dense"
        raise FileFormatError(
            f"its {count} x {width} table may be all of a matrix or a list of {count} entries; settle it with "
            f"layout='dense' or layout='{listing}' (--layout on the command line)"
        )
    if listing is None:
        raise FileFormatError(
            f"its format is unknown: it has no banner or header, and its {count:,} x {width:,} table is neither square "
            f"nor triplets; read it as it stands with {DENSE_OPTION}, or {EXPORT}"
        )
    return listing


def _tidied(grid: Grid, layout: str | None) -> Grid:
    """Drop a column that only numbers the lines, and transpose triplets that were written as three long lines."""
    if len(grid.names) != grid.values.shape[1]:
        grid = replace(grid, names=[])
    grid = _without_row_numbers(grid)
    count, width = grid.values.shape
    if layout in (None, "triplets") and count == 3 < 5 < width and are_indices(grid.values[:2]).all():
        return Grid(grid.values.T, lambda entry: f"column {entry + 1}")  # as numpy.savetxt writes (i, j, values)
    return grid


def _is_vector_of_triplets(grid: Grid, wanted: Wanted) -> bool:
    """Tell whether a table holds the triplets of a vector.

    It does if its heading names a row and a column, or if all entries lie in the first column or all in the first row.
    """
    if grid.values.shape[1] not in (3, 4):
        return False
    if order := column_order(grid):
        return bool(are_indices(grid.values[:1, order[:2]]).all())
    # Abaqus's loads look the same, but begin with a node and a direction.
    if wanted.column == ALL or len(grid.values) < 2 or (wanted.like is not None and wanted.like.unknowns is not None):
        return False
    first, places = grid.values[0, :2].real, grid.values[1:, :2].real  # The first line may give the sizes.
    if not are_indices(grid.values[:, :2]).all() or (origin := places.min()) > 1:
        return False
    is_constant = (places == origin).all(axis=0) & np.isin(first, (origin, 1))
    return bool(is_constant.any() and len(np.unique(places, axis=0)) == len(places))


def lists_entries(data: bytes, wanted: Wanted, reading: Reading, delimiter: str | None = None) -> bool:
    """Tell whether a vector's file lists triplets (row, column, value), and not plain columns of values.

    Unless the caller gives the layout, the first 60 lines decide. If the caller asks for a column by its heading or
    number, the file is read as plain columns.
    """
    if wanted.layout is not None:
        return wanted.layout == "triplets"
    if wanted.column not in (None, ALL) or not (head := HEAD.match(data)):
        return False
    if head[0].count(b"\n") < 2:  # A vector on one line is no list, and would be parsed twice in full.
        return False
    with suppress(FileFormatError):
        grid = read_grid(head[0], replace(wanted, is_vector=False), reading.trial(), delimiter)
        return _is_vector_of_triplets(_tidied(grid, None), wanted)
    return False


def from_grid(grid: Grid, wanted: Wanted, reading: Reading) -> Stored:
    grid = _tidied(grid, wanted.layout)
    layout = wanted.layout or _find_layout(grid)
    if layout == "abaqus":
        return from_abaqus(grid, reading)
    return _dense(grid) if layout == "dense" else from_triplets(grid, wanted, reading)


def read_table(data: bytes, wanted: Wanted, reading: Reading, delimiter: str | None = None) -> Stored:
    """The matrix in a text or CSV file, or the vectors in one that lists their entries."""
    check_keywords(data)
    stored = from_grid(read_grid(data, replace(wanted, is_vector=False), reading, delimiter), wanted, reading)
    if not data[-1:].isspace():
        check_ending(data.translate(_BLANKS), reading)
    if not wanted.is_vector and wanted.mirror is None and (side := lone_triangle(stored)):
        raise FileFormatError(
            f"only the {side} triangle is stored, and there is no banner to say that the matrix is symmetric; mirror "
            "it with mirror=True (--mirror on the command line), or keep it with mirror=False (--no-mirror)"
        )
    return stored
