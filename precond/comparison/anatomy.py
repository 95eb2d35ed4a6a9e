"""Figures of one matrix and its preconditioners: spectra and patterns."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .methods import Method
from .runs import Comparison, Row
from .sizes import factor
from .spectrum import DENSE_SPECTRUM_ORDER, eigenvalues
from .styles import label, look, panels, stack, styles
from .typesetting import figures
from .typesetting.tables import Scientific

PATTERN_CELLS = 160
CURVE_POINTS = 100


def _rebuild(comparison: Comparison, row: Row, names: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Set up again, as keeping every preconditioner of a comparison would fill the memory."""
    for method in map(comparison.method, names):
        if row.runs[method.name].iterations is not None and (M := method.preparation(row.case)()) is not None:
            yield method.name, M


def spectra(comparison: Comparison, matrix: str, methods: Sequence[str] | None = None) -> "figures.Figure":
    """The eigenvalues of A and of each M A, by magnitude and relative to the largest.

    The legend gives the ratio of the largest to the smallest, and how many are negative. Past n = 2500, up to 200
    Ritz values stand for the eigenvalues.
    """
    if methods is None:  # The direct solver's eigenvalues are all 1.
        methods = [method.name for method in comparison.methods if method.kind != "Direct"]
    row, chosen = comparison.row(matrix), styles(comparison, methods)
    values = {"None": eigenvalues(row.case.A)}
    values |= {name: eigenvalues(row.case.A, M) for name, M in _rebuild(comparison, row, [*chosen])}
    chosen["None"] = chosen.get("None", look(Method("None", None, kind="None"))) | {"label": "A"}
    complete, sizes = row.case.A.shape[0] <= DENSE_SPECTRUM_ORDER, {}
    for name, each in values.items():
        sizes[name] = np.maximum(np.sort(np.abs(each)) / np.abs(each).max(), 1e-17)
        negative, least = np.count_nonzero(each < -1e-12 * np.abs(each).max()), sizes[name][0]
        ratio = f"{1 / least:.3g}" if least > 1.001e-3 else Scientific(1 / least, 1e16)
        chosen[name]["label"] += f" ({'' if complete else '≥ '}{ratio}{f', {negative} < 0' * bool(negative)})"
    groups = panels(list(values))
    figure, parts = stack(groups, chosen, 2.1 if len(groups) == 1 else 1.65)
    for part, group in zip(parts, groups, strict=True):
        axes = part.subplots()
        for slot, name in enumerate(group):
            # The few smallest decide how CG converges, so the index is on a log axis.
            ranks = np.unique(np.geomspace(1, sizes[name].size, CURVE_POINTS).round().astype(int))
            axes.loglog(ranks, sizes[name][ranks - 1], **({"markevery": (0.2 * slot / len(group), 0.2)} | chosen[name]))
        axes.set(ylabel="|λ| / largest |λ|", ylim=(min(each[0] for each in sizes.values()) / 3, 3))
    axes.set_xlabel(f"{'eigenvalue' if complete else 'Ritz value'}, from the smallest")
    figure.axes[0].set_title(label(comparison.title(row.case), 40), pad=2)
    return figure


def patterns(comparison: Comparison, matrix: str, methods: Sequence[str] | None = None) -> "figures.Figure":
    """The non-zeros of A and of each preconditioner that is a sparse matrix or has sparse factors."""
    from matplotlib.patches import PathPatch

    row = comparison.row(matrix)
    pictures = [(label(comparison.title(row.case), 16), row.case.A)]
    for name, M in _rebuild(comparison, row, [*styles(comparison, methods)]):
        if found := factor(M):
            pictures.append((f"{label(comparison.label(name), 14)}: {found[0]}", found[1]))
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
