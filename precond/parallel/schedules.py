"""How submatrices are divided among ranks. The last three schemes are the paper's."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

import numpy as np

SCHEDULES = ("cost", "contiguous", "shuffled", "dynamic")

_RUNS_PER_RANK = 64
_SMALLEST_PACKAGE = 8  # one batch


def _by_cost(costs: np.ndarray, ranks: int) -> np.ndarray:
    """Runs of falling cost, each to the rank with the least so far.

    Every rank gets a like mix of sizes, so the division stays even where the estimate is off.
    """
    order = np.argsort(-costs, kind="stable")
    spent = np.concatenate([[0], costs[order].cumsum()])
    marks = spent[:-1] // (spent[-1] / (_RUNS_PER_RANK * ranks))
    edges = np.concatenate([[0], np.flatnonzero(np.diff(marks)) + 1, [len(costs)]])
    loads, takers = [(0.0, rank) for rank in range(ranks)], []
    for cost in np.diff(spent[edges]).tolist():
        load, rank = loads[0]
        heapq.heapreplace(loads, (load + cost, rank))
        takers.append(rank)
    owners = np.empty(len(costs), np.int64)
    owners[order] = np.repeat(takers, np.diff(edges))
    return owners


def assign(schedule: str, costs: np.ndarray, ranks: int) -> np.ndarray:
    """The rank of each submatrix under a fixed schedule. Every rank works out the same."""
    if schedule == "cost":
        return _by_cost(costs, ranks)
    owners = np.arange(len(costs)) * ranks // len(costs)
    return np.random.default_rng(0).permutation(owners) if schedule == "shuffled" else owners


def packages(count: int, ranks: int) -> list[slice]:
    """The dynamic schedule's packages, in the order of handing out. They shrink, as OpenMP's guided ones do."""
    cuts, first = [], 0
    while first < count:
        size = max((count - first) // (4 * ranks), min(_SMALLEST_PACKAGE, count // (16 * ranks)), 1)
        cuts.append(slice(first, min(first + size, count)))
        first += size
    return cuts


@contextmanager
def shares(
    comm: Any, schedule: str, items: np.ndarray, costs: Callable[[], np.ndarray]
) -> Iterator[Iterable[np.ndarray]]:
    """The items that fall to this rank, in one share or, if dynamic, in as many as it gets to ask for."""
    if comm is None or comm.size == 1:
        yield [items]
    elif schedule != "dynamic":
        yield (items[assign(schedule, costs(), comm.size) == rank] for rank in [comm.rank])
    else:
        from mpi4py.util.sync import Counter

        cuts, tickets = packages(len(items), comm.size), Counter(comm=comm)
        try:
            yield (items[cuts[ticket]] for ticket in takewhile(lambda ticket: ticket < len(cuts), tickets))
        finally:
            tickets.free()
