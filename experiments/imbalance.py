"""A projection of each schedule's load imbalance on up to 1024 ranks, from measured column costs. Starts no ranks."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from itertools import product

import pandas as pd

from experiments.harness import command
from experiments.matrices.generators import KINDS
from experiments.paper.axes import PUBLISHED, legend_below
from experiments.paper.costs import loads, measure_costs
from experiments.paper.experiment import Experiment, Parser, Row, doublings
from experiments.paper.published import beside, published
from precond.comparison.typesetting import figures
from precond.toolkit import SCHEDULES

CAPTION = (
    "A projection, not a run on ranks: the busiest rank's time over the mean, from times measured on one thread, "
    "without communication. No schedule can go below `bound`, which the costliest submatrix sets. `sorted` is the "
    "unbalanced matrix with its longest columns first. paper_speedup is as published: a real run with contiguous "
    "shares for ranks of 16 threads, on n = 32768. It stands at its number of cores, against ranks / imbalance."
)


def measure(options: argparse.Namespace) -> Iterator[Row]:
    """One row for each matrix, number of ranks and schedule."""
    costs = {
        kind: measure_costs(generate(options.size, options.density, 2, options.seed), options.repeats)
        for kind, generate in KINDS.items()
    }
    costs["sorted"] = costs["unbalanced"].sorted()
    for kind, ranks, schedule in product(costs, options.ranks, SCHEDULES):
        seconds, mean = loads(schedule, costs[kind], ranks).max(), costs[kind].measured.sum() / ranks
        yield {
            "kind": kind,
            "ranks": ranks,
            "schedule": schedule,
            "projected_seconds": seconds,
            "projected_imbalance": seconds / mean,
            "bound": max(costs[kind].measured.max() / mean, 1),
        }


def summarise(data: pd.DataFrame) -> pd.DataFrame:
    """A column of imbalances for each schedule."""
    table = data.pivot_table("projected_imbalance", ["kind", "ranks", "bound"], "schedule", sort=False).reset_index()
    table = beside(table.round(2).assign(cores=table.ranks), "scaling", ["kind", "cores"], ["speedup"])
    return table.drop(columns="cores")


def draw(data: pd.DataFrame) -> "figures.Figure":
    """Imbalance against ranks, a panel for each matrix."""
    figure, panels = figures.subplots(1, 3, wide=True, height=2.6, sharey=True)
    paper = published("scaling")
    for axes, (kind, rows) in zip(panels, data.groupby("kind", sort=False), strict=False):
        for index, (schedule, curve) in enumerate(rows.groupby("schedule", sort=False)):
            axes.plot(curve.ranks, curve.projected_imbalance, label=schedule, **figures.series(index))
        axes.fill_between(curve.ranks, 1, curve.bound, color="0.85", linewidth=0, label="out of reach")
        theirs = paper[paper.kind == kind]
        axes.plot(theirs.cores, theirs.cores / theirs.speedup, marker="x", label="paper: cores / speed-up", **PUBLISHED)
        axes.set_xscale("log", base=2)
        axes.set_yscale("log", base=2)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set(xlabel="Ranks", title="Unbalanced, longest first" if kind == "sorted" else str(kind).capitalize())
    panels[0].set_ylabel("Projected busiest rank / mean")
    figure.suptitle("Projection from column costs measured on one thread", fontsize=8)
    legend_below(figure, 6)
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser("imbalance", __doc__)
    parser.option("--size", command.order, 16384, "order n", large=32768)
    parser.option("--density", command.fraction, 0.01, "fraction of non-zeros")
    parser.option("--ranks", command.count, doublings(2, 1024), "numbers of ranks to project to")
    parser.option("--repeats", command.count, 3, "passes over the submatrices")
    return Experiment(parser, measure, draw, summarise, CAPTION).run(argv)


if __name__ == "__main__":
    sys.exit(main())
