"""The shares of the paper's Table 4: time by phase on ranks, for growing matrices."""

import argparse
import sys
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from experiments.harness import command
from experiments.harness.command import notify
from experiments.harness.launcher import NO_LAUNCHER, find_mpiexec
from experiments.paper import series, timed
from experiments.paper.axes import legend_below
from experiments.paper.experiment import Experiment, Row
from experiments.paper.published import beside
from precond.comparison.typesetting import figures
from precond.toolkit import core_count

CAPTION = (
    "Balanced matrices of condition 2, p = 1, one thread a rank. As in the paper, communication is a percentage of "
    "the wall time, and gathering one of the time spent on submatrices. The paper's columns are as published, on "
    "1024 cores."
)
_BARS = {
    "gather": ("gathering", "#56B4E9", ""),
    "dense": ("work on submatrices", "#E69F00", "////"),
    "communication": ("communication", "black", ""),
    "other": ("checks, planning, waiting", "white", "...."),
}


def measure(options: argparse.Namespace) -> Iterator[Row]:
    """One row for each matrix, with the seconds of each phase."""
    with_ranks = find_mpiexec() is not None
    if not with_ranks:
        notify(f"Communication was not measured, and all ran in one process: {NO_LAUNCHER}.")
    for point, A in series.matrices(options):
        if with_ranks:
            row = {"ranks": options.ranks} | timed.on_ranks(A, options.ranks, options.repeats)
        else:
            row = {"ranks": 1} | timed.on_threads(A, 1, options.repeats) | {"communication": np.nan}
        yield point | row | {"other": row["seconds"] - np.nansum([row[phase] for phase in timed.PHASES])}


def summarise(data: pd.DataFrame) -> pd.DataFrame:
    """The paper's two percentages, ours and theirs."""
    table = data[["series", "n", "ranks", "seconds"]].assign(
        communication_percent=(100 * data.communication / data.seconds).round(1),
        gathering_percent=(100 * data.gather / (data.gather + data.dense)).round(1),
    )
    table = table.sort_values(["series", "n"], ascending=[False, True])
    return beside(table, "growth", ["series", "n"], ["communication_percent", "gathering_percent"])


def draw(data: pd.DataFrame) -> "figures.Figure":
    """Stacked shares of the wall time, a panel for each series."""
    figure, panels = figures.subplots(1, 2, wide=True, height=2.6, sharey=True)
    for axes, (name, title) in zip(panels, series.TITLES.items(), strict=True):
        rows = data[data.series == name]
        places, bottom = np.arange(len(rows)), np.zeros(len(rows))
        for phase, (label, colour, hatch) in _BARS.items():
            share = (100 * rows[phase] / rows.seconds).fillna(0).to_numpy()
            axes.bar(places, share, 0.7, bottom, label=label, color=colour, hatch=hatch, edgecolor="0.2", lw=0.4)
            bottom = bottom + share
        axes.set_xticks(places, map(str, rows.n), rotation=45 if len(rows) > 7 else 0)
        axes.set(xlabel="Order $n$", title=f"{title}; ranks: {data.ranks[0]}", ylim=(0, 100))
        axes.grid(False, axis="x")
    panels[0].set_ylabel("Share of the wall time, %")
    legend_below(figure, 4)
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    parser = series.parser("phases", __doc__)
    parser.option("--ranks", command.count, max(core_count(), 2), "started with mpiexec")
    return Experiment(parser, measure, draw, summarise, CAPTION).run(argv)


if __name__ == "__main__":
    sys.exit(main())
