"""precond.petsc.solve on the application systems, beside PETSc's block Jacobi, GAMG, BoomerAMG and MUMPS."""

import argparse
import importlib.util
import sys
from collections.abc import Sequence

from experiments.benchmarks import page
from experiments.benchmarks.race.contenders import RANK_PEERS
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.results import race, report
from experiments.benchmarks.report import Settings
from experiments.benchmarks.systems.catalogue import APPLICATIONS, GENERATORS
from experiments.harness import command
from precond import InputError
from precond.comparison.typesetting.tables import to_markdown, write_text

CONTEST = Contest("petsc.solve", tuple(RANK_PEERS), lead=3, capped=True)


def measure(options: argparse.Namespace) -> int:
    if importlib.util.find_spec("petsc4py") is None:
        raise InputError("this benchmark needs petsc4py; on Debian, `make benchmark-petsc-solve` installs it")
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
    parser.switch("--page", "write the figures into the manual, if all the applications have runs")
    parser.switch("--check", "exit with 1 if a target is missed")
    return parser.run(measure, argv)


if __name__ == "__main__":
    sys.exit(main())
