"""Measure speed and memory beside peers, and say which targets are met. Run nothing else meanwhile."""

import argparse
import inspect
import sys
import time
from collections.abc import Callable, Sequence

from experiments.benchmarks import applying, page, set_up, solving
from experiments.benchmarks.report import SETS, Report, Settings
from experiments.harness import command, tables
from experiments.harness.timing import machine, stolen_seconds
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


def measure(options: argparse.Namespace) -> int:
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        raise InputError(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    settings = Settings(
        options.matrices, options.offline, options.threads, options.quick, tuple(options.sets), options.patience
    )
    code = 0
    print(f"{machine()}. Medians, on {settings.threads} threads unless stated.")
    for name in options.sections or SECTIONS:
        print(f"\n## {name}\n\n{inspect.getdoc(SECTIONS[name])}\n", flush=True)
        began, stolen = time.perf_counter(), stolen_seconds()
        try:
            report = SECTIONS[name](settings)
            table, findings = report.table, report.findings
            tables.write_table(table, options.output / f"{name}.csv")
            if report.text and not settings.quick and page.PAGE.exists():
                page.write_region(name, page.signed(report.text, f"experiments.benchmark {name}"))
        except (InputError, OSError) as error:
            print(f"{name} was not measured: {error}", file=sys.stderr)
            code = 2
            continue
        print(tables.to_markdown(table), *(f"- {finding}" for finding in findings), sep="\n", flush=True)
        if (share := (stolen_seconds() - stolen) / (time.perf_counter() - began)) > 0.03:
            print(f"- The host withheld {share:.0%} of a core meanwhile, which understates the threaded figures.")
        code = max(code, options.check and not all(finding.met for finding in findings))
    return int(code)


def main(argv: Sequence[str] | None = None) -> int:
    further = "Further benchmarks: python -m experiments.benchmarks.NAME, for scaling_case, reading and distributed."
    parser = command.Parser("experiments.benchmark", __doc__, further, "results/benchmark")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.option("--matrices", str, None, "a folder of GROUP/NAME.mtx.gz; by default PRECOND_MATRICES", metavar="DIR")
    parser.switch("--offline", "never download")
    parser.option("--threads", command.order, 2, "threads and ranks of the parallel runs; one is measured beside them")
    parser.option("--sets", str, list(SETS), "the matrices of solve and solve-random", choices=SETS)
    parser.option("--patience", float, Settings.patience, "seconds for a peer's solve")
    parser.switch("--quick", "a few small inputs, whose figures mean nothing")
    parser.switch("--check", "exit with 1 if a target is missed")
    return parser.run(measure, argv)


if __name__ == "__main__":
    sys.exit(main())
