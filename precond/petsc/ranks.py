"""MPI's reductions, and the agreement that takes an error on one rank to all the others."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..distributed.block import Block
from ..distributed.exchange import Exchange
from ..distributed.ghosts import distinct, places_among
from ..inputs import CheckedMatrix
from ..inputs.sparse import compressed
from ..kernels.spectrum import norm
from ..operators.partition import Partition
from ..parallel.collectives import agreed

_FAILED = "failed"


class Ranks(Partition):
    """A rank numbers its own unknowns and its ghosts in the order of the whole matrix."""

    def __init__(self, exchange: Exchange, *blocks: Block) -> None:
        self.exchange, self.comm, first = exchange, exchange.comm, blocks[0].first
        self._failure: BaseException | None = None
        with exchange.together():
            self._ghosts = distinct(np.concatenate([block.csr.indices[block.outside] for block in blocks]))
        asked, self._counts = exchange.send(self._ghosts, exchange.counts(self._ghosts))
        self._asked, before = asked - first, int(self._ghosts.searchsorted(first))
        self.own = slice(before, before + blocks[0].size)

    def renumbered(self, block: Block) -> sp.csr_array:
        starts, columns, values = block.arrays
        places, outer = (columns - (block.first - self.own.start)).astype(np.int32, copy=False), columns[block.outside]
        places[block.outside] = places_among(self._ghosts, outer) + block.size * (outer > block.first)
        shape = block.size, block.size + len(self._ghosts)
        return compressed(sp.csr_array, shape, starts.astype(np.int32, copy=False), places, values)

    def meet(self, step: str, value: Any = None, combine: Callable[[Any, Any], Any] = lambda first, _: first) -> Any:
        """Reduce a value, if all ranks have come to this step. Any other collective call must follow a meeting.

        A rank that has failed comes here from `guarded`, and its error is then raised on all, now and from now on.
        """

        def merged(first: tuple[str, Any], second: tuple[str, Any]) -> tuple[str, Any]:
            return (first[0], combine(first[1], second[1])) if first[0] == second[0] != _FAILED else (_FAILED, None)

        if self._failure is not None:
            raise self._failure
        common, reduced = self.comm.allreduce((step, None if step == _FAILED else value), merged)
        if common != _FAILED:
            return reduced
        try:
            with agreed(self.comm):
                if step == _FAILED:
                    raise value
            # The solver carries on past a MemoryError, so the rank that met one has taken another way.
            raise MemoryError("memory ran out on one of the ranks")
        except BaseException as error:
            self._failure = error
            raise

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.meet(_FAILED, error)
        self.meet("end")

    def sum(self, values: Any) -> Any:
        return self.meet("sum", values, add)

    def max(self, values: Any) -> Any:
        return self.meet("max", values, np.maximum)

    def norm(self, v: np.ndarray) -> float:
        return float(self.meet("norm", norm(v) if len(v) else 0, math.hypot))

    def with_ghosts(self, X: np.ndarray) -> np.ndarray:
        leaving = X[self._asked].ravel()
        self.meet("ghosts")
        ghosts = self.exchange.send(leaving, self._counts * math.prod(X.shape[1:]))[0].reshape(-1, *X.shape[1:])
        return np.concatenate([ghosts[: self.own.start], X, ghosts[self.own.start :]])

    def components(self, matrix: CheckedMatrix, matters: np.ndarray) -> tuple[int, np.ndarray]:
        """Each rank finds its pieces, and all join them. Piece 0 stands for all that do not matter."""
        from scipy.sparse.csgraph import connected_components

        A, own = matrix.csr, self.own
        starts = np.pad(A.indptr, (own.start, A.shape[1] - own.stop), "edge")
        graph = compressed(sp.csr_array, (A.shape[1],) * 2, starts, A.indices, np.ones(len(A.indices)))
        count, pieces = connected_components(graph, directed=False)
        is_kept = np.bincount(pieces[own], ~matters, count) == 0
        counts = self.meet("pieces", [int(is_kept.sum())], add)
        numbers = (is_kept * (sum(counts[: self.comm.rank]) + is_kept.cumsum()))[pieces]
        pairs = np.stack([numbers, self.with_ghosts(numbers[own])])
        joints = np.hstack(self.meet("joints", [np.unique(pairs[:, pairs[0] != pairs[1]], axis=1)], add))
        joined = sp.coo_array((np.ones(joints.shape[1]), tuple(joints)), (sum(counts) + 1,) * 2)
        count, labels = connected_components(joined, directed=False)
        is_unused = not self.max((labels := labels[numbers[own]]).min(initial=1) == 0)
        return count - is_unused, labels - is_unused
