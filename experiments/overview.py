"""The paper's Figure 1: the steps of the method, drawn for one column of a small matrix."""

import argparse
import sys
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from experiments.harness import command
from experiments.matrices.generators import balanced
from experiments.paper.experiment import Experiment, Parser, Row
from precond import inverse_root
from precond.comparison.typesetting import figures
from precond.errors import InputError

TITLES = {
    "A": "Column $j$ of $A$ picks rows $R$",
    "submatrix": "Gather $A[R, R]$",
    "inverse": "Invert it",
    "X": r"Its column goes to $X \approx A^{-1}$",
}
CAPTION = "Column j of the submatrix's inverse, by NumPy, beside column j of inverse_root(A, 1)."


def measure(options: argparse.Namespace) -> Iterator[Row]:
    """The entries of the four matrices, marked as in column j, in its submatrix, or elsewhere."""
    if options.size > 64:
        raise InputError(f"the drawing shows every entry, so --size must be at most 64, not {options.size}")
    A = balanced(options.size, options.density, 2, options.seed).toarray()
    j = int(np.argsort(np.count_nonzero(A, axis=0), kind="stable")[len(A) // 2])
    R, everything = np.flatnonzero(A[:, j]), np.arange(len(A))
    B = A[np.ix_(R, R)]
    steps = zip(TITLES, (A, B, np.linalg.inv(B), inverse_root(A, 1).toarray()), strict=True)
    for step, M in steps:
        names = everything if step in ("A", "X") else R
        for (a, b), value in np.ndenumerate(M):
            inside = names[a] in R and names[b] in R
            part = "column" if inside and names[b] == j else "submatrix" if inside and step != "X" else "other"
            yield {"step": step, "row": names[a], "column": names[b], "value": value, "part": part}


def summarise(data: pd.DataFrame) -> pd.DataFrame:
    """Column j at each step."""
    return data[data.part == "column"].pivot_table("value", "row", "step", sort=False).reset_index()


def draw(data: pd.DataFrame) -> "figures.Figure":
    """Four grids: shading marks the column and the submatrix, and a dot a non-zero."""
    from matplotlib.colors import ListedColormap

    figure, panels = figures.subplots(1, 4, wide=True, height=2.3, width_ratios=[3, 1.6, 1.6, 3])
    shades = ListedColormap(["white", "#CFE6F5", figures.COLOURS[2]])
    for axes, (step, rows) in zip(panels, data.groupby("step", sort=False), strict=False):
        parts = rows.assign(shade=rows.part.map({"other": 0, "submatrix": 1, "column": 2}))
        grid = parts.pivot(index="row", columns="column", values="shade")
        axes.pcolormesh(grid, cmap=shades, vmin=0, vmax=2, edgecolors="0.75", linewidth=0.3)
        down, right = np.nonzero(rows.pivot(index="row", columns="column", values="value").to_numpy())
        axes.scatter(right + 0.5, down + 0.5, s=1200 / data.row.nunique() ** 2, color="black", linewidths=0)
        ticks = np.arange(len(grid)) + 0.5
        axes.set(xticks=ticks, yticks=ticks, xticklabels=grid.index, yticklabels=grid.index, aspect=1)
        axes.set(title=TITLES[str(step)], ylim=(len(grid), 0), frame_on=False)
        axes.tick_params(length=0, labelsize=min(7, 100 / data.row.nunique()))
        axes.grid(False)
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser("overview", __doc__)
    parser.option("--size", command.order, 10, "order n", large=20)
    parser.option("--density", command.fraction, 0.4, "fraction of non-zeros")
    return Experiment(parser, measure, draw, summarise, CAPTION).run(argv)


if __name__ == "__main__":
    sys.exit(main())
