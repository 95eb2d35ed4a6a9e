"""Figures of one matrix and its preconditioners: spectra and patterns."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from experiments.comparison.ilu import IncompleteLU
from experiments.comparison.kernels import Array
from experiments.comparison.plots import label, legend, panels, styles
from experiments.comparison.runs import Comparison, Row
from experiments.comparison.spectrum import DENSE_SPECTRUM_ORDER, eigenvalues
from experiments.harness import figures
from experiments.harness.tables import Scientific

PATTERN_CELLS = 160
CURVE_POINTS = 200


def _rebuild(comparison: Comparison, row: Row, names: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Set up again, as keeping every preconditioner of a comparison would fill the memory."""
    for method in comparison.methods:
        if method.name in names and method.setup is not None and row.runs[method.name].iterations is not None:
            yield method.name, method.setup(row.case.A.copy())


def spectra(comparison: Comparison, matrix: str, methods: Sequence[str] | None = None) -> "figures.Figure":
    """The eigenvalues of A and of each M A, by magnitude and relative to the largest.

    The legend gives the ratio of the largest to the smallest, and how many are negative.
    """
    row, chosen = comparison.row(matrix), styles(comparison, methods)
    first = styles(comparison).get("None", figures.series(len(comparison.names)))
    curves = {"None": (first | {"label": "A"}, eigenvalues(row.case.A))}
    curves |= {name: (chosen[name], eigenvalues(row.case.A, M)) for name, M in _rebuild(comparison, row, [*chosen])}
    complete = row.case.A.shape[0] <= DENSE_SPECTRUM_ORDER
    groups = panels(list(curves))
    height = 0.6 + 1.6 * len(groups)
    figure, grid = figures.subplots(len(groups), height=height, sharex=True, sharey=True, squeeze=False)
    for axes, group in zip(grid.flat, groups, strict=True):
        for slot, name in enumerate(group):
            _draw_spectrum(axes, *curves[name], complete, marks=(0.2 * slot / len(group), 0.2))
        axes.set_ylabel("|λ| / largest |λ|")
    grid[0, 0].set_title(label(row.case.label, 40))
    axes.set_xlabel(f"{'eigenvalue' if complete else 'Ritz value'}, from the smallest")
    legend(figure, {name: style for name, (style, _) in curves.items()})
    return figure


def _draw_spectrum(axes: Any, style: dict[str, Any], values: Array, complete: bool, marks: Any) -> None:
    sizes = np.maximum(np.sort(np.abs(values)) / np.abs(values).max(), 1e-17)
    negative = np.count_nonzero(values < -1e-12 * np.abs(values).max())
    ratio = f"{1 / sizes[0]:.3g}" if sizes[0] > 1e-3 else Scientific(1 / sizes[0], 1e16)
    style["label"] += f" ({'' if complete else '≥ '}{ratio}{f', {negative} < 0' * bool(negative)})"
    # The few smallest decide how CG converges, so the index is on a log axis.
    ranks = np.unique(np.geomspace(1, sizes.size, CURVE_POINTS).round().astype(int))
    axes.loglog(ranks, sizes[ranks - 1], **style, markevery=marks)


def patterns(comparison: Comparison, matrix: str, methods: Sequence[str] | None = None) -> "figures.Figure":
    """The non-zeros of A and of each preconditioner that is a sparse matrix or has sparse factors."""
    from matplotlib.patches import PathPatch

    row = comparison.row(matrix)
    pictures = [(label(row.case.label, 16), row.case.A)]
    for name, M in _rebuild(comparison, row, [*styles(comparison, methods)]):
        if isinstance(M, IncompleteLU):
            pictures.append((f"{label(name, 12)}: L + U", sp.csr_array(sum(M.factors()))))
        elif sp.issparse(getattr(M, "K", M)):
            pictures.append((f"{label(name, 12)}: {'K' if hasattr(M, 'K') else 'M'}", getattr(M, "K", M)))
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
    """Cover the non-zeros with rectangles on a coarse grid, which keeps a vector figure small."""
    from matplotlib.path import Path

    n, cells = X.shape[0], min(X.shape[0], PATTERN_CELLS)
    rows, columns = (index.astype(np.int64) * cells // n for index in X.nonzero())
    filled = np.zeros((cells, cells + 2), np.int8)
    filled[rows, columns + 1] = 1
    top, left = np.nonzero(np.diff(filled) == 1)
    right = np.nonzero(np.diff(filled) == -1)[1]
    corners = np.array([(left, top), (right, top), (right, top + 1), (left, top + 1)]) / cells
    return Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
