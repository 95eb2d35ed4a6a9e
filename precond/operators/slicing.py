"""Choosing the layout of a matrix's slices, and writing them. The result depends on the matrix alone."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..kernels import slicing as kernels
from ..kernels.lanes import WIDTH
from ..kernels.layout import Pattern, aligned
from ..kernels.slices import BY_COLUMNS, BY_DIAGONALS, GATHERED, HEIGHTS, WINDOW, Slices
from ..parallel.threads import run_tasks
from ..system import pages
from .packing import Matrix, Packed, Sliced
from .program import Step, with_matrices

_CACHED = 1 << 18  # entries that stay in a core's own cache, where the loads count for more than the bytes
_BYTES_PER_CYCLE = {True: 16, False: 2}  # from that cache, and from beyond it
_LOOP = 8  # cycles to end a row or a slice, whose length the processor often fails to foresee
_SAMPLED = 6  # windows
_BAND = 1 << 17  # entries for one task
_SLICED_FROM = 4000  # entries: fewer are multiplied dozens of times before Python has sliced them
_LEAST_GAIN = 1.2  # in speed, for which a second copy of a matrix is made
_NO_COUNTS, _NO_PLACES = np.empty(0, np.int32), np.empty(0, np.uint8)
MOST_GROWTH = 4  # of a matrix's bytes by slicing: at worst, one row in each window is padded eightfold


class _Layout(NamedTuple):
    kind: int
    height: int = WIDTH

    def cycles(self, A: Packed, tiles: float, size: int) -> float:
        """Estimate the processor cycles of one product with A in this layout, from its tiles and a value's bytes."""
        loads, indices = (6, WIDTH) if self.kind == GATHERED else (1 + (self.kind == BY_DIAGONALS) / 2, 1)
        slices = A.shape[0] / self.height * (2 if self.kind == GATHERED else 1)  # Sorted rows must be put back.
        return tiles * (loads + (self.height * size + 4 * indices) / _bytes_per_cycle(A)) + _LOOP * slices


_GATHERED = _Layout(GATHERED)
_TILED = _Layout(BY_DIAGONALS), *(_Layout(BY_COLUMNS, height) for height in HEIGHTS)


def _bytes_per_cycle(A: Packed) -> int:
    return _BYTES_PER_CYCLE[A.entries <= _CACHED]


def _cycles_by_rows(A: Packed) -> float:
    return A.entries * (1 + (A.values.itemsize + 4) / _bytes_per_cycle(A)) + _LOOP * A.shape[0]


def _gathered_cycles(A: Packed, size: int) -> float:
    """Estimate the processor cycles of one product with A in the GATHERED layout.

    With rows sorted by length, the padding in each window is about half a slice of rows of the mean length.
    """
    return _GATHERED.cycles(A, A.entries * (1 + WIDTH / 2 / WINDOW) / WIDTH, size)


