"""The paper's Figure 6 and the times of its Table 4: growing matrices, beside exact dense inversion."""

import argparse
import sys
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from experiments.harness import command
from experiments.paper import series, timed
from experiments.paper.axes import PUBLISHED, doubling_axis, legend_below
from experiments.paper.experiment import Experiment, Row
from experiments.paper.published import beside, published
from precond.comparison.typesetting import figures
from precond.toolkit import core_count

CAPTION = (
    "Balanced matrices of condition 2, p = 1. exponent is k in time ~ n^k, from the row before. dense_seconds is "
    "dgetrf + dgetri of the whole matrix on as many threads, once. paper_seconds is as published, on 1024 cores."
)


def measure(options: argparse.Namespace) -> Iterator[Row]:
    """One row for each matrix."""
    dense: dict[int, float] = {}  # The dense time depends on n alone.
    for point, A in series.matrices(options):
        n, seconds = point["n"], timed.on_threads(A, options.threads, options.repeats)["seconds"]
        if n <= options.dense_up_to and n not in dense:
            dense[n] = timed.exact_inversion(A, options.threads)
        yield point | {"threads": options.threads, "seconds": seconds, "dense_seconds": dense.get(n, np.nan)}


def summarise(data: pd.DataFrame) -> pd.DataFrame:
    """The times, how fast they grow, and the paper's."""
    table = data.drop(columns="threads").sort_values(["series", "n"], ascending=[False, True])
    steps = np.log(table[["n", "seconds"]]).groupby(table.series).diff()
    table.insert(4, "exponent", (steps.seconds / steps.n).round(2))
    return beside(table, "growth", ["series", "n"], ["seconds"])


def draw(data: pd.DataFrame) -> "figures.Figure":
    """Time against size, a panel for each series."""
    figure, panels = figures.subplots(1, 2, wide=True, height=2.6, sharey=True)
    paper, threads = published("growth"), f"threads: {data.threads[0]}"
    for axes, (name, title) in zip(panels, series.TITLES.items(), strict=True):
        ours, theirs = data[data.series == name], paper[paper.series == name]
        axes.plot(ours.n, ours.seconds, label=f"submatrix method ({threads})", **figures.series(0))
        axes.plot(ours.n, ours.dense_seconds, label=f"dense inversion ({threads})", **figures.series(1))
        axes.plot(theirs.n, theirs.seconds, marker="x", label="paper, as published (1024 cores)", **PUBLISHED)
        doubling_axis(axes, "Order $n$")
        axes.set_title(title)
    panels[0].set_ylabel("Seconds")
    legend_below(figure, 3)
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    parser = series.parser("growth", __doc__)
    parser.option("--threads", command.count, core_count(), "for both methods")
    parser.option("--dense-up-to", command.natural, 8192, "the largest order to invert densely", large=16384)
    return Experiment(parser, measure, draw, summarise, CAPTION).run(argv)


if __name__ == "__main__":
    sys.exit(main())
