"""Some columns' entries, packed one after another, and their places among all columns."""

from typing import Any

import numpy as np

from ...kernels.structure import copy_spans
from ...parallel.collectives import agreed, all_gather, gather_in_place
from ...parallel.windows import Window, window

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
    counts = comm.allgather(len(mine))
    everyones = all_gather(comm, np.sort(mine))
    with agreed(comm):
        shares = [_spans(starts, columns) for columns in np.split(everyones, np.cumsum(counts)[:-1])]
        totals = [int(lengths.sum()) for _, _, lengths in shares]
        step = max(_ROUND // comm.size, _LEAST_SHARE)
        # In each round a rank sends the columns that begin within the next step of its packed entries.
        marks = np.arange(0, max(totals) + step + 1, step)
        cuts = [packed.searchsorted(marks) for _, packed, _ in shares]
        begins = np.array(
            [np.append(packed, total)[cut] for (_, packed, _), total, cut in zip(shares, totals, cuts, strict=True)]
        )
        sizes = np.diff(begins)
        buffer = np.empty(sizes.sum(axis=0).max(), entries.dtype)
    for k, size in enumerate(sizes.T):
        offsets, spans = size.cumsum() - size - begins[:, k], []
        for (places, packed, lengths), cut, offset in zip(shares, cuts, offsets, strict=True):
            some = slice(cut[k], cut[k + 1])
            spans.append((places[some], packed[some] + offset, lengths[some]))
        places, packed, lengths = spans.pop(comm.rank)
        copy_spans(entries, places, buffer, packed, lengths)
        gather_in_place(comm, buffer[: size.sum()], size.tolist())
        for places, packed, lengths in spans:
            copy_spans(buffer, packed, entries, places, lengths)


def completed(comm: Any, entries: Window, mine: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the entries of all columns, after each rank has written its own and the nodes have exchanged theirs."""
    if entries.part[1] == comm.size:
        comm.Barrier()
        return entries.result
    with agreed(comm):
        ours = mine if entries.sharers is None else all_gather(entries.sharers, mine)
    with agreed(comm):
        if entries.leaders is not None:
            exchange_columns(entries.leaders, ours, starts, entries.array)
    return entries.result


def join_columns(
    comm: Any, n: int, mine: np.ndarray, lengths: np.ndarray, *packed: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The starts and the entries of all n columns, where only its own rank knows a column's length. Collective."""
    starts = np.zeros(n + 1, np.int32)
    starts[1:][mine] = lengths
    exchange_columns(comm, mine, np.arange(1, n + 2, dtype=np.int32), starts)
    starts.cumsum(out=starts)
    wholes = []
    for part in packed:
        with window(comm, int(starts[-1]), part.dtype) as whole:
            with agreed(comm):
                put_columns(part, mine, starts, whole.array)
            wholes.append(completed(comm, whole, mine, starts))
    return starts, wholes
