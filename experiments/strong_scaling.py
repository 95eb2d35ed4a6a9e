"""The paper's Figure 5 and Table 3: one matrix on more and more threads and ranks, beside exact dense inversion."""

import argparse
import sys
from collections.abc import Iterator, Sequence

import pandas as pd

from experiments.harness import command
from experiments.harness.command import notify
from experiments.harness.launcher import NO_LAUNCHER, find_mpiexec
from experiments.matrices.generators import KINDS
from experiments.paper import timed
from experiments.paper.axes import PUBLISHED, doubling_axis, legend_below
from experiments.paper.experiment import Experiment, Parser, Row, doublings
from experiments.paper.published import beside, published
from precond.comparison.typesetting import figures
from precond.toolkit import core_count

CAPTION = (
    "Condition 2, p = 1. Speed-ups are against the same method on the fewest cores. The paper's columns are as "
    "published, for n = 32768 and density 0.01 on a cluster of Xeon E5-2670. Dense inversion is dgetrf + dgetri on "
    "BLAS's threads, once; it takes the same time for both kinds."
)


def measure(options: argparse.Namespace) -> Iterator[Row]:
    """One row for each kind of matrix, method and number of cores."""
    n, with_ranks = options.size, find_mpiexec() is not None
    if not with_ranks:
        notify(f"Ranks were not measured: {NO_LAUNCHER}.")
    if options.cores[-1] > core_count():
        notify(f"This process may use {core_count()} cores, so larger counts share them and show no scaling.")
    for kind, generate in KINDS.items():
        A = generate(n, options.density, 2, options.seed)
        for cores in options.cores:
            point = {"kind": kind, "n": n, "density": options.density, "cores": cores}
            yield point | {"method": "threads"} | timed.on_threads(A, cores, options.repeats)
            if with_ranks:
                yield point | {"method": "ranks"} | timed.on_ranks(A, cores, options.repeats)
    part = min(n, options.dense_up_to)
    method = "dense" if part == n else f"dense, extrapolated from n = {part}"
    for cores in options.cores if part else ():
        seconds = timed.exact_inversion(A[:part, :part], cores) * (n / part) ** 3
        yield {"kind": "either", "n": n, "density": 1.0, "cores": cores, "method": method, "seconds": seconds}


def summarise(data: pd.DataFrame) -> pd.DataFrame:
    """Times and speed-ups, and the paper's."""
    table = data[["kind", "method", "cores", "seconds"]].sort_values(["kind", "method", "cores"])
    table["speedup"] = table.groupby(["kind", "method"]).seconds.transform("first") / table.seconds
    table = beside(table, "scaling", ["kind", "cores"], ["seconds", "speedup"])
    return table.sort_values("kind", key=lambda kinds: kinds == "either", kind="stable")


def draw(data: pd.DataFrame) -> "figures.Figure":
    """Time against cores, a panel for each kind."""
    figure, panels = figures.subplots(1, 2, wide=True, height=2.6, sharey=True)
    paper = published("scaling")
    for axes, kind in zip(panels, KINDS, strict=True):
        for index, (method, rows) in enumerate(data.groupby("method", sort=False)):
            curve = rows[rows.kind.isin([kind, "either"])]
            axes.plot(curve.cores, curve.seconds, label=method, **figures.series(index))
        theirs, label = paper[paper.kind == kind], "paper, as published ($n$ = 32768, $d$ = 0.01)"
        axes.plot(theirs.cores, theirs.seconds, marker="x", label=label, **PUBLISHED)
        doubling_axis(axes, "Cores")
        axes.set_title(f"{kind.capitalize()}, $n$ = {data.n[0]}, $d$ = {data.density[0]:g}")
    panels[0].set_ylabel("Seconds")
    legend_below(figure, 4)
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser("strong_scaling", __doc__)
    parser.option("--size", command.order, 8192, "order n", large=32768)
    parser.option("--density", command.fraction, 0.02, "fraction of non-zeros", large=0.01)
    cores = sorted({*doublings(1, core_count()), core_count()})
    parser.option("--cores", command.count, cores, "numbers of threads, and of ranks")
    parser.option("--repeats", command.count, 3, "runs to take the median of")
    parser.option("--dense-up-to", command.natural, 8192, "past this order, dense time is scaled by n^3; 0 skips it")
    return Experiment(parser, measure, draw, summarise, CAPTION).run(argv)


if __name__ == "__main__":
    sys.exit(main())
