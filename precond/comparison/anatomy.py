"""Figures of one matrix and its preconditioners: spectra and patterns."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..constants import DOUBLE
from ..kernels.comparison import Array
from .methods import Method
from .pcg import asymmetry
from .results import Results, Row
from .sizes import factor
from .spectrum import SECONDS, SINGULAR, Spectra, Spectrum, condition_number
from .styles import Style, default_panels, label, look, stack, styles
from .typesetting import figures
from .typesetting.tables import Scientific

PATTERN_CELLS = 160
CURVE_POINTS = 100


def _rebuild(comparison: Results, row: Row, names: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Build each method's M for this matrix again. A comparison does not keep them, as they would fill the memory."""
    for method in map(comparison.method, names):
        if row.runs[method.name].iterations is not None:
            with warnings.catch_warnings(action="ignore"):  # The notes have them already.
                M = method.preparation(row.case)()
            if M is not None:
                yield method.name, M


def spectra(
    comparison: Results, matrix: str, methods: Sequence[str] | None = None, *, seconds: float = SECONDS
) -> "figures.Figure":
    """The eigenvalues of A and of each M A, by magnitude and relative to the largest.

    The legend gives each condition, the largest magnitude over the smallest, and how many eigenvalues are negative.
    Past n = 2500, both ends are converged and the rest is estimated. If that takes a method over `seconds`, or cannot
    be done, the legend says so in place of a number, and what is not known is not drawn.
    """
    if methods is None:  # The direct solver's eigenvalues are all 1.
        methods = [method.name for method in comparison.methods if method.kind != "Direct"]
    row, chosen = comparison.row(matrix), styles(comparison, methods)
    finder = Spectra(row.case.A, seconds)
    of_a = finder.of()
    kappa = condition_number(row.case.A) if of_a.obstacle and not comparison.protocol.kappa else row.kappa
    found = {"None": _with_condition_number(of_a, kappa)}
    for name, M in _rebuild(comparison, row, [*chosen]):
        found[name] = finder.of(M, comparison.method(name).built_in or not asymmetry(row.case.A, M))
    chosen["None"] = chosen.get("None", look(Method("None", None, kind="None"))) | {"label": "A"}
    for name, spectrum in found.items():
        chosen[name]["label"] += f" ({_summary(spectrum)})"
    sizes = {name: _relative_sizes(spectrum) for name, spectrum in found.items()}
    lowest = np.fmin.reduce(np.concatenate(list(sizes.values())), initial=1)
    groups = default_panels(comparison, list(found), "None")
    figure, parts = stack(groups, chosen, 2.1 if len(groups) == 1 else 1.65)
    for part, group in zip(parts, groups, strict=True):
        axes = part.subplots()
        # The few smallest decide how CG converges, so the index is on a log axis.
        axes.set(xscale="log", yscale="log", xlim=(0.8, 1.25 * finder.n), ylim=(lowest / 3, 3))
        axes.set_ylabel("|λ| / largest |λ|")
        for slot, name in enumerate(group):
            _draw_spectrum(axes, sizes[name], (slot + 0.5) / len(group), chosen[name])
    remarks = ["estimated between the ends"] * any(spectrum.estimated for spectrum in found.values())
    remarks += ["left out where unknown"] * any(np.isnan(each).any() for each in sizes.values())
    axes.set_xlabel("eigenvalue, from the smallest" + f"\n({'; '.join(remarks)})" * bool(remarks))
    figure.axes[0].set_title(label(comparison.title(row.case), 40), pad=2)
    return figure


def _with_condition_number(spectrum: Spectrum, kappa: float) -> Spectrum:
    """Set A's smallest eigenvalue from its condition number κ, which comes from A⁻¹ and is known where CG fails."""
    if kappa > 1 / DOUBLE:
        return replace(spectrum, obstacle=SINGULAR)
    return spectrum if math.isnan(kappa) else spectrum.with_condition(kappa)


def _summary(spectrum: Spectrum) -> str:
    if spectrum.obstacle:
        return spectrum.obstacle
    condition, negatives = spectrum.condition, f", {spectrum.negatives} < 0" * bool(spectrum.negatives)
    rounded = float(f"{condition:.{2 if spectrum.estimated else 3}g}")
    return f"{rounded:g}{negatives}" if rounded < 1000 else f"{Scientific(condition)}{negatives}"


def _relative_sizes(spectrum: Spectrum) -> Array:
    """The magnitudes over the largest, ascending. The unknown ones, which are NaN, keep their places."""
    sizes = abs(spectrum.values) if spectrum.estimated else np.sort(abs(spectrum.values))
    with np.errstate(invalid="ignore"):  # M may be zero.
        return np.maximum(sizes / sizes[-1], 1e-17)


def _draw_spectrum(axes: Any, sizes: Array, phase: float, style: Style) -> None:
    """Draw the eigenvalues' magnitudes against their ranks.

    The smallest always has a marker, since unknown eigenvalues after it would leave it without a line. `phase`, from 0
    to 1, shifts the other markers, so that curves which coincide can be told apart.
    """
    n = sizes.size
    from_start = np.geomspace(1, n, CURVE_POINTS).round().astype(int)
    ranks = np.union1d(from_start, n + 1 - from_start[::10])  # The spectrum may rise steeply at its end.
    marks = np.searchsorted(ranks, n ** ((np.arange(5) + phase) / 5)).clip(max=len(ranks) - 1)
    axes.plot(ranks, sizes[ranks - 1], **({"markevery": sorted({0, *marks.tolist()})} | style))


def patterns(comparison: Results, matrix: str, methods: Sequence[str] | None = None) -> "figures.Figure":
    """The non-zeros of A and of each preconditioner that is a sparse matrix or has sparse factors."""
    from matplotlib.patches import PathPatch

    row = comparison.row(matrix)
    pictures = [(label(comparison.title(row.case), 16), row.case.A)]
    for name, M in _rebuild(comparison, row, [*styles(comparison, methods)]):
        if found := factor(M):
            pictures.append((f"{label(comparison.label(name), 19)}: {found[0]}", found[1]))
    columns = min(len(pictures), 2 if len(pictures) == 4 else 3)
    lines = math.ceil(len(pictures) / columns)
    figure, grid = figures.subplots(lines, columns, height=lines * (3.2 / columns + 0.35), squeeze=False)
    for axes, (title, X) in zip(grid.flat, pictures, strict=False):
        axes.add_patch(PathPatch(_outline(X), facecolor="black", linewidth=0))
        axes.set(xlim=(0, 1), ylim=(1, 0), xticks=[], yticks=[], aspect="equal")
        axes.set_title(title, pad=2)
        axes.set_xlabel(f"{X.count_nonzero():,} non-zeros", fontsize="small", labelpad=2)
        axes.spines[:].set(visible=True, color="0.5")
    for axes in grid.flat[len(pictures) :]:
        axes.remove()
    return figure


def _outline(X: sp.sparray) -> Any:
    """Give a matplotlib path that covers X's non-zeros, on a grid coarse enough to keep the figure's file small."""
    from matplotlib.path import Path

    n, cells = X.shape[0], min(X.shape[0], PATTERN_CELLS)
    rows, columns = (index.astype(np.int64) * cells // n for index in X.nonzero())
    filled = np.zeros((cells, cells + 2), np.int8)
    filled[rows, columns + 1] = 1
    top, left = np.nonzero(np.diff(filled) == 1)
    right = np.nonzero(np.diff(filled) == -1)[1]
    corners = np.array([(left, top), (right, top), (right, top + 1), (left, top + 1)]) / cells
    return Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
