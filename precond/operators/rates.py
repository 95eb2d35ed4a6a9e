"""Every fitted number behind a forecast. `python -m experiments.calibrate` fits them again.

The unit of work is half a nanosecond on two cores, which is about what an entry costs in a sparse product.
"""

from collections.abc import Callable
from operator import mul
from typing import NamedTuple


class Formula(NamedTuple):
    """A sum of terms, each with its rate."""

    terms: Callable[..., tuple[float, ...]]
    rates: tuple[float, ...]

    def __call__(self, *counts: float) -> float:
        return float(sum(map(mul, self.rates, self.terms(*counts))))


_CACHED = 1e6  # entries

RATES = {
    "iteration": Formula(lambda entries: (min(entries, _CACHED), max(entries - _CACHED, 0)), (0.6, 1.7)),
    "band_factor": Formula(lambda n, w: (1, n, n * w, n * w**2 - 2 / 3 * w**3), (8e4, 28, 8.3, 0.053)),
    "band_solve": Formula(lambda n, w: (1, n, n * w), (1e4, 45, 0.65)),
    "analysis": Formula(lambda n, nnz: (1, n, nnz), (7.8e5, 1800, 52)),
    "sparse_factor": Formula(lambda n, fill, flops: (1, n, fill, flops), (1.6e5, 840, 40, 0.047)),
    "sparse_solve": Formula(lambda n, fill: (1, n, fill), (3e4, 170, 1.8)),
    # length is a column's, and kaporin the mean logarithm of what it gains on Kaporin's condition number.
    "adaptive_setup": Formula(
        lambda n, nnz, length, multiply_adds: (1, n, n * (length - 1), nnz * (length - 1), n * multiply_adds),
        (1.1e6, 160, 170, 2.2, 0.12),
    ),
    "adaptive_gain": Formula(lambda length, kaporin: (kaporin * length**0.7,), (2.6,)),
}