def _best_layout(A: Packed, size: int) -> tuple[float, _Layout]:
    """The estimated cycles of a product in the fastest layout, and that layout, judged on a sample of A's windows."""
    pattern, n = Pattern(A.starts, A.indices), A.shape[0]
    windows, best = -(-n // WINDOW), (_gathered_cycles(A, size), _GATHERED)
    stride = max(windows // _SAMPLED, min(windows, _SAMPLED)) | 1
    sample = range(min(stride, windows) // 2, windows, stride)
    entries = sum(int(A.starts[min((k + 1) * WINDOW, n)] - A.starts[k * WINDOW]) for k in sample)
    for layout in _TILED[::-1] if entries else ():
        if layout.cycles(A, A.entries / layout.height, size) < best[0]:  # if it could win with no padding at all
            tiles = kernels.measure_tiled(pattern, *layout, sample.start, windows, stride, _NO_COUNTS)
            best = min(best, (layout.cycles(A, tiles * A.entries / entries, size), layout))
    return best


def _in_bands(run: Callable[[int, int], Any], A: Packed, workers: int) -> None:
    """Share A's windows of rows among threads. Each call of run(first, stop) handles one range of windows."""
    windows = -(-A.shape[0] // WINDOW)
    bands = min(A.entries // _BAND + 1, windows)
    if bands == 1:
        run(0, windows)
    else:
        run_tasks(lambda: lambda k: run(windows * k // bands, windows * (k + 1) // bands), range(bands), workers)


def _starts(counts: np.ndarray) -> np.ndarray:
    starts = np.zeros(counts.size + 1, np.int32)
    np.add.accumulate(counts.ravel(), out=starts[1:])
    return starts


def _measured(A: Packed, layout: _Layout, workers: int) -> Slices:
    """The structure of A's slices, with indices that are yet to be filled in."""
    pattern, windows = Pattern(A.starts, A.indices), -(-A.shape[0] // WINDOW)
    if layout.kind != GATHERED:
        counts = np.empty(windows * WINDOW // layout.height, np.int32)
        _in_bands(lambda *band: kernels.measure_tiled(pattern, *layout, *band, 1, counts), A, workers)
        starts = _starts(counts)
        return Slices(*layout, starts, pages.empty(starts[-1], np.uint32), _NO_COUNTS, _NO_PLACES)
    places, counts = np.empty(windows * WINDOW, np.uint8), np.empty((windows, WINDOW), np.int32)
    slices = np.empty((windows, 2), np.int32)
    _in_bands(lambda *band: kernels.measure_gathered(pattern, *band, places, counts, slices), A, workers)
    firsts = _starts(slices)
    kernels.add_up_slices(counts, firsts, starts := np.empty(firsts[-1] + 1, np.int32))
    return Slices(*layout, starts, pages.empty(WIDTH * int(starts[-1]), np.uint32), firsts, places)


def _filled(A: Packed, S: Slices, dtype: np.dtype, workers: int) -> Sliced:
    count = S.height * int(S.starts[-1]) + WIDTH  # The last tile is loaded as eight values too.
    values = aligned(pages.empty(-(-count * dtype.itemsize // 8) + WIDTH, float)).view(dtype)[:count]
    values[-WIDTH:] = 0
    rows = Pattern(A.starts, A.indices), A.values
    if S.layout == GATHERED:
        _in_bands(lambda *band: kernels.fill_gathered(*rows, *band, S, values), A, workers)
    else:
        _in_bands(lambda *band: kernels.fill_tiled(*rows, S.height, *band, S, values), A, workers)
    return Sliced(A.shape, S, values, A.entries)


def _in_layout(A: Packed, layout: _Layout, dtype: np.dtype, workers: int) -> Sliced:
    S, size = _measured(A, layout, workers), dtype.itemsize
    if layout.kind != GATHERED and layout.cycles(A, int(S.starts[-1]), size) > _LEAST_GAIN * _gathered_cycles(A, size):
        S = _measured(A, _GATHERED, workers)  # The sample has misled.
    return _filled(A, S, dtype, workers)


def sliced(A: Packed, dtype: Any = None, workers: int = 1) -> Matrix:
    """A in the form in which it is to be kept, with values of this type. A complex or tiny A stays by rows."""
    dtype = np.dtype(dtype or A.values.dtype)
    if dtype.kind == "c" or A.entries < _SLICED_FROM:
        return A._replace(values=A.values.astype(dtype, copy=False))
    return _in_layout(A, _best_layout(A, dtype.itemsize)[1], dtype, workers)


def fastest(A: Matrix, workers: int = 1) -> Matrix:
    """A copy in slices of a matrix that has to be kept by rows, or A itself if a copy would not be much faster."""
    if isinstance(A, Sliced) or A.values.dtype.kind == "c" or A.entries < _SLICED_FROM:
        return A
    cycles, layout = _best_layout(A, A.values.itemsize)
    return _in_layout(A, layout, A.values.dtype, workers) if _LEAST_GAIN * cycles < _cycles_by_rows(A) else A


def fastest_steps(steps: list[Step], workers: int) -> list[Step]:
    """The steps with the `fastest` form of each matrix: the same list if none has changed, or if memory is short."""
    try:
        changed = with_matrices(steps, partial(fastest, workers=workers))
    except MemoryError:
        return steps
    return steps if all(new.matrix is old.matrix for new, old in zip(changed, steps, strict=True)) else changed
