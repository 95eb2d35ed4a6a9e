"""Fit the rates by which `solve` forecasts its stages, and print them beside the present ones. Run nothing else."""

import argparse
import sys
from collections.abc import Sequence

from experiments.benchmarks.calibration import fitted_rates
from experiments.harness import command
from experiments.matrices import collection, problems

_GRIDS = [(100_000,), (20_000, 5), (3000, 30), (100, 100), (400, 400), (20, 20, 20), (40, 40, 40)]


def calibrate(options: argparse.Namespace) -> int:
    entries = collection.expand(options.names)
    matrices = [collection.load(entry, options.matrices, options.offline) for entry in entries]
    matrices += [problems.poisson(*grid) for grid in _GRIDS[: options.grids]]
    for name, (present, fitted, misfit) in fitted_rates(matrices, options.threads).items():
        shown = (", ".join(f"{rate:.2g}" for rate in rates) for rates in (present, fitted))
        print("{:14} present ({})  fitted ({})  typically off by a factor of {:.2f}".format(name, *shown, misfit))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = command.Parser("experiments.calibrate", __doc__)
    parser.add_argument("names", nargs="*", default=["paper", "large"], help="matrices or sets of the collection")
    parser.option("--matrices", str, None, "a folder of GROUP/NAME.mtx.gz; by default PRECOND_MATRICES", metavar="DIR")
    parser.switch("--offline", "never download")
    parser.option("--threads", command.count, 2, "threads")
    parser.option("--grids", int, len(_GRIDS), "how many Poisson problems to add")
    return parser.run(calibrate, argv)


if __name__ == "__main__":
    sys.exit(main())
