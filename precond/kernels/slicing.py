"""Writing rows as the slices of `slices.py`, and reading them back. Each row keeps the order of its entries.

A matrix is first measured, so that its arrays can be allocated, and then filled. Both go by ranges of windows.
"""

from itertools import product
from typing import Any

import numpy as np

from .declare import kernel, kernel_for, step
from .lanes import WIDTH
from .layout import Pattern
from .machine import chosen, on_stack
from .signatures import In, OneOf, Out, RealStored, float32, float64, int32, int64, uint8, uint32, uint64
from .slices import BY_DIAGONALS, GATHERED, HEIGHTS, WINDOW, Slices

LONG = 32  # entries: spread over the lanes, a row of this length is padded by a fifth at most
_KINDS = LONG + 2
_BEYOND = np.uint32(2**32 - 1)
_ZERO, _ONE, _EIGHT = (np.uint64(k) for k in (0, 1, WIDTH))
_Height: Any = OneOf(*HEIGHTS)
_Given: Any = OneOf(float32, float64)
_PRECISIONS = (float64, float64), (float64, float32), (float32, float32)


@step
def _row(A: Pattern, i: int) -> tuple[Any, Any]:
    """Where a row begins and ends. Those past the last are empty."""
    n = uint64(len(A.starts) - 1)
    return uint64(A.starts[min(uint64(i), n)]), uint64(A.starts[min(uint64(i) + _ONE, n)])


