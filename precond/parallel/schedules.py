"""How submatrices are divided among ranks. The last three schemes are the paper's."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from ..kernels.tasks import draw_ticket
from . import tickets
from .collectives import agreed
from .windows import window

SCHEDULES = ("cost", "contiguous", "shuffled", "dynamic")

_RUNS_PER_RANK = 64
_POOLED_FROM = 10_000  # submatrices: fewer are done before uneven cores matter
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


def _drawn(items: np.ndarray, costs: np.ndarray, ranks: int, numbers: Iterator[int]) -> Iterator[np.ndarray]:
    """Cut the items into packages, and yield each one whose number this rank takes from the shared counter."""
    cuts = packages(len(items), ranks, costs)
    return (items[cuts[ticket]] for ticket in takewhile(lambda ticket: ticket < len(cuts), numbers))


@contextmanager
def _pooled_on_each_node(
    comm: Any, items: np.ndarray, costs: Callable[[], np.ndarray]
) -> Iterator[Iterable[np.ndarray]]:
    """Divide the items among nodes by cost. Within a node, each rank takes the next package when it is free.

    Cores of one machine differ in speed from moment to moment, so a fixed division would leave some idle.
    """
    with window(comm, 1, np.int64, shared_from=0) as counter:
        sharers = [comm.rank] if counter.sharers is None else counter.sharers.allgather(comm.rank)
        ranks = comm.size
        with agreed(comm):
            estimates = costs()
            ours = slice(None) if len(sharers) == ranks else np.isin(_by_cost(estimates, ranks), sharers)
            numbers = iter(partial(draw_ticket, counter.array), None)
            yield [items[ours]] if len(sharers) == 1 else _drawn(items[ours], estimates[ours], len(sharers), numbers)


@contextmanager
def shares(
    comm: Any, schedule: str, items: np.ndarray, costs: Callable[[], np.ndarray]
) -> Iterator[Iterable[np.ndarray]]:
    """Give this rank's items, as a sequence of arrays: one under a fixed division, and several if ranks ask for work.

    The block must make no MPI call. If it fails on any rank, it does on all.
    """
    if comm is not None and comm.size > 1 and schedule == "dynamic" and tickets.available(comm):
        ranks = comm.size  # an MPI call, which may not run beside the counter's thread
        with tickets.counter(comm) as numbers:
            yield _drawn(items, costs(), ranks, numbers)
        return
    if comm is not None and comm.size > 1 and schedule == "cost" and len(items) >= _POOLED_FROM:
        with _pooled_on_each_node(comm, items, costs) as drawn:
            yield drawn
        return
    with agreed(comm):
        if comm is None or comm.size == 1:
            yield [items]
        else:
            yield [items[assign("cost" if schedule == "dynamic" else schedule, costs(), comm.size) == comm.rank]]
