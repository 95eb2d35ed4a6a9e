"""Fit the rates by which `solve` forecasts its stages, and print them beside the present ones.

It reads stored times. With --measure it takes new ones first, on a machine that must be quiet.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from experiments.benchmarks import calibration
from experiments.harness import command
from experiments.matrices import collection, problems
from precond.toolkit import RATES

_GRIDS = [(10, 10), (100_000,), (20_000, 5), (3000, 30), (100, 100), (20, 20, 20), (300, 300), (50, 50, 50)]


def calibrate(options: argparse.Namespace) -> int:
    if options.measure:
        entries = collection.expand(options.names)
        matrices = [collection.load(entry, options.matrices, options.offline) for entry in entries]
        matrices += [problems.poisson(*grid) for grid in _GRIDS[: options.grids]]
        calibration.save(calibration.measure(matrices, options.threads), Path(options.times))
    for name, fit in calibration.fit(calibration.load(Path(options.times))).items():
        present, fitted = (", ".join(f"{rate:.2g}" for rate in rates) for rates in (RATES[name].rates, fit.rates))
        print(f"{name:17} present ({present}) off by {fit.present_misfit:.2f}  fitted ({fitted}) by {fit.misfit:.2f}")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = command.Parser("experiments.calibrate", __doc__)
    parser.add_argument("names", nargs="*", default=["paper"], help="matrices or sets of the collection")
    parser.switch("--measure", "time the stages on these matrices, and overwrite the stored times")
    parser.option("--times", str, "data/calibration.jsonl", "where the times are stored", metavar="FILE")
    parser.option("--matrices", str, None, "a folder of GROUP/NAME.mtx.gz; by default PRECOND_MATRICES", metavar="DIR")
    parser.switch("--offline", "never download")
    parser.option("--threads", command.count, 2, "threads")
    parser.option("--grids", int, len(_GRIDS), "how many Poisson problems to add")
    return parser.run(calibrate, argv)


if __name__ == "__main__":
    sys.exit(main())