@step
def _locate(S: Slices, i: int) -> tuple[Any, Any, Any]:
    """Where row i lies among the values: its first place, the end of its slice, and the stride."""
    if S.layout != GATHERED:
        k, lane = divmod(uint32(i), uint32(S.height))
        return S.height * S.starts[k] + int64(lane), S.height * S.starts[k + 1], S.height
    first, long, place = S.windows[2 * (i // WINDOW)], S.windows[2 * (i // WINDOW) + 1], int64(S.places[i])
    if place < WIDTH * (long - first):
        return WIDTH * S.starts[first + place // WIDTH] + place % WIDTH, WIDTH * S.starts[first + place // WIDTH + 1], 8
    own = long + place - WIDTH * (long - first)
    return WIDTH * S.starts[own], WIDTH * S.starts[own + 1], 1


@step
def _is_regular(A: Pattern, top: int, height: int, lean: int) -> bool:
    """Whether each row of a slice has the column indices of the row above it, plus `lean`.

    That holds with 0 for the rows of one node, and with 1 for the rows of a stencil on a grid.
    """
    (begin, end), differences = _row(A, top), int32(0)
    for lane in range(1, height):
        if _row(A, top + lane)[1] != end + uint64(lane) * (end - begin):
            return False
    for p in range(begin, begin + uint64(height - 1) * (end - begin)):
        differences = int32(differences | (A.rows[p + (end - begin)] - A.rows[p] - lean))
    return differences == 0


@step
def _merge(A: Pattern, a: Any, top: int, height: int, lean: int, tile: Any, indices: Any, values: Any) -> Any:
    """Merge a slice's rows into tiles from this one on, and return the next. Without `values`, only count."""
    cursors, ends, keys = on_stack(WIDTH, uint64), on_stack(WIDTH, uint64), on_stack(WIDTH, uint32)
    last = uint64(len(A.rows) - 1)
    for lane in range(height):
        cursors[lane], ends[lane] = _row(A, top + lane)
    while True:
        least = _BEYOND
        for lane in range(height):
            key = uint32(A.rows[min(cursors[lane], last)] + lean * (height - 1 - lane))
            keys[lane] = key | uint32(-int64(cursors[lane] == ends[lane]))
            least = min(least, keys[lane])
        if least == _BEYOND:
            return tile
        for lane in range(height):
            is_here = keys[lane] == least
            if values is not None:  # Adding zero turns an entry of -0.0, which would mark an empty place, into 0.0.
                entry = values.dtype.type(a[min(cursors[lane], last)]) + values.dtype.type(0)
                values[uint64(height) * tile + uint64(lane)] = chosen(is_here, entry, values.dtype.type(-0.0))
            cursors[lane] += uint64(is_here)
        if values is not None:
            indices[tile] = least
        tile += _ONE


@kernel
def measure_tiled(
    A: Pattern, layout: int, height: _Height, first: int, stop: int, stride: int, counts: Out[int32]
) -> int:
    """Count the tiles in each slice of every stride-th window, unless `counts` is empty. Returns their total."""
    lean, total = int64(layout == BY_DIAGONALS), _ZERO
    for number in range(first, stop, stride):
        for k in range(number * (WINDOW // height), (number + 1) * (WINDOW // height)):
            begin, end = _row(A, k * height)
            is_regular = _is_regular(A, k * height, height, lean)
            tiles = end - begin if is_regular else _merge(A, None, k * height, height, lean, _ZERO, None, None)
            total += tiles
            if len(counts):
                counts[k] = tiles
    return int64(total)


@kernel_for((_Height, _Given, RealStored), *((height, *pair) for height, pair in product(HEIGHTS, _PRECISIONS)))
def fill_tiled(
    A: Pattern, a: In[_Given], height: _Height, first: int, stop: int, S: Out[Slices], values: Out[RealStored]
) -> None:
    """The indices and values of a layout by diagonals or by columns."""
    lean = int64(S.layout == BY_DIAGONALS)
    for k in range(first * (WINDOW // height), stop * (WINDOW // height)):
        tile, tiles = uint64(S.starts[k]), uint64(S.starts[k + 1] - S.starts[k])
        begin, end = _row(A, k * height)[0], _row(A, k * height + height - 1)[1]
        if end - begin < uint64(height) * tiles:
            _merge(A, a, k * height, height, lean, tile, S.indices, values)
            continue
        for t in range(tiles):  # Every tile is full.
            S.indices[tile + t] = A.rows[begin + t] + lean * (height - 1)
            for lane in range(uint64(height)):
                entry = values.dtype.type(a[begin + lane * tiles + t])
                values[uint64(height) * (tile + t) + lane] = entry + values.dtype.type(0)


@kernel
def measure_gathered(
    A: Pattern, first: int, stop: int, places: Out[uint8], counts: Out[int32, 2], slices: Out[int32, 2]
) -> None:
    """Sort the rows of each window by length.

    A row of `counts` gets the tiles in each of a window's slices, and one of `slices` how many are short and long.
    """
    cursors, lengths = on_stack(_KINDS, int64), on_stack(WINDOW, int64)
    for number in range(first, stop):
        for kind in range(_KINDS):
            cursors[kind] = 0
        for row in range(WINDOW):
            begin, end = _row(A, number * WINDOW + row)
            lengths[row] = end - begin
            cursors[min(end - begin, uint64(LONG)) + _ONE] += 1
        for kind in range(LONG):
            cursors[kind + 1] += cursors[kind]
        short = -(-cursors[LONG] // WIDTH)
        slices[number, 0], slices[number, 1] = short, cursors[LONG + 1]
        cursors[LONG] = WIDTH * short
        for k in range(short):
            counts[number, k] = 0
        for row in range(WINDOW):
            length, kind = lengths[row], uint64(min(lengths[row], LONG))
            places[number * WINDOW + row] = place = cursors[kind]
            cursors[kind] += 1
            if length < LONG:
                counts[number, uint64(place) // _EIGHT] = max(counts[number, uint64(place) // _EIGHT], length)
            else:
                counts[number, place - (WIDTH - 1) * short] = -(-length // WIDTH)


@kernel
def add_up_slices(counts: In[int32, 2], windows: In[int32], starts: Out[int32]) -> None:
    """Each slice's first tile, from the counts of `measure_gathered`."""
    starts[0] = 0
    for number in range(len(counts)):
        for k in range(windows[2 * number], windows[2 * number + 2]):
            starts[k + 1] = starts[k] + counts[number, k - windows[2 * number]]


@kernel_for((_Given, RealStored), *_PRECISIONS)
def fill_gathered(A: Pattern, a: In[_Given], first: int, stop: int, S: Out[Slices], values: Out[RealStored]) -> None:
    """The indices and values of the gathered layout. Padding points at a column that its window reads anyway."""
    for number in range(first, stop):
        near = A.rows[min(_row(A, number * WINDOW)[0], uint64(len(A.rows) - 1))]
        begin, end = S.starts[S.windows[2 * number]], S.starts[S.windows[2 * number + 2]]
        for q in range(_EIGHT * uint64(begin), _EIGHT * uint64(end)):
            S.indices[q], values[q] = near, -0.0
        for i in range(number * WINDOW, min((number + 1) * WINDOW, len(A.starts) - 1)):
            place, _, stride = _locate(S, i)
            q = uint64(place)
            for p in range(uint64(A.starts[i]), uint64(A.starts[i + 1])):
                S.indices[q], values[q] = A.rows[p], values.dtype.type(a[p]) + values.dtype.type(0)
                q += uint64(stride)


@kernel
def read_rows(S: Slices, values: In[RealStored], A: Out[Pattern], a: Out[RealStored]) -> None:
    """The rows that were sliced. The arrays need one spare entry."""
    A.starts[0] = stored = _ZERO
    for i in range(len(A.starts) - 1):
        first, end, stride = _locate(S, i)
        p, q = uint64(first), uint64(first if S.layout == GATHERED else uint64(first) // uint64(S.height))
        lean = WIDTH - 1 - i % WIDTH if S.layout == BY_DIAGONALS else 0
        while p < uint64(end):
            A.rows[stored], a[stored] = int64(S.indices[q]) - lean, values[p]
            stored += uint64((values[p] != 0) | (np.copysign(1.0, values[p]) > 0))
            p, q = p + uint64(stride), q + uint64(stride if S.layout == GATHERED else 1)
        A.starts[i + 1] = stored
