"""Measure speed and memory beside peers, and write the figures into the manual. Run nothing else meanwhile."""

import argparse
import inspect
import sys
from collections.abc import Callable, Sequence

from experiments.benchmarks import (
    accuracy,
    applying,
    busy,
    calls,
    columns,
    drop_in,
    gaussian,
    loops,
    page,
    preconditioning,
    set_up,
    solving,
    starting,
    suitesparse,
    variances,
)
from experiments.benchmarks.race import releases
from experiments.benchmarks.replay.section import regret
from experiments.benchmarks.report import SETS, Report, Settings
from experiments.harness import command
from experiments.harness.timing import machine, stolen_seconds, timed
from precond import InputError
from precond.comparison.typesetting import figures, tables

Section = Callable[[Settings], Report]

# Each of these has a region of docs/performance.md.
PUBLISHED: dict[str, Section] = {
    "applications": solving.applications,
    "further": solving.further,
    "collection": suitesparse.collection,
    "regret": regret,
    "iterative": solving.iterative,
    "multilevel": solving.against_pyamg,
    "solve-growth": solving.growth,
    "busy": busy.with_a_busy_core,
    "error": accuracy.error_estimate,
    "many": solving.many,
    "columns": columns.together,
    "sequences": solving.sequences,
    "spsolve": drop_in.spsolve,
    "small": calls.small,
    "loops": loops.against_scipy,
    "gaussian": gaussian.against_cholmod,
    "variances": variances.marginal_variances,
    "cg": preconditioning.in_cg,
    "choice": preconditioning.against_every_class,
    "options": preconditioning.by_options,
    "setup": set_up.against_eigh,
    "parallel": set_up.in_parallel,
    "apply": applying.applying,
    "growth": set_up.growth,
    "update": set_up.updating,
    "start": starting.starting,
}
SECTIONS = PUBLISHED | {"solve": suitesparse.with_ones, "solve-random": suitesparse.with_random}


def _publish(name: str, report: Report, settings: Settings) -> None:
    if report.picture is not None:
        figures.save(report.picture, page.PAGE.parent / "pictures" / f"{name}.svg")
    threads = [f"`--threads {settings.threads}`"] * (settings.threads != Settings.threads)
    page.write_region(name, page.signed(report.text, name, [*threads, *report.conditions]), page.PAGE)
    if report.headline:
        page.write_region(name, report.headline, page.README)
    print(f"- Written into {page.PAGE}.")


def _run(name: str, settings: Settings, publish: bool) -> Report:
    print(f"\n## {name}\n\n{inspect.getdoc(SECTIONS[name])}\n", flush=True)
    stolen = stolen_seconds()
    report, seconds = timed(SECTIONS[name], settings)
    tables.write_table(report.table, settings.output / f"{name}.csv")
    if report.picture is not None:
        figures.save(report.picture, settings.output / f"{name}.png")
    print(tables.to_markdown(report.table), *(f"- {finding}" for finding in report.findings), sep="\n")
    withheld = (stolen_seconds() - stolen) / seconds
    print(f"- It took {seconds:.0f} s." + f" The host withheld {withheld:.0%} of a core meanwhile." * (withheld > 0.03))
    if publish and report.text:
        _publish(name, report, settings)
    return report


def measure(options: argparse.Namespace) -> int:
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        raise InputError(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    settings = Settings(
        folder=options.matrices,
        offline=options.offline,
        threads=options.threads,
        quick=options.quick,
        sets=tuple(options.sets),
        patience=options.patience,
        lead=options.lead or 0.0,
        horizon=options.horizon,
        output=options.output,
        systems=tuple(options.systems or ()),
        resume=options.resume,
        only_ours=options.only_ours,
        pairs=options.pairs,
        partial=options.partial,
        against=releases.resolve(options.against) if options.against else "",
    )
    command.prepare_output(settings.output)
    publish, code = page.PAGE.exists() and not (options.quick or options.no_page), 0
    print(f"{machine()}. Medians, on {settings.threads} threads unless stated.")
    for name in options.sections or PUBLISHED:
        try:
            findings = _run(name, settings, publish).findings
            code = max(code, options.check and not all(finding.met for finding in findings))
        except Exception as error:  # One section's fault must not cost the others their turn.
            print(f"{name} was not measured.", file=sys.stderr)
            code = max(code, command.fail(error))
    return int(code)


def main(argv: Sequence[str] | None = None) -> int:
    further = "Further benchmarks: python -m experiments.benchmarks.NAME, for scaling_case, reading and distributed."
    parser = command.Parser("experiments.benchmark", __doc__, further, "results/benchmark")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all but the last two")
    parser.option("--matrices", str, None, "a folder of GROUP/NAME.mtx.gz; by default PRECOND_MATRICES", metavar="DIR")
    parser.switch("--offline", "never download")
    parser.option("--threads", command.order, 2, "threads and ranks of the parallel runs; one is measured beside them")
    parser.option("--sets", str, list(SETS), "the matrices of solve and solve-random", choices=SETS)
    parser.option("--systems", str, None, "measure only these, and keep the stored runs of the rest", nargs="+")
    parser.option("--patience", float, Settings.patience, "seconds for a peer's solve")
    parser.option("--lead", command.condition, None, "stop the peers at this multiple of our time, in every section")
    parser.option("--horizon", command.condition, Settings.horizon, "the largest factor of the performance profile")
    parser.option("--against", str, None, "race this commit's library too, in turn with the checkout", metavar="COMMIT")
    parser.switch("--resume", "keep the stored runs, and add what they lack")
    parser.switch("--only-ours", "time precond alone, beside any stored runs of the peers")
    parser.switch("--pairs", "save time: one-thread peers have their first runs two at a time")
    parser.switch("--partial", "write the page even if only some of a section's systems have been measured")
    parser.switch("--no-page", "leave docs/performance.md and the README as they are")
    parser.switch("--quick", "a few small inputs, whose figures mean nothing")
    parser.switch("--check", "exit with 1 if a target is missed")
    return parser.run(measure, argv)


if __name__ == "__main__":
    sys.exit(main())
