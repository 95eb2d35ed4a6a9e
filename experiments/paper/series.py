"""The paper's two series of growing matrices: at a fixed density, and at one that falls as 1/n."""

import argparse
from collections.abc import Iterator

import scipy.sparse as sp

from experiments.harness import command
from experiments.matrices.generators import balanced
from experiments.paper.experiment import Parser, Row, doublings

TITLES = {"fixed": "Density 0.01", "falling": r"Density $0.16 \cdot 1024 / n$"}


def parser(module: str, description: str | None) -> Parser:
    """The options of both series."""
    parser, sizes = Parser(module, description), doublings
    parser.option("--fixed", command.order, sizes(2**11, 2**15), "orders at density 0.01", sizes(2**11, 2**17))
    parser.option("--falling", command.order, sizes(2**10, 2**16), "orders at density 164 / n", sizes(2**10, 2**20))
    parser.option("--repeats", command.count, 3, "runs to take the median of")
    return parser


def matrices(options: argparse.Namespace) -> Iterator[tuple[Row, sp.csr_array]]:
    """Balanced matrices of condition 2, each with the start of its row. The smallest of either series come first."""
    points = [("fixed", n, 0.01) for n in options.fixed]
    points += [("falling", n, min(0.16 * 1024 / n, 1)) for n in options.falling]
    for series, n, density in sorted(points, key=lambda point: point[2] * point[1] ** 2):
        yield {"series": series, "n": n, "density": density}, balanced(n, density, 2, options.seed)
