"""Every fitted number behind a forecast. `python -m experiments.calibrate` fits them again.

Costs are in entries of a sparse product, which take about half a nanosecond each on two cores.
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


RATES = {
    "band_factor": Formula(lambda n, w: (1, n, n * w, n * w**2 - 2 / 3 * w**3), (8e4, 100, 8, 0.06)),
    "band_solve": Formula(lambda n, w: (1, n, n * w), (1e4, 30, 1.6)),
    "analysis": Formula(lambda n, nnz: (1, n, nnz), (4e5, 1200, 60)),
    "sparse_factor": Formula(lambda n, fill, flops: (1, n, fill, flops), (2e5, 900, 10, 0.035)),
    "sparse_solve": Formula(lambda n, fill: (1, n, fill), (3e4, 120, 1.6)),
    # length is a column's, and kaporin the mean logarithm of what it gains on Kaporin's condition number.
    "adaptive_setup": Formula(
        lambda n, nnz, length, multiply_adds: (1, n, n * (length - 1), nnz * (length - 1), n * multiply_adds),
        (1e6, 400, 280, 3, 0.2),
    ),
    "adaptive_gain": Formula(lambda length, kaporin: (kaporin * length**0.7,), (2.7,)),
}
