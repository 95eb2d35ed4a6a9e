"""Fit the coefficients by which `solve` forecasts its stages, and print them beside the present ones.

Given matrices, or any option of a measurement, it times the stages on this machine, which must be quiet.
Otherwise it reads stored times.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from experiments.benchmarks import calibration
from experiments.harness import command
from experiments.matrices import problems
from precond.comparison.matrices import collection
from precond.toolkit import COST_MODELS

_GRIDS = [(10, 10), (100_000,), (20_000, 5), (3000, 30), (100, 100), (20, 20, 20), (300, 300), (50, 50, 50)]
_THREADS = 2
_TIMES = Path("data/calibration.jsonl")


def _measured(options: argparse.Namespace) -> list[calibration.Sample]:
    entries = collection.expand(options.names or ["paper"])
    matrices = [collection.load(entry, options.matrices, options.offline) for entry in entries]
    matrices += [problems.poisson(*grid) for grid in _GRIDS[: options.grids]]
    return calibration.measure(matrices, options.threads or _THREADS)


def _samples(options: argparse.Namespace) -> list[calibration.Sample]:
    path = Path(options.times or _TIMES)
    if options.measure:
        command.prepare_output(path.parent)
        calibration.save(_measured(options), path)
    elif options.names or options.matrices or options.threads or options.grids is not None:
        return _measured(options)
    elif not options.times and not path.exists():
        path = collection.data_file(_TIMES.name)
    return calibration.load(path)


def calibrate(options: argparse.Namespace) -> int:
    for name, fit in calibration.fit(_samples(options)).items():
        present, fitted = (
            ", ".join(f"{each:.2g}" for each in coefficients)
            for coefficients in (COST_MODELS[name].coefficients, fit.coefficients)
        )
        print(f"{name:17} present ({present}) off by {fit.present_misfit:.2f}  fitted ({fitted}) by {fit.misfit:.2f}")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = command.Parser("experiments.calibrate", __doc__)
    parser.add_argument("names", nargs="*", help="matrices or sets of the collection to time; by default paper")
    parser.switch("--measure", "time the stages, and store the times")
    parser.option("--times", str, None, f"the stored times; by default {_TIMES}, or else those shipped", metavar="FILE")
    parser.option("--matrices", str, None, "a folder of GROUP/NAME.mtx.gz; by default PRECOND_MATRICES", metavar="DIR")
    parser.switch("--offline", "never download")
    parser.option("--threads", command.count, None, f"threads; by default {_THREADS}")
    parser.option("--grids", int, None, f"how many Poisson problems to add; by default all {len(_GRIDS)}")
    return parser.run(calibrate, argv)


if __name__ == "__main__":
    sys.exit(main())
