"""precond.petsc.solve on the application systems, beside PETSc's block Jacobi, GAMG, BoomerAMG and MUMPS."""

import argparse
import importlib.util
import pickle
import sys
from collections.abc import Sequence

from experiments.benchmarks import page
from experiments.benchmarks.race.contenders import RANK_PEERS
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.results import race, report
from experiments.benchmarks.replay.ranks import write_record
from experiments.benchmarks.replay.section import regret_report, regret_rows
from experiments.benchmarks.report import Settings
from experiments.benchmarks.systems.catalogue import APPLICATIONS, GENERATORS
from experiments.harness import command
from experiments.harness.launcher import launch
from precond import InputError
from precond.comparison.typesetting.tables import to_markdown, write_text

CONTEST = Contest("petsc.solve", tuple(RANK_PEERS), lead=3, capped=True)


def _regret(options: argparse.Namespace) -> int:
    """Force each of its stages, and replay the policy on those runs."""
    (folder := options.output / "records").mkdir(parents=True, exist_ok=True)
    rows = []
    for name in options.systems or APPLICATIONS:
        path = folder / f"{name}.pickle"
        launch(options.ranks, write_record, name=name, path=str(path), keeps_runs=options.resume and path.exists())
        rows += regret_rows("applications on ranks", name, pickle.loads(path.read_bytes()))
    result = regret_report(rows)
    print(to_markdown(result.table), result.text, sep="\n")
    if options.page and not options.systems:
        signed = page.signed(result.text, "experiments.benchmarks.distributed_solve --regret", result.conditions)
        page.write_region("petsc-regret", signed)
    return 0


def measure(options: argparse.Namespace) -> int:
    if importlib.util.find_spec("petsc4py") is None:
        raise InputError("this benchmark needs petsc4py; on Debian, `make benchmark-petsc-solve` installs it")
    if options.regret:
        return _regret(options)
    settings = Settings(
        threads=options.ranks,
        patience=options.patience,
        output=options.output,
        systems=tuple(options.systems),
        resume=options.resume and not options.systems,
    )
    earlier = APPLICATIONS if options.resume or not options.systems else ()
    results = race(CONTEST, list(dict.fromkeys([*earlier, *options.systems])), settings)
    summary = results.summary(
        f"`precond.petsc.solve` on {options.ranks} ranks", "the best of block Jacobi, GAMG, BoomerAMG and MUMPS"
    )
    result = report([results], results.findings("on ranks", 1.2), summary)
    write_text(text := page.paragraphs(summary, to_markdown(results.table)) + "\n", options.output / "report.md")
    print(text, *(f"- {finding}" for finding in result.findings), sep="\n")
    if options.page and result.text and set(results.standings) == set(APPLICATIONS):
        signed = page.signed(result.text, "experiments.benchmarks.distributed_solve", result.conditions)
        page.write_region("petsc-solve", signed)
    return int(options.check and not all(finding.met for finding in result.findings))


def main(argv: Sequence[str] | None = None) -> int:
    parser = command.Parser("experiments.benchmarks.distributed_solve", __doc__, output="results/distributed_solve")
    parser.option("--systems", str, [], "in place of all the applications", choices=GENERATORS, metavar="NAME")
    parser.option("--ranks", command.count, 2, "at most the cores, for the times to mean anything")
    parser.option("--patience", float, Settings.patience, "seconds for a run")
    parser.switch("--resume", "keep the stored runs, and add the missing systems or repeat those named")
    parser.switch("--regret", "replay the policy on forced runs of its stages, in place of the race")
    parser.switch("--page", "write the figures into the manual, if all the applications have runs")
    parser.switch("--check", "exit with 1 if a target is missed")
    return parser.run(measure, argv)


if __name__ == "__main__":
    sys.exit(main())
