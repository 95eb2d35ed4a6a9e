"""Measure speed and memory beside peers, and say which targets are met. Run nothing else meanwhile."""

import argparse
import inspect
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from experiments import tables
from experiments.benchmarks import applying, set_up, solving
from experiments.benchmarks.report import SETS, Report, Settings
from experiments.benchmarks.timing import machine, stolen_seconds
from precond import InputError

SECTIONS: dict[str, Callable[[Settings], Report]] = {
    "setup": set_up.against_eigh,
    "parallel": set_up.in_parallel,
    "apply": applying.applying,
    "growth": set_up.growth,
    "start": set_up.starting,
    "update": set_up.updating,
    "solve": solving.with_ones,
    "solve-random": solving.with_random,
    "solve-growth": solving.growth,
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m experiments.benchmark",
        description=__doc__,
        epilog="Further benchmarks: python -m experiments.benchmarks.NAME, for scaling_case, reading and distributed.",
    )
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--matrices", metavar="DIR", help="a folder of GROUP/NAME.mtx.gz; by default PRECOND_MATRICES")
    parser.add_argument("--offline", action="store_true", help="never download")
    parser.add_argument("--threads", type=int, default=2, help="threads and ranks of the parallel runs (default: 2)")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS, help="the matrices of solve and solve-random")
    parser.add_argument("--patience", type=float, default=Settings.patience, help="seconds for a peer's solve")
    parser.add_argument("--quick", action="store_true", help="a few small inputs, whose figures mean nothing")
    parser.add_argument("--check", action="store_true", help="exit with 1 if a target is missed")
    parser.add_argument("--output", type=Path, default=Path("results/benchmark"), metavar="DIR")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(argv)
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    if options.threads < 2:
        parser.error("--threads must be at least 2; one thread is measured beside it")
    settings = Settings(
        options.matrices, options.offline, options.threads, options.quick, tuple(options.sets), options.patience
    )
    code = 0
    print(f"{machine()}. Medians, on {settings.threads} threads unless stated.")
    for name in options.sections or SECTIONS:
        print(f"\n## {name}\n\n{inspect.getdoc(SECTIONS[name])}\n", flush=True)
        began, stolen = time.perf_counter(), stolen_seconds()
        try:
            table, findings = SECTIONS[name](settings)
            tables.write_table(table, options.output / f"{name}.csv")
        except (InputError, OSError) as error:
            print(f"{name} was not measured: {error}", file=sys.stderr)
            code = 2
            continue
        print(tables.to_markdown(table), *(f"- {finding}" for finding in findings), sep="\n", flush=True)
        if (share := (stolen_seconds() - stolen) / (time.perf_counter() - began)) > 0.03:
            print(f"- The host withheld {share:.0%} of a core meanwhile, which understates the threaded figures.")
        code = max(code, options.check and not all(finding.met for finding in findings))
    return int(code)


if __name__ == "__main__":
    sys.exit(main())
