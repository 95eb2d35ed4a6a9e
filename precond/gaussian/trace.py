"""log det A by stochastic Lanczos quadrature (Ubaru, Chen and Saad, SIAM J. Matrix Anal. Appl. 38(4), 2017).

Steps and probes are added until a test is met, and the last of each counts only as far as it was needed. So the value
does not jump when A comes to need one more.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import tee
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal, hadamard

from ..constants import DEVIATIONS, DOUBLE
from ..errors import NotConvergedError
from ..kernels.lanes import WIDTH
from ..parallel.threads import serial_blas
from .lanczos import Shifted, Split, normal_block, too_long

DIGITS = 2  # of CG, which take about as many products as the further probes on a large matrix
_MOST_PROBES, _MOST_NODES = 1 << 14, 2000
_BIAS = 0.05  # the quadrature's share of the tolerance
_AIM = 0.99  # of the tolerance, so that a value between two others still meets it
_SLACK = 64  # on the lower bound of the spectrum, which enters the bias only by its logarithm


@dataclass(frozen=True)
class LogDeterminant:
    """log det A. `float` gives the value."""

    value: float
    error: float  # a standard error with the quadrature's bias added, or what rounding leaves of a factorisation
    method: str
    probes: int = 0

    def __float__(self) -> float:
        return self.value


class Tolerance(NamedTuple):
    atol: float | None
    rtol: float

    def at(self, value: float) -> float:
        """Near zero, rtol is the relative error of the determinant itself."""
        return self.rtol * max(abs(value), 1) if self.atol is None else self.atol

    def require(self, value: float, error: float, cause: str) -> None:
        if not error <= self.at(value):
            raise NotConvergedError(f"a tolerance of {self.at(value):.2g} cannot be met: {cause} {error:.2g}")


def probe_blocks(n: int, order: int, is_complex: bool, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The columns of n random rows of a Hadamard matrix, each row with a random sign or phase.

    They do as well as independent signs, and all of them together give the trace exactly.
    """
    rows = rng.permutation(order)[:n]
    phases = np.exp(2j * np.pi * rng.random(n)) if is_complex else rng.choice([-1.0, 1.0], n)
    signs = hadamard(WIDTH, np.int8)[rows % WIDTH]
    for first in range(0, order, WIDTH):
        parity = rows & first
        for bits in 16, 8, 4, 2, 1:
            parity ^= parity >> bits
        yield signs * (phases * (1 - 2 * (parity & 1)))[:, None]


def _gauss(steps: list[np.ndarray], low: float) -> np.ndarray:
    """The means of g = x - 1, h = log x - g, g², g h, h² and 1 / x over a block's spectral measures."""
    pivots, betas = np.array(steps).transpose(1, 2, 0)
    diagonals, besides = pivots + np.pad(betas * pivots, [(0, 0), (1, 0)])[:, :-1], (np.sqrt(betas) * pivots)[:, :-1]
    with serial_blas():
        rules = [(x, vectors[0] ** 2) for x, vectors in map(eigh_tridiagonal, diagonals, besides)]
    x, weights = np.hstack(rules)
    g = (x := x.clip(low)) - 1
    h = np.log(x) - g
    return np.asarray((np.array([g, h, g * g, g * h, h * h, 1 / x]) * weights).sum(axis=1) / WIDTH)


