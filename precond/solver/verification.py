"""The recomputed residuals of a batch of iterates, and their sizes."""

import math

import numpy as np

from ..kernels.residual import column_peaks, column_sizes
from ..kernels.spectrum import norm
from ..operators.nullspace import DOUBLE, NullSpace
from .equations import Equation
from .stopping import NOISE_MARGIN, Column, Sizes


class Verifier:
    def __init__(self, equation: Equation) -> None:
        self.equation, rhs = equation, equation.rhs
        # Each column's gauge brings D⁻¹b near 1, so that no square of x overflows.
        peaks = peaks_of_columns(rhs, equation.diagonal)[1]
        self.gauge = np.array([1 / peak if 1e-308 < peak < math.inf else 1.0 for peak in peaks])
        self.rhs_sizes = self._norms(rhs, rhs)

    @property
    def null(self) -> NullSpace | None:
        null = self.equation.system.null
        return null if self.equation.is_plain and null is not None and len(null) else None

    def _norms(self, r: np.ndarray, x: np.ndarray) -> list[list[float]]:
        """For each column: ‖r‖, ‖D⁻¹r‖ and ‖x‖ by the gauge, and ‖D x‖."""
        parts = 1 + (r.dtype.kind == "c")
        squares, gauge = np.zeros((4, parts * r.shape[1])), self.gauge.repeat(parts)
        r, x = np.ascontiguousarray(r).view(np.float64), np.ascontiguousarray(x).view(np.float64)
        column_sizes(self.equation.diagonal, gauge, r, x, squares)
        return np.sqrt(squares if parts == 1 else squares[:, ::2] + squares[:, 1::2]).T.tolist()

    def measure(
        self, x: np.ndarray | None, columns: list[Column], is_local: bool = True
    ) -> tuple[np.ndarray, list[Sizes]]:
        """The part of the residual that CG is to remove, and each column's sizes. x is None for zero."""
        if x is None:
            r, norms = self.equation.rhs, [[plain, scaled, 0.0, 0.0] for plain, scaled, _, _ in self.rhs_sizes]
        else:
            norms = self._norms(r := self.equation.residual(x), x)
        sizes = []
        for k, (column, (plain, scaled, length, weighted)) in enumerate(zip(columns, norms, strict=True)):
            residual, noise = plain, DOUBLE * weighted
            if x is not None and not column.reason and abs(plain - column.tolerance) < NOISE_MARGIN * noise:
                # Rounding could decide either way: a claim must hold without it too.
                r[:, k] = exact = self.equation.exact_residual(x, k)
                residual = max(plain, norm(exact))
            sizes.append(Sizes(plain, residual, residual, 0.0, column.tolerance, scaled, length, noise))
        if self.null is not None:
            r, sizes = self._within_range(r, sizes, self.null)
        for k, column in enumerate(columns):
            if x is not None and not column.reason and column.may_hide_errors(sizes[k], is_local):
                hidden = self.gauge[k] * self.equation.system.clusters.step(r[:, k], x[:, k])
                sizes[k] = sizes[k]._replace(hidden=float(hidden))
        return r, sizes

    def _within_range(self, r: np.ndarray, sizes: list[Sizes], null: NullSpace) -> tuple[np.ndarray, list[Sizes]]:
        part = null.part(r)
        outside = [norm(np.ascontiguousarray(column)) for column in part.T]
        rooms = [math.sqrt(s.room**2 - o**2) if o < s.room else s.room for s, o in zip(sizes, outside, strict=True)]
        if self.equation.system.spread > 10:
            by_scale = null.part_by_scale(r)
            for k, size in enumerate(sizes):
                if (left := norm(np.ascontiguousarray(by_scale[:, k]))) < 0.7 * size.room:
                    part[:, k], rooms[k] = by_scale[:, k], size.room - left
        r = r - part
        return r, [
            size._replace(inside=inside, outside=out, room=room, scaled=scaled)
            for size, out, room, (inside, scaled, _, _) in zip(sizes, outside, rooms, self._norms(r, r), strict=True)
        ]


def peaks_of_columns(b: np.ndarray, diagonal: np.ndarray) -> list[list[float]]:
    """The largest |b|, and the largest |D⁻¹b|, of each column of a contiguous array."""
    doubles = b.view(np.float64)
    column_peaks(diagonal, doubles, peaks := np.zeros((2, doubles.shape[1])))
    return (np.maximum(peaks[:, ::2], peaks[:, 1::2]) if b.dtype.kind == "c" else peaks).tolist()
