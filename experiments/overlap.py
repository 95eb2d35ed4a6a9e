"""The paper's Figure 4: the structure of water's overlap matrix. Needs PySCF."""

import argparse
import sys
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import scipy.sparse as sp

from experiments.harness import command
from experiments.paper import water
from experiments.paper.experiment import Experiment, Parser, Row
from experiments.paper.published import published
from precond.comparison.typesetting import figures

CAPTION = (
    "Ours is a cluster in STO-3G's valence orbitals; the paper's rows are bulk water in BigDFT's basis, as published."
)


def measure(options: argparse.Namespace) -> Iterator[Row]:
    """The entries of the upper triangle."""
    S = sp.triu(water.overlap(options.molecules, options.seed, options.cutoff), format="coo")
    for row, column, value in zip(S.row.tolist(), S.col.tolist(), S.data.tolist(), strict=True):
        yield {"row": row, "column": column, "overlap": value}


def _dense(data: pd.DataFrame) -> np.ndarray:
    S = np.zeros((data.column.max() + 1,) * 2)
    S[data.row, data.column] = S[data.column, data.row] = data.overlap
    return S


def summarise(data: pd.DataFrame) -> pd.DataFrame:
    """The order, density and condition, above those that the paper states."""
    S = _dense(data)
    low, high = np.linalg.eigvalsh(S)[[0, -1]]
    ours = {"matrix": "ours", "n": len(S), "density": np.count_nonzero(S) / S.size, "condition": high / low}
    return pd.concat([pd.DataFrame([ours]), published("overlap").assign(matrix="paper")])


def draw(data: pd.DataFrame) -> "figures.Figure":
    """The entries, darker as they are larger."""
    from matplotlib.colors import LogNorm

    S = np.ma.masked_equal(abs(_dense(data)), 0)
    figure, axes = figures.subplots(height=2.75)
    image = axes.imshow(S, norm=LogNorm(), cmap="viridis_r", interpolation="none")
    axes.set(
        xlabel="Column", ylabel="Row", title=f"{len(S) // water.ORBITALS} molecules, density {S.count() / S.size:.2f}"
    )
    axes.spines[:].set_visible(True)
    axes.grid(False)
    figure.colorbar(image, label="$|S_{ij}|$", shrink=0.8)
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser("overlap", __doc__)
    parser.option("--molecules", command.count, 128, "of water", large=512)
    parser.option("--cutoff", water.cutoff_option, water.CUTOFF, "smaller overlaps are dropped")
    return Experiment(parser, measure, draw, summarise, CAPTION).run(argv)


if __name__ == "__main__":
    sys.exit(main())
