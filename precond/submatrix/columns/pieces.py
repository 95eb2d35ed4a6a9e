"""Some columns' entries, packed one after another, and their places among all columns."""

from typing import Any

import numpy as np

from ...kernels.structure import copy_spans
from ...parallel.collectives import agreed, all_gather

_ROUND = 1 << 19  # entries from all ranks together: they stay in the cache, and need no fresh memory
_LEAST_SHARE = 1 << 13


def _spans(starts: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    places = starts[columns].astype(np.int64)
    lengths = starts[1:][columns] - places
    return places, lengths.cumsum() - lengths, lengths


def take_columns(entries: np.ndarray, starts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    places, packed_places, lengths = _spans(starts, columns)
    packed = np.empty(lengths.sum(), entries.dtype)
    copy_spans(entries, places, packed, packed_places, lengths)
    return packed


def put_columns(packed: np.ndarray, columns: np.ndarray, starts: np.ndarray, entries: np.ndarray) -> None:
    places, packed_places, lengths = _spans(starts, columns)
    copy_spans(packed, packed_places, entries, places, lengths)


def exchange_columns(comm: Any, mine: np.ndarray, starts: np.ndarray, entries: np.ndarray) -> None:
    """Fill in the columns that the other ranks have computed. Collective."""
    _, _, lengths = _spans(starts, mine)
    longest = max(comm.allgather(int(lengths.sum())))
    rounds = longest // max(_ROUND // comm.size, _LEAST_SHARE) + 1
    for columns in np.array_split(np.sort(mine), rounds):
        with agreed(comm):
            packed = take_columns(entries, starts, columns)
        everyones, packed = all_gather(comm, columns), all_gather(comm, packed)
        with agreed(comm):
            put_columns(packed, everyones, starts, entries)


def join_columns(
    comm: Any, n: int, mine: np.ndarray, lengths: np.ndarray, *packed: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The starts and the entries of all n columns, where only its own rank knows a column's length. Collective."""
    starts = np.zeros(n + 1, np.int32)
    starts[1:][mine] = lengths
    exchange_columns(comm, mine, np.arange(1, n + 2, dtype=np.int32), starts)
    with agreed(comm):
        starts.cumsum(out=starts)
        wholes = [np.empty(starts[-1], part.dtype) for part in packed]
        for part, whole in zip(packed, wholes, strict=True):
            put_columns(part, mine, starts, whole)
    for whole in wholes:
        exchange_columns(comm, mine, starts, whole)
    return starts, wholes
