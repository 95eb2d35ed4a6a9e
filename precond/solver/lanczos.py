"""What the log of a run of CG reveals: the spectrum, the rate of convergence, and the error."""

import math

import numpy as np
from scipy.linalg.lapack import dstebz

from ..constants import DOUBLE, SERIES_MARGIN
from ..kernels.cg import ALPHA, RHO, SQUARE


def lanczos_bands(alpha: np.ndarray, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal and the subdiagonal of CG's Lanczos matrix, from each step's length α and its ρ = rᴴMr."""
    diagonal, beta = 1 / alpha, rho[1:] / rho[:-1]
    diagonal[1:] += beta / alpha[:-1]
    return diagonal, np.sqrt(beta) / alpha[:-1]


def ritz_range(log: np.ndarray) -> tuple[float, float]:
    """The least eigenvalue of the run's Lanczos matrix, and about its largest."""
    diagonal, beside = lanczos_bands(log[:, ALPHA], log[:, RHO])
    if len(log) == 1:
        return float(diagonal[0]), float(diagonal[0])
    unit = float(diagonal.max())
    least = float(dstebz(diagonal / unit, beside / unit, 2, 0, 0, 1, 1, 0, "E")[1][0])
    return unit * max(least, DOUBLE), unit + float(beside.max())


def trend(norms: np.ndarray) -> float:
    """The iterations for a decimal digit, over the later half of these norms. Infinite if they have not fallen."""
    half = len(norms) // 2
    earlier, now = float(norms[: half + 1].min()), float(norms.min())
    return (len(norms) - 1 - half) / math.log10(earlier / now) if 0 < now < earlier else math.inf


def per_digit(condition: float) -> float:
    """CG's bound on the iterations for a decimal digit."""
    return math.log(10) / 2 * math.sqrt(condition)


def estimated_error(log: np.ndarray, lowest: float) -> float:
    """‖x - A⁻¹b‖ before the run's last step, if M A has no eigenvalue under the lowest.

    ρ² / (lowest p·M⁻¹p) estimates the error's squared A-norm (Meurant and Tichý 2019). The error is taken to lie along
    p and the lowest mode, which turns that into a 2-norm. That mode may have converged long ago, so the estimate is
    capped by the sum of the steps to come, if they shrink as of late.
    """
    alpha, rho = log[:, ALPHA], log[:, RHO]
    steps = 1 / float((rho[-1] / rho).sum()) / lowest  # p·M⁻¹p = ρ² Σ 1/ρ
    if back := len(log) // 4:
        rate = (alpha[-1] * rho[-1] / alpha[-1 - back] / rho[-1 - back]) ** (0.5 / back)
        steps = min(steps, SERIES_MARGIN * alpha[-1] / (1 - rate)) if rate < 1 else steps
    return float(steps * math.sqrt(log[-1, SQUARE]))
