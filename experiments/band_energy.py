"""The paper's Table 1: the band energy of water, with approximate inverses of the overlap matrix. Needs PySCF."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from itertools import product

import pandas as pd
import scipy.sparse as sp

from experiments.harness import command
from experiments.paper import water
from experiments.paper.axes import PUBLISHED, doubling_axis, legend_below
from experiments.paper.experiment import Experiment, Parser, Row, doublings
from experiments.paper.published import beside, published
from precond import inverse_root
from precond.comparison.typesetting import figures

CAPTION = (
    "The relative error of tr(S P H X) against tr(P H), for four X in place of the inverse of S; energies in hartree. "
    "paper_error is as published, for the plain submatrix method on other matrices of the same order: bulk water in "
    "BigDFT's basis, of condition 1.5. With the identity the paper reports 1.15e-2 to 1.21e-2."
)


def measure(options: argparse.Namespace) -> Iterator[Row]:
    """One row for each cluster, cutoff and inverse."""
    for molecules, cutoff in product(options.molecules, options.cutoffs):
        S = water.overlap(molecules, options.seed, cutoff)
        band, n = water.band(S, water.hamiltonian(S)), S.shape[0]
        inverses = {
            "identity": sp.eye_array(n),
            "submatrix": inverse_root(S, 1),
            "by molecule": inverse_root(S, 1, blocksize=water.ORBITALS),
            "refined": inverse_root(S, 1, refine=options.refine),
        }
        for method, X in inverses.items():
            energy = band.energy(X)
            yield {
                "cutoff": cutoff,
                "n": n,
                "density": S.nnz / n**2,
                "method": method,
                "inverse_density": X.nnz / n**2,
                "exact": band.exact,
                "energy": energy,
                "error": abs(energy / band.exact - 1),
            }


def summarise(data: pd.DataFrame) -> pd.DataFrame:
    """A column of errors for each inverse, and the paper's."""
    keys = ["cutoff", "n", "density", "exact"]
    table = data.pivot_table("error", keys, "method", sort=False).reset_index().sort_values(["cutoff", "n"])
    return beside(table.assign(exact=table.exact.map("{:.5f}".format)), "energy", ["n"], ["error"])


def draw(data: pd.DataFrame) -> "figures.Figure":
    """Error against size, a panel for each cutoff."""
    count, paper = data.cutoff.nunique(), published("energy")
    figure, panels = figures.subplots(1, count, wide=count > 1, height=2.6, sharey=True, squeeze=False)
    for axes, (cutoff, rows) in zip(panels[0], data.groupby("cutoff"), strict=True):
        for index, (method, curve) in enumerate(rows.groupby("method", sort=False)):
            axes.plot(curve.n, curve.error.clip(lower=1e-16), label=method, **figures.series(index))
        axes.plot(paper.n, paper.error, marker="x", label="paper, as published", **PUBLISHED)
        doubling_axis(axes, "Order $n$")
        axes.set_title(f"Overlaps below {cutoff:g} dropped")
    panels[0, 0].set_ylabel("Relative error of the band energy")
    legend_below(figure, 5 if count > 1 else 2)
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser("band_energy", __doc__)
    parser.option("--molecules", command.count, doublings(32, 512), "of water", doublings(128, 2048))
    parser.option("--cutoffs", water.cutoff_option, [water.CUTOFF, 1e-5], "smaller overlaps are dropped")
    parser.option("--refine", command.count, 4, "Newton steps from the plain submatrix inverse")
    return Experiment(parser, measure, draw, summarise, CAPTION).run(argv)


if __name__ == "__main__":
    sys.exit(main())
