"""The paper's scaling case: inverse_root(A, 1) against dgetrf + dgetri on the same submatrices."""

import argparse
import statistics
import sys
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from experiments.benchmarks import page
from experiments.harness import command, timing
from experiments.matrices.generators import KINDS
from experiments.paper import timed
from experiments.paper.experiment import Experiment, Parser, Row
from experiments.paper.published import published
from precond import inverse_root
from precond.comparison.typesetting import figures
from precond.comparison.typesetting.tables import to_markdown

TARGET, UNBALANCED_TARGET = 25, 20
FULL_SIZE = (32768, 0.01)
TOLERANCE = 1e-12
CAPTION = (
    "Condition 2, p = 1, medians. Ours is the whole call: checks, gathering and solves. LAPACK is dgetrf + dgetri "
    "with the optimal workspace on one thread, gathering excluded, timed on a sample and scaled to n columns as the "
    "paper computes them. Columns of equal pattern can share a submatrix; the second ratio grants LAPACK that too. "
    "The error is the largest relative one of a sampled column against LAPACK's. "
    "The paper's times are as published, for n = 32768 and density 0.01."
)


def sample_columns(A: sp.csr_array, count: int) -> np.ndarray:
    """The middle column of each of `count` equal classes by length, so that long and short ones weigh rightly."""
    by_length, count = np.argsort(np.diff(A.indptr), kind="stable"), min(count, A.shape[0])
    return by_length[(2 * np.arange(count) + 1) * A.shape[0] // (2 * count)]


def against_lapack(A: sp.csr_array, X: sp.csc_array, columns: np.ndarray, repeats: int) -> tuple[float, float, float]:
    """LAPACK's seconds for all n submatrices and for the distinct ones, and the largest error of X, from a sample."""
    times, sharers, errors = [], [], []
    lengths = np.diff(A.indptr)
    with threadpool_limits(1, "blas"):
        for j in columns:
            R = A[[j]].indices
            inverse, seconds = timed.lapack_inverse(A[R][:, R].toarray(), repeats)
            expected = np.zeros(A.shape[0])
            expected[R] = inverse[:, np.searchsorted(R, j)]
            errors.append(np.linalg.norm(X[:, [j]].toarray().ravel() - expected) / np.linalg.norm(expected))
            alike = A[R[lengths[R] == len(R)]].indices.reshape(-1, len(R))
            sharers.append((alike == R).all(axis=1).sum())
            times.append(seconds)
    return A.shape[0] * np.mean(times), A.shape[0] * np.mean(np.divide(times, sharers)), np.max(errors)


def measure(options: argparse.Namespace) -> Iterator[Row]:
    """One row for each kind of matrix and number of threads."""
    timed.warm_up()
    for kind in options.kinds:
        A = KINDS[kind](options.size, options.density, 2, options.seed)
        columns = sample_columns(A, options.sample)
        for threads in sorted({1, *options.threads}):
            times = []
            for _ in range(options.repeats):
                X, seconds = timing.timed(inverse_root, A, 1, workers=threads)
                times.append(seconds)
            # LAPACK is timed anew beside each of our timings, and so checks each X.
            lapack, lapack_shared, error = against_lapack(A, X, columns, options.repeats)
            seconds = statistics.median(times)
            yield {
                "kind": kind,
                "n": options.size,
                "density": A.nnz / options.size**2,
                "threads": threads,
                "seconds": seconds,
                "lapack_seconds": lapack,
                "ratio": lapack / seconds,
                "ratio_shared": lapack_shared / seconds,
                "error": error,
            }


def summarise(data: pd.DataFrame) -> pd.DataFrame:
    """Our rows, with the paper's times on 1 and 1024 cores."""
    paper = published("scaling").pivot(index="kind", columns="cores", values="seconds")
    return data.assign(paper_1_core=data.kind.map(paper[1]), paper_1024_cores=data.kind.map(paper[1024]))


def draw(data: pd.DataFrame) -> "figures.Figure":
    """The times on one scale, a panel for each kind."""
    figure, panels = figures.subplots(data.kind.nunique(), height=1.5 * data.kind.nunique(), squeeze=False, sharex=True)
    for axes, (kind, rows) in zip(panels[:, 0], summarise(data).groupby("kind"), strict=True):
        first = rows.iloc[0]
        ours = {f"ours, threads: {row.threads}": row.seconds for row in rows.itertuples()}
        measured = {"LAPACK, one thread": first.lapack_seconds} | ours
        theirs = {"paper, 1 core": first.paper_1_core, "paper, 1024 cores": first.paper_1024_cores}
        for index, times in enumerate((measured, theirs)):
            axes.plot(list(times.values()), list(times), **figures.series(index, linestyle="none"))
            for label, seconds in times.items():
                axes.annotate(f"{seconds:.4g}", (seconds, label), (4, -2), textcoords="offset points", fontsize=7)
        axes.set(xscale="log", title=f"{str(kind).capitalize()}, $n$ = {first.n}")
        axes.margins(0.2, 0.15)
        axes.invert_yaxis()
    axes.set_xlabel("Seconds (the paper's as published, $n$ = 32768)")
    return figure


def objections(data: pd.DataFrame, options: argparse.Namespace) -> list[str]:
    """A wrong column always fails the run; a missed target does so under --check."""
    wrong = data[~(data.error <= TOLERANCE)]
    found = [f"{row.kind}: a column differs from LAPACK's by {row.error:.2g}" for row in wrong.itertuples()]
    if options.check and "balanced" not in set(data.kind):
        found.append("--check needs the balanced matrix, which was not timed")
    for row in data[data.threads == 1].itertuples() if options.check else ():
        if row.ratio < (target := TARGET if row.kind == "balanced" else UNBALANCED_TARGET):
            found.append(f"{row.kind}: the ratio on one thread is {row.ratio:.1f}, under the target of {target}")
    return found


def page_text(data: pd.DataFrame, options: argparse.Namespace) -> str:
    table = []
    for kind, rows in summarise(data).groupby("kind"):
        one = rows.iloc[0]
        times = {f"{row.threads} thread{'s' * (row.threads > 1)}, s": row.seconds for row in rows.itertuples()}
        ratios = {"LAPACK, s": one.lapack_seconds, "Ratio on one": one.ratio, "With sharing": one.ratio_shared}
        cells = times | ratios | {"The paper, s": one.paper_1_core}
        table.append({"Kind": kind} | {name: page.figure(value) for name, value in cells.items()})
    return page.paragraphs(
        f"""The paper's scaling case: `inverse_root(A, 1)` at n = {options.size} and density {options.density}. LAPACK
        inverts {options.sample} submatrices on one thread, scaled to all; with sharing it skips repeated ones, as we
        do. The paper's times are from one core of a Xeon E5-2670.""",
        to_markdown(pd.DataFrame(table)),
    )


def _measure_for_page(options: argparse.Namespace) -> Iterator[Row]:
    rows = []
    for row in measure(options):
        rows.append(row)
        yield row
    data = pd.DataFrame(rows)
    is_whole = (options.size, options.density) == FULL_SIZE and set(options.kinds) == set(KINDS)
    if is_whole and (data.error <= TOLERANCE).all():
        page.write_region("scaling_case", page.signed(page_text(data, options), "experiments.benchmarks.scaling_case"))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark and give its exit code."""
    parser = Parser("benchmarks.scaling_case", __doc__)
    parser.option("--size", command.order, 32768, "order n", large=65536)
    parser.option("--density", command.fraction, 0.01, "fraction of non-zeros")
    parser.option("--kinds", command.bounded(str, " or ".join(KINDS), KINDS.__contains__), list(KINDS), "of matrix")
    parser.option("--threads", command.count, [1, 2], "numbers of threads; 1 is always timed")
    parser.option("--sample", command.count, 128, "columns that LAPACK inverts")
    parser.option("--repeats", command.count, 3, "runs to take the median of")
    parser.switch("--check", "fail if a ratio on one thread is under its target")
    return Experiment(parser, _measure_for_page, draw, summarise, CAPTION, objections).run(argv)


if __name__ == "__main__":
    sys.exit(main())