class Estimator:
    def __init__(self, split: Split, tolerance: Tolerance, rng: np.random.Generator) -> None:
        """The normal vectors that bound the spectrum are the first probes, and often the only ones."""
        self.split, self.tolerance, self.rng, self.n = split, tolerance, rng, split.matrix.n
        self.order, self.steps = max(1 << (self.n - 1).bit_length(), WIDTH), 1
        logarithms = 2 * np.log(split.M.K.diagonal().real)
        self.known, self.rounding = -float(logarithms.sum()), DOUBLE * float(abs(logarithms).sum())
        first, rough, exact = tee(split.lanczos(normal_block(split.matrix, rng)), 3)
        # The lower bound that was found would jump with A's values. This one lies under it, and does not.
        self.low, self.high = split.rounding / _SLACK, split.enclose(first, _SLACK, DIGITS / 2)[1]
        value, variance, _ = self.read(self.quadrature(rough, self.known))
        self.size = max(abs(value) - math.sqrt(variance), 0)  # of the value, at least
        self.normal = self.quadrature(exact, self.size)

    def quadrature(self, lanczos: Iterator[np.ndarray], size: float) -> np.ndarray:
        """A block's moments and a bound on their bias, as exact as a value of this size needs them.

        Gauss's rule overestimates the logarithm, and Radau's with a node under the spectrum underestimates it (Golub
        and Meurant 2010). Since log x = ∫ 1/(1 + t) - 1/(x + t) dt, their gap is the integral of those for 1/(x + t).
        """
        bias = max(_BIAS * self.tolerance.at(size) / self.n, DOUBLE)
        t = np.exp(np.arange(math.log(self.low) - 5, math.log(self.high) + 5))
        widths = np.append(t[0] / (1 - 1 / math.e), t[1:])[:, None]
        shifted, steps, gaps = Shifted(np.append(-self.low, t)), [], []
        for step in lanczos:
            shifted.take(*step)
            steps.append(step)
            gaps.append(abs(widths * shifted.squares[1:] / (shifted.excess[1:] - shifted.excess[0])).sum() / WIDTH)
            if gaps[-1] <= bias and len(steps) >= 4:  # Fewer nodes would not show the variance.
                break
            if len(steps) == _MOST_NODES:
                raise too_long(len(steps))
        self.steps, last = len(steps), np.append(_gauss(steps, self.low), gaps[-1])
        if len(steps) == 4:
            return last
        return _crossing(np.append(_gauss(steps[:-1], self.low), gaps[-2]), last, gaps[-2] - bias, gaps[-1] - bias)

    def read(self, moments: np.ndarray) -> tuple[float, float, float]:
        """The value, a bound on one probe's variance, and the error that no number of probes removes.

        For F = f(B) the variance is 2 Σ |Fᵢⱼ|² off the diagonal, and at most 2 n times that of f over the spectrum.
        A few probes tell this far better than their own scatter would. Complex phases halve it.
        """
        (g, h, gg, gh, hh, inverse, bias), split = moments.tolist(), self.split
        gg, gh, hh = gg - g * g, gh - g * h, hh - h * h
        # Where B's diagonal is 1, g's trace is 0. The multiple of g that leaves the least variance is taken off.
        slope = -1.0 if split.M.info.regularised else gh / max(gg, DOUBLE)
        variance = max(hh - 2 * slope * gh + slope**2 * gg, 0) * self.n * (2 - split.matrix.is_complex)
        floor = self.rounding + self.n * (bias + split.rounding * inverse)
        return self.known + self.n * (h - slope * g), variance, floor

    def estimate(self) -> LogDeterminant:
        split, tolerance, moments = self.split, self.tolerance, self.normal
        blocks = probe_blocks(self.n, self.order, split.matrix.is_complex, self.rng)
        total, probes, before = np.zeros_like(moments), 0, None
        while True:
            value, variance, floor = self.read(moments)
            error = floor + math.sqrt(variance / self.worth(probes))
            now = np.array([value, error, error - _AIM * tolerance.at(value)])
            if now[2] <= 0:
                value, error, _ = (now if before is None else _crossing(before, now, before[2], now[2])).tolist()
                return LogDeterminant(value, error, f"iterative ({split.name})", WIDTH + probes)
            largest = abs(value) + DEVIATIONS * error * (probes < min(self.order, _MOST_PROBES))
            tolerance.require(largest, floor / _AIM, "rounding leaves")
            best = floor + math.sqrt(variance / self.worth(_MOST_PROBES))
            tolerance.require(largest, best / _AIM, f"try method='direct', since {_MOST_PROBES:,} probes leave")
            split.afford(self.steps * (min(variance / tolerance.at(value) ** 2, self.order) - probes) / WIDTH)
            total += WIDTH * self.quadrature(split.lanczos(next(blocks), self.steps), self.size)
            probes, before = probes + WIDTH, now
            moments = total / probes + (self.normal - total / probes) * WIDTH / self.worth(probes)

    def worth(self, probes: int) -> float:
        """How many independent probes the normal ones and so many of Hadamard's are worth."""
        return WIDTH + (self.order - 1) * probes / (self.order - probes) if probes < self.order else math.inf


def _crossing(before: np.ndarray, after: np.ndarray, excess_before: float, excess_after: float) -> np.ndarray:
    """The point between them at which the excess falls to zero."""
    return after + (before - after) * (excess_after / (excess_after - excess_before))
