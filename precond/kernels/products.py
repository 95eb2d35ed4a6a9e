"""y = base + weight · A x on y[first:stop], for each way of storing A. An empty base counts as zero."""

import numpy as np
from numba import uint32, uint64

from .jit import kernel, step
from .lanes import WIDTH, as_lanes, fma, load, splat

_ONE, _TWO, _THREE, _FOUR = (np.uint64(k) for k in (1, 2, 3, 4))

Structure = tuple[np.ndarray, np.ndarray]  # starts, indices
Operands = tuple[np.ndarray, float, np.ndarray, np.ndarray]  # x, weight, base, y


@step
def real_rows(structure: Structure, a: np.ndarray, operands: Operands, first: int, stop: int) -> None:
    (starts, at), (x, weight, base, y) = structure, operands
    p = uint64(starts[first])
    for i in range(uint64(first), uint64(stop)):
        end, even, odd = uint64(starts[i + _ONE]), 0.0, 0.0
        while p + _FOUR <= end:
            even += a[p] * x[at[p]] + a[p + _TWO] * x[at[p + _TWO]]
            odd += a[p + _ONE] * x[at[p + _ONE]] + a[p + _THREE] * x[at[p + _THREE]]
            p += _FOUR
        if p + _TWO <= end:
            even += a[p] * x[at[p]]
            odd += a[p + _ONE] * x[at[p + _ONE]]
            p += _TWO
        if p < end:
            even += a[p] * x[at[p]]
            p += _ONE
        y[i] = base[i] + weight * (even + odd) if len(base) else weight * (even + odd)


@step
def complex_rows(structure: Structure, a: np.ndarray, operands: Operands, first: int, stop: int) -> None:
    """Every array holds pairs of real and imaginary parts."""
    (starts, at), (x, weight, base, y) = structure, operands
    for i in range(uint64(first >> 1), uint64(stop >> 1)):
        real = imaginary = 0.0
        for p in range(uint64(starts[i]), uint64(starts[i + _ONE])):
            entry, k = _TWO * p, _TWO * at[p]
            real += a[entry] * x[k] - a[entry + _ONE] * x[k + _ONE]
            imaginary += a[entry] * x[k + _ONE] + a[entry + _ONE] * x[k]
        y[_TWO * i] = weight * real + (base[_TWO * i] if len(base) else 0.0)
        y[_TWO * i + _ONE] = weight * imaginary + (base[_TWO * i + _ONE] if len(base) else 0.0)


@step
def tiled_rows(structure: Structure, a: np.ndarray, operands: Operands, first: int, stop: int) -> None:
    """A tile is one column of eight rows, zeros included, and costs about as much as one or two entries."""
    (starts, at), (x, weight, base, y) = structure, operands
    p = uint64(starts[first // WIDTH])
    for i in range(uint64(first // WIDTH), uint64(stop // WIDTH)):
        end, even, odd = uint64(starts[i + _ONE]), splat(0.0), splat(0.0)
        while p + _TWO <= end:
            even = fma(load(a, p), x[at[p]], even)
            odd = fma(load(a, p + _ONE), x[at[p + _ONE]], odd)
            p += _TWO
        if p < end:
            even = fma(load(a, p), x[at[p]], even)
            p += _ONE
        as_lanes(y)[i] = fma(weight, even + odd, as_lanes(base)[i] if len(base) else splat(0.0))


@kernel
def count_tiles(starts: np.ndarray, indices: np.ndarray, stride: int, seen: np.ndarray) -> tuple[int, int]:
    """The tiles and the entries in every stride-th band of eight rows. seen comes in as -1."""
    n, tiles, entries = len(starts) - 1, 0, 0
    for first in range(0, n, WIDTH * stride):
        for p in range(uint64(starts[first]), uint64(starts[min(first + WIDTH, n)])):
            tiles += seen[uint32(indices[p])] != first
            seen[uint32(indices[p])] = first
            entries += 1
    return tiles, entries


@kernel
def fill_tiles(structure: Structure, values: np.ndarray, seen: np.ndarray, tiled: Structure, tiles: np.ndarray) -> None:
    """Spread CSR values over tiles, which come in as zeros. seen comes in as -1."""
    (starts, indices), (tile_starts, columns) = structure, tiled
    n, count = len(starts) - 1, 0
    for i in range(n):
        if i % WIDTH == 0:
            tile_starts[i // WIDTH] = count
        earlier = tile_starts[i // WIDTH]
        for p in range(uint64(starts[i]), uint64(starts[i + 1])):
            k = uint32(indices[p])
            new = seen[k] < earlier
            seen[k] = tile = count if new else seen[k]
            count += new
            columns[uint64(tile)] = k
            tiles[uint64(WIDTH * tile + (i & (WIDTH - 1)))] = values[p]
    tile_starts[len(tile_starts) - 1] = count
