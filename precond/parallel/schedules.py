"""How submatrices are divided among ranks. The last three schemes are the paper's."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

import numpy as np

from . import tickets
from .collectives import agreed

SCHEDULES = ("cost", "contiguous", "shuffled", "dynamic")

_RUNS_PER_RANK = 64
_SMALLEST_PACKAGE = 8  # one batch
_FINEST = 64  # packages stop shrinking once this fraction of the cost is left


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


def packages(count: int, ranks: int, costs: np.ndarray | None = None) -> list[slice]:
    """The dynamic schedule's packages, in the order of handing out. They shrink, as OpenMP's guided ones do.

    Each takes a fraction of what is left, by number and by cost, so that a run of long columns is divided too.
    """
    spent = np.concatenate([[0], np.cumsum(np.ones(count) if costs is None else costs)])
    cuts, first = [], 0
    while first < count:
        size = max((count - first) // (4 * ranks), min(_SMALLEST_PACKAGE, count // (16 * ranks)))
        cost = max(spent[-1] - spent[first], spent[-1] / _FINEST) / (4 * ranks)
        stop = max(min(first + size, int(spent.searchsorted(spent[first] + cost, "right")) - 1), first + 1)
        cuts.append(slice(first, stop))
        first = stop
    return cuts


@contextmanager
def shares(
    comm: Any, schedule: str, items: np.ndarray, costs: Callable[[], np.ndarray]
) -> Iterator[Iterable[np.ndarray]]:
    """The items that fall to this rank, in one share or, if dynamic, in as many as it gets to ask for.

    The block must make no MPI call. If it fails on any rank, it does on all.
    """
    if comm is not None and comm.size > 1 and schedule == "dynamic" and tickets.available(comm):
        ranks = comm.size  # an MPI call, which may not run beside the counter's thread
        with tickets.counter(comm) as numbers:
            cuts = packages(len(items), ranks, costs())
            yield (items[cuts[ticket]] for ticket in takewhile(lambda ticket: ticket < len(cuts), numbers))
        return
    with agreed(comm):
        if comm is None or comm.size == 1:
            yield [items]
        else:
            yield [items[assign("cost" if schedule == "dynamic" else schedule, costs(), comm.size) == comm.rank]]
