"""Draw the manual's pictures again: those of the examples, and how one column of K is made."""

import contextlib
import itertools
import runpy
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import ConnectionPatch, Rectangle

from experiments.matrices.problems import poisson
from precond import SubmatrixPreconditioner
from precond.comparison.typesetting import figures

ROOT = Path(__file__).resolve().parents[2]
PICTURES = ROOT / "docs/pictures"
GREY, BLUE, ORANGE = "0.8", "#9ccbe8", figures.COLOURS[2]


def _matrix(axes: Axes, title: str, values: np.ndarray, colours: np.ndarray, digits: int | None = None) -> None:
    for i, k in np.argwhere(values):
        axes.add_patch(Rectangle((k - 0.5, i - 0.5), 1, 1, facecolor=colours[i, k], edgecolor="white", linewidth=0.6))
        if digits is not None:
            axes.text(k, i, f"{values[i, k]:.{digits}f}".replace("-", "−"), ha="center", va="center", fontsize=7)
    axes.set(xlim=(-0.5, len(values) - 0.5), ylim=(len(values) - 0.5, -0.5), aspect=1, xticks=[], yticks=[])
    axes.set_title(title, fontsize=9)
    axes.grid(False)
    axes.spines[:].set(visible=True, color="0.5")


def draw_column(j: int = 5) -> None:
    A = poisson(3, 4)
    dense, K = A.toarray(), SubmatrixPreconditioner(A).K.toarray()
    R = np.flatnonzero(dense[:, j])
    block, own = np.ix_(R, R), int(np.searchsorted(R, j))
    eigenvalues, V = np.linalg.eigh(dense[block])
    root = V / np.sqrt(eigenvalues) @ V.T
    np.testing.assert_allclose(root[:, own], K[R, j])

    in_A, in_K = np.full(A.shape, GREY, object), np.full(A.shape, GREY, object)
    in_A[block] = BLUE
    in_A[:, j] = in_K[:, j] = ORANGE
    figure, panels = figures.subplots(1, 4, wide=True, height=2.1, gridspec_kw={"wspace": 0.12})
    _matrix(panels[0], "1. Column $j$ of $A$ has its\nnon-zeros in the rows $R$", dense, in_A)
    _matrix(panels[1], "2. Gather the dense\nsubmatrix $A[R, R]$", dense[block], in_A[block], 0)
    _matrix(panels[2], "3. Take its inverse\nsquare root", root, in_A[block], 2)
    _matrix(panels[3], "4. Its column $j$ becomes\ncolumn $j$ of $K$", K, in_K)
    for axes, column in zip(panels, (j, own, own, j), strict=True):
        axes.set_xticks([column], ["$j$"], fontsize=9)
    panels[0].set_yticks(R, [""] * len(R))
    panels[0].set_ylabel("$R$", rotation=0, va="center", fontsize=9)
    for left, right in itertools.pairwise(panels):
        arrow = ConnectionPatch((1.03, 0.5), (-0.03, 0.5), left.transAxes, right.transAxes, arrowstyle="->")
        figure.add_artist(arrow).set_in_layout(False)
    figures.save(figure, PICTURES / "column.svg")


def draw_examples() -> None:
    with contextlib.chdir(PICTURES):
        for path in sorted(ROOT.glob("docs/examples/*.py")):
            if "savefig" in path.read_text("utf-8"):
                runpy.run_path(str(path))


if __name__ == "__main__":
    draw_examples()
    draw_column()
