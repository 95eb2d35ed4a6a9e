"""Putting the bands of a new matrix end to end, in whatever order their threads finish them."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import TooLargeError
from ...inputs.sparse import MAX_INDEX, compressed
from ...kernels.multigrid.rows import Band
from ...system import pages


class Assembly:
    """The matrix under construction.

    A band's place is known only when all earlier ones are done. If they are not, it is written into a buffer, and is
    moved later. A few buffers serve all bands, so little memory is touched beyond the matrix itself.
    """

    def __init__(self, rows: int, rooms: list[int], dtype: Any) -> None:
        """Each band is expected to need no more than its room."""
        self.starts, self._rooms, self._dtype = np.zeros(rows + 1, np.int32), rooms, dtype
        self._whole = self._new_buffer(sum(rooms))
        self._placed = self._end = 0  # the bands that have their place, and their entries
        self._waiting: dict[int, tuple[Band, int, bool]] = {}  # bands that are done, but follow one that is not
        self._spare: list[Band] = []
        self._overflow: list[Band] = []  # the bands from the first that did not fit into the whole
        self._lock = threading.Lock()

    def _new_buffer(self, room: int) -> Band:
        return Band(self.starts[1:], pages.empty(room, np.uint32), pages.empty(room, self._dtype))

    def _part(self, band: Band, first: int, stop: int | None) -> Band:
        return Band(band.lengths, band.indices[first:stop], band.values[first:stop])

    def write(self, k: int, fill: Callable[[Band], int]) -> None:
        """Have band k written by a function that returns its entries or, negated, the room that it needs."""
        with self._lock:
            in_place = (
                k == self._placed and not self._overflow and self._end + self._rooms[k] <= len(self._whole.indices)
            )
            if in_place:
                out = self._part(self._whole, self._end, None)
            else:
                out = self._spare.pop() if self._spare else self._new_buffer(max(self._rooms))
        while (entries := fill(out)) < 0:
            out, in_place = self._new_buffer(-entries), False
        for buffer, first, stop in self._take_places(k, out, entries, in_place):
            self._whole.indices[first:stop] = buffer.indices[: stop - first]
            self._whole.values[first:stop] = buffer.values[: stop - first]
            if len(buffer.indices) >= max(self._rooms):
                self._spare.append(buffer)

    def _take_places(self, k: int, out: Band, entries: int, in_place: bool) -> list[tuple[Band, int, int]]:
        """Record that band k is done. Returns the buffers that can now be moved, each with its range in the whole."""
        moves = []
        with self._lock:
            self._waiting[k] = out, entries, in_place
            while self._placed in self._waiting:
                out, entries, in_place = self._waiting.pop(self._placed)
                if self._overflow or self._end + entries > len(self._whole.indices):
                    self._overflow.append(self._part(out, 0, entries))
                else:
                    moves += [(out, self._end, self._end + entries)] * (not in_place)
                    self._end += entries
                self._placed += 1
        return moves

    def matrix(self, shape: tuple[int, int]) -> sp.csr_array:
        pieces = self._part(self._whole, 0, self._end), *self._overflow
        if sum(len(piece.indices) for piece in pieces) > MAX_INDEX // 2:
            raise TooLargeError("a level of the hierarchy would have more than 2³⁰ entries; use a submatrix factor")
        _, indices, values = pieces[0]
        if self._overflow:
            indices, values = (np.concatenate([piece[k] for piece in pieces]) for k in (1, 2))
        np.cumsum(self.starts, out=self.starts)
        return compressed(sp.csr_array, shape, self.starts, indices.view(np.int32), values)
