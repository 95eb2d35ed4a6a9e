"""y = base + weight · A x on y[first:stop], for an A that is stored by rows. An empty base counts as zero."""

import numpy as np

from .declare import step
from .lanes import WIDTH, as_lanes, fma, splat
from .layout import Pattern
from .machine import prefetch
from .signatures import float64, int64, uint64

_ONE, _TWO, _THREE, _FOUR = (np.uint64(k) for k in (1, 2, 3, 4))
_AHEAD = np.uint64(48)  # entries: about the time that a row of a block takes to come from memory
_STREAMED_FROM = 1 << 20  # entries: they come from memory, and scattered reads of x confuse the prefetcher

Operands = tuple[np.ndarray, float, np.ndarray, np.ndarray]  # x, weight, base, y


@step
def real_rows(structure: Pattern, a: np.ndarray, operands: Operands, first: int, stop: int) -> None:
    (starts, at), (x, weight, base, y) = structure, operands
    p, streamed = uint64(starts[first]), len(at) > _STREAMED_FROM
    for i in range(uint64(first), uint64(stop)):
        end, even, odd = uint64(starts[i + _ONE]), 0.0, 0.0
        while p + _FOUR <= end:
            if streamed:
                prefetch(a, int64(p) + 128)
                prefetch(at, int64(p) + 256)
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
def block_rows(
    structure: Pattern,
    singles: np.ndarray,
    doubles: np.ndarray,
    is_single: bool,
    operands: Operands,
    first: int,
    stop: int,
) -> None:
    """Eight columns in one pass over A: each row of x, base and y is one value of eight lanes."""
    (starts, at), (source, weight, base, target) = structure, operands
    x, y, last = as_lanes(source), as_lanes(target), uint64(len(at) - 1)
    for i in range(uint64(first // WIDTH), uint64(stop // WIDTH)):
        summed = splat(0.0)
        for p in range(uint64(starts[i]), uint64(starts[i + _ONE])):
            prefetch(source, WIDTH * int64(at[min(p + _AHEAD, last)]))
            summed = fma(float64(singles[p]) if is_single else doubles[p], x[at[p]], summed)
        y[i] = fma(weight, summed, as_lanes(base)[i] if len(base) else splat(0.0))


@step
def complex_rows(structure: Pattern, a: np.ndarray, operands: Operands, first: int, stop: int) -> None:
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
