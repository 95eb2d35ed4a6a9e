"""Products with a matrix that is stored in slices (after Kreutzer, Hager, Wellein, Fehske and Bishop 2014).

A slice is a few neighbouring rows. It is a list of tiles, and a tile holds one value for each of those rows, so that
one vector instruction serves them all. Where a row has no entry the value is -0.0, which no true entry is stored as.
There are three layouts:

- BY_DIAGONALS, for grids. A tile lies on a diagonal of eight rows. Its index is the column in the last of them.
- BY_COLUMNS, for nodes with several unknowns. A tile lies in one column, which is its index. The slice is as high as a
  node, or has eight rows.
- GATHERED, for all else. A tile has an index for each of its eight values. The rows of a window are sorted by length,
  so that those of a slice are about equally long. A long row is spread over the lanes of a slice of its own.

The rows come in windows of 96, and the last is filled up with empty ones. `slicing.py` writes all this.
"""

from typing import Any, NamedTuple

import numpy as np

from .declare import inlined, step
from .lanes import WIDTH, Lanes, eight, fma, gather, largest, load, splat, store, total, where, window, zeros_as
from .machine import on_stack, prefetch
from .signatures import In, float64, int32, int64, uint8, uint32, uint64

BY_DIAGONALS, BY_COLUMNS, GATHERED = range(3)
HEIGHTS = 2, 3, 4, 6, 8  # of a slice by columns
WINDOW = 96  # rows: a multiple of every height
_ROOM = WINDOW + 2 * WIDTH  # for a window's sums
_BLOCK_ROOM = WIDTH * _ROOM
_AHEAD = 512  # values: about as many as are multiplied while one comes from memory
_FAINT = 1e-22  # Smaller entries of a vector in single precision would soon be subnormal, and so slow.
_ONE, _TWO, _THREE, _EIGHT = (np.uint64(k) for k in (1, 2, 3, WIDTH))
_ROWS_AHEAD = np.uint64(48)  # entries: about the time that a row of a block takes to come from memory


class Slices(NamedTuple):
    """All of a matrix but its values."""

    layout: int
    height: int  # rows in a slice
    starts: In[int32]  # each slice's first tile
    indices: In[uint32]
    # These two are for GATHERED alone.
    windows: In[int32]  # for each, the first slice of its short rows and then that of its long ones
    places: In[uint8]  # each row's in its window: the lanes of the short rows count first, and then the long rows


class Result(NamedTuple):
    """target = base_weight · base + weight · sums. Each vector is in one of two precisions, and empty in the other."""

    weight: Lanes
    base_weight: Lanes
    base: np.ndarray
    single_base: np.ndarray
    target: np.ndarray
    single_target: np.ndarray


