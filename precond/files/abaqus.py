"""Abaqus's assembled matrices and loads, which name each unknown by its node and direction."""

import re

import numpy as np
import scipy.sparse as sp

from ..errors import FileFormatError
from .assemble import Array, assemble, mirror_if_half
from .choose import DENSE_OPTION, Wanted
from .grid import Grid, read_grid
from .limits import Reading
from .triplets import are_indices

LOAD = re.compile(rb"(?:\s*+\*\*.*\n)*+\s*+\*cload\b.*\n", re.I)
_UNREAD = re.compile(rb"^\*(?:user element|matrix input.*scale)", re.I | re.M)
_DIRECTIONS = 1 << 10  # Abaqus numbers them below this, so a node and a direction make one key.


def check_keywords(data: bytes) -> None:
    if _UNREAD.search(data, 0, 4096):
        raise FileFormatError("it holds Abaqus's element matrices or a scale factor; export with *MATRIX OUTPUT")


def are_unknowns(pairs: Array) -> Array:
    """For each row, whether it holds pairs of a node and a direction. Abaqus's own nodes are negative."""
    nodes, directions = pairs[:, ::2], pairs[:, 1::2].real
    in_range = (nodes != 0) & (abs(nodes) < 2**52) & (directions >= 1) & (directions < _DIRECTIONS)
    return np.asarray(are_indices(abs(pairs)) & in_range.all(axis=1))


def _keys(pairs: Array) -> Array:
    whole = pairs.real.astype(np.int64)
    return whole[:, ::2] * _DIRECTIONS + whole[:, 1::2]


def _checked_keys(grid: Grid) -> Array:
    if not (sound := are_unknowns(grid.values[:, :-1])).all():
        raise FileFormatError(
            f"{grid.place(int(np.argmin(sound)))}: it does not name its unknowns by node and direction, as Abaqus "
            f"does; correct it, or read the {len(sound):,} x {grid.values.shape[1]} table with {DENSE_OPTION}"
        )
    return _keys(grid.values[:, :-1])


def from_abaqus(grid: Grid, reading: Reading) -> sp.csr_array:
    """The unknowns are those that occur, ordered by node and then by direction."""
    if grid.values.shape[1] != 5:
        raise FileFormatError(f"{grid.place(0)}: it has {grid.values.shape[1]} fields, and Abaqus writes 5")
    reading.check_memory(120 * len(grid.values))
    keys, places = np.unique(_checked_keys(grid), return_inverse=True)
    reading.check_shape(len(keys), len(keys), len(grid.values))
    reading.unknowns = np.stack(np.divmod(keys, _DIRECTIONS), axis=1)
    rows, columns = places.reshape(-1, 2).T
    return mirror_if_half(assemble(grid.values[:, 4], rows, columns, (len(keys), len(keys)), "general", reading))


def read_load(data: bytes, wanted: Wanted, reading: Reading) -> Array:
    """A *CLOAD block lists only the loaded unknowns, by node and direction or by row."""
    if wanted.like is None:
        raise FileFormatError(
            "it is an Abaqus load, which fits only its own matrix; read it with "
            "read_vector(path, like=read_model(matrix)), or give it as --rhs on the command line"
        )
    if re.search(rb"^\*cload.*imag", data, re.I | re.M):
        raise FileFormatError("it holds the imaginary part of an Abaqus load, which is not read; save b as a column")
    grid, b = read_grid(data, Wanted(False), reading), np.zeros(wanted.like.A.shape[0])
    if grid.values.shape[1] == 2:
        rows = grid.values[:, 0] - 1
        found = are_indices(rows[:, None]) & (rows < len(b))
    elif grid.values.shape[1] == 3 and wanted.like.unknowns is not None:
        known, keys = _keys(wanted.like.unknowns).ravel(), _checked_keys(grid).ravel()
        rows, found = np.searchsorted(known, keys), np.isin(keys, known)
    else:
        raise FileFormatError("the load and the matrix name their unknowns differently; export both in one FORMAT")
    if not found.all():
        raise FileFormatError(f"{grid.place(int(np.argmin(found)))}: the matrix has no such unknown")
    np.add.at(b, rows.astype(np.int64), grid.values[:, -1])
    return b