@step
def _diagonal_sums(S: Slices, a: np.ndarray, x: np.ndarray, number: int, sums: np.ndarray) -> None:
    first = uint64(number * (WINDOW // WIDTH))
    p = uint64(S.starts[first])
    for k in range(uint64(WINDOW // WIDTH)):
        end, even, odd = uint64(S.starts[first + k + _ONE]), zeros_as(x), zeros_as(x)
        while p < end:
            prefetch(a, int64(_EIGHT * p) + _AHEAD)
            even, odd = odd, fma(eight(a, _EIGHT * p), window(x, int64(S.indices[p]) - (WIDTH - 1)), even)
            p += _ONE
        store(sums, _EIGHT * k, even + odd)


@step
def _column_sums(S: Slices, a: np.ndarray, x: np.ndarray, number: int, sums: np.ndarray) -> None:
    """Multiply one window of a matrix in the BY_COLUMNS layout by x, and write each row's result to `sums`.

    Each slice writes eight results. If it has fewer rows, the surplus is meaningless, and the next slice overwrites it.
    """
    height, count = uint64(S.height), uint64(uint32(WINDOW) // uint32(S.height))
    first = uint64(number) * count
    p = uint64(S.starts[first])
    for k in range(count):
        end, even, odd = uint64(S.starts[first + k + _ONE]), zeros_as(x), zeros_as(x)
        while p + _TWO <= end:
            prefetch(a, int64(height * p) + _AHEAD)
            prefetch(S.indices, int64(p) + _AHEAD // 2)
            even = fma(eight(a, height * p), x[S.indices[p]], even)
            odd = fma(eight(a, height * (p + _ONE)), x[S.indices[p + _ONE]], odd)
            p += _TWO
        if p < end:
            even = fma(eight(a, height * p), x[S.indices[p]], even)
            p += _ONE
        store(sums, height * k, even + odd)


@step
def _gathered_sums(S: Slices, a: np.ndarray, x: np.ndarray, number: int, sums: np.ndarray) -> None:
    unsorted, place = on_stack(_ROOM, float64), uint64(0)
    first, long, stop = S.windows[2 * number], S.windows[2 * number + 1], S.windows[2 * number + 2]
    p = _EIGHT * uint64(S.starts[first])
    for k in range(uint64(first), uint64(stop)):
        end, summed = _EIGHT * uint64(S.starts[k + _ONE]), zeros_as(x)
        while p < end:
            prefetch(a, int64(p) + _AHEAD)
            prefetch(S.indices, int64(p) + _AHEAD)
            summed = fma(eight(a, p), gather(x, S.indices, p), summed)
            p += _EIGHT
        if k < uint64(long):
            store(unsorted, place, summed)
            place += _EIGHT
        else:
            unsorted[place] = total(fma(1.0, summed, 0.0))
            place += _ONE
    for row in range(0, WINDOW, WIDTH):
        store(sums, row, gather(unsorted, S.places, number * WINDOW + row))


@step
def _add_four(sums: Any, a: np.ndarray, p: Any, x: np.ndarray, rows: Any) -> Any:
    """Add to each of four sums its value, from a[p] on, times its row of the block x."""
    prefetch(a, int64(p) + _AHEAD)
    return (
        fma(a[p], eight(x, _EIGHT * rows[0]), sums[0]),
        fma(a[p + _ONE], eight(x, _EIGHT * rows[1]), sums[1]),
        fma(a[p + _TWO], eight(x, _EIGHT * rows[2]), sums[2]),
        fma(a[p + _THREE], eight(x, _EIGHT * rows[3]), sums[3]),
    )


@inlined
def _four_rows(S: Slices, a: np.ndarray, x: np.ndarray, k: int, lane: int, sums: np.ndarray, row: int) -> None:
    """Multiply four rows of slice k, from `lane` on, by a block x of eight columns.

    The results go to `sums`, from `row` on. Those of lanes beyond the slice's height are meaningless.
    """
    four, own, at = (zeros_as(x), zeros_as(x), zeros_as(x), zeros_as(x)), uint64(lane), S.indices
    first, stop = uint64(S.starts[uint64(k)]), uint64(S.starts[uint64(k + 1)])
    if S.layout == GATHERED:
        for tile in range(first, stop):
            p = _EIGHT * tile + own
            coming = min(p + _ROWS_AHEAD, uint64(len(at) - 4))
            for each in range(4):
                prefetch(x, WIDTH * int64(at[coming + uint64(each)]))
            four = _add_four(four, a, p, x, (at[p], at[p + _ONE], at[p + _TWO], at[p + _THREE]))
    elif S.layout == BY_DIAGONALS:
        last = uint64(len(x) // WIDTH - 1)  # Padding may point past either end of x.
        for tile in range(first, stop):
            j = at[tile] + own - uint64(WIDTH - 1)
            for each in range(4):
                prefetch(x, WIDTH * (int64(j) + each) + _AHEAD)
            rows = min(j, last), min(j + _ONE, last), min(j + _TWO, last), min(j + _THREE, last)
            four = _add_four(four, a, _EIGHT * tile + own, x, rows)
    else:
        for tile in range(first, stop):
            prefetch(x, WIDTH * int64(at[min(tile + _ROWS_AHEAD // _THREE, uint64(len(at) - 1))]))
            four = _add_four(four, a, uint64(S.height) * tile + own, x, (at[tile], at[tile], at[tile], at[tile]))
    store(sums, WIDTH * row, four[0])
    store(sums, WIDTH * (row + 1), four[1])
    store(sums, WIDTH * (row + 2), four[2])
    store(sums, WIDTH * (row + 3), four[3])


@step
def _block_sums(S: Slices, a: np.ndarray, x: np.ndarray, number: int, sums: np.ndarray) -> None:
    """A window's sums for eight columns."""
    if S.layout != GATHERED:
        count = WINDOW // S.height
        for k in range(count):
            for lane in range(0, S.height, 4):
                _four_rows(S, a, x, number * count + k, lane, sums, k * S.height + lane)
        return
    unsorted, place = on_stack(_BLOCK_ROOM, float64), 0
    for k in range(S.windows[2 * number], S.windows[2 * number + 2]):
        for lane in range(0, WIDTH, 4):
            _four_rows(S, a, x, k, lane, unsorted, place + lane)
        is_long = k >= S.windows[2 * number + 1]
        for lane in range(1, WIDTH * is_long):
            store(unsorted, WIDTH * place, load(unsorted, place) + load(unsorted, place + lane))
        place += 1 if is_long else WIDTH
    for row in range(WINDOW):
        store(sums, WIDTH * row, load(unsorted, S.places[number * WINDOW + row]))


@step
def _write(sums: np.ndarray, result: Result, base: Any, target: np.ndarray, first: int, stop: int) -> None:
    """Write the target's entries from first to stop. There is one tight loop for each type of base and target."""
    weight, base_weight, whole = result.weight, result.base_weight, min(stop, len(target))
    if base is not None:
        whole = min(whole, len(base))
    for k in range(uint64(whole - first) // _EIGHT):
        i, own = uint64(first) + _EIGHT * k, splat(0.0)
        if base is not None:
            prefetch(base, int64(i) + _BLOCK_ROOM)  # Between these bursts the processor stops fetching ahead.
            own = base_weight * load(base, i // _EIGHT)
        own = fma(weight, load(sums, k), own)
        prefetch(target, int64(i) + _BLOCK_ROOM)
        store(target, i, where(splat(_FAINT) > abs(own), 0.0, own) if target.itemsize == 4 else own)
    for i in range(whole - whole % WIDTH, min(stop, len(target)) if whole < stop else 0):  # A caller's is not padded.
        own = splat(0.0)
        if base is not None:
            own = base_weight * (base[i] if i < len(base) else 0.0)
        target[i] = largest(fma(weight, sums[i - first], own))  # A single column's lanes are all alike.


@step
def _write_to(sums: np.ndarray, result: Result, target: np.ndarray, first: int, stop: int) -> None:
    if len(result.base):
        _write(sums, result, result.base, target, first, stop)
    elif len(result.single_base):
        _write(sums, result, result.single_base, target, first, stop)
    else:
        _write(sums, result, None, target, first, stop)


@step
def multiply(S: Slices, a: np.ndarray, x: np.ndarray, columns: int, result: Result, first: int, stop: int) -> None:
    """The target's entries from first, where a window begins, to stop. Sums are taken in x's precision."""
    sums = on_stack(_BLOCK_ROOM, float64)
    for number in range(first // (columns * WINDOW), -(-stop // (columns * WINDOW))):
        if columns > 1:
            _block_sums(S, a, x, number, sums)
        elif S.layout == BY_DIAGONALS:
            _diagonal_sums(S, a, x, number, sums)
        elif S.layout == BY_COLUMNS:
            _column_sums(S, a, x, number, sums)
        else:
            _gathered_sums(S, a, x, number, sums)
        begin, end = number * columns * WINDOW, min((number + 1) * columns * WINDOW, stop)
        if len(result.single_target):
            _write_to(sums, result, result.single_target, begin, end)
        else:
            _write_to(sums, result, result.target, begin, end)
