"""precond.petsc.solve on the application systems, beside PETSc's block Jacobi, GAMG and BoomerAMG."""

import argparse
import importlib.util
import json
import math
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.benchmarks import page
from experiments.benchmarks.distributed_race import FACTOR, OURS, PEERS, REPEATS, RTOL, race
from experiments.benchmarks.report import Finding
from experiments.benchmarks.systems import cache
from experiments.benchmarks.systems.catalogue import APPLICATIONS, GENERATORS
from experiments.harness import command
from experiments.harness.launcher import launch
from experiments.harness.tables import to_markdown, write_text
from experiments.harness.timing import geometric_mean
from precond import InputError

Runs = dict[str, dict[str, Any]]  # by solver


def run_system(name: str, ranks: int, patience: float) -> Runs:
    """A set-up that overruns its limit ends the ranks, and the remaining solvers get new ones."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "runs.json")
        log.write_text("{}")
        while len(runs := json.loads(log.read_text())) <= len(PEERS):
            try:
                launch(ranks, race, stem=str(cache.locate(name)), log=str(log), patience=patience)
            except ChildProcessError as error:
                if len(now := json.loads(log.read_text())) == len(runs):
                    raise
                if "signal 14" not in str(error) and "Alarm" not in str(error):
                    now[last := list(now)[-1]]["state"] = "failed"
                    log.write_text(json.dumps(now))
                    command.complain(f"{last} crashed on {name}: {error}")
        return dict(runs)


def _cell(run: dict[str, Any]) -> str:
    if run["state"] == "solved":
        return f"{page.figure(run['seconds'])} ({run['iterations']})"
    return "fails" if run["state"] == "failed" else f"over {page.figure(run['seconds'])}"


def ratio(runs: Runs, patience: float) -> float:
    """The best peer's time over ours. A stopped run counts as finished, and a failed one as taking all the patience."""
    seconds = {name: patience if run["state"] == "failed" else run["seconds"] for name, run in runs.items()}
    return float(min(seconds[name] for name in PEERS) / seconds[OURS])


def summarise(results: dict[str, Runs], ranks: int, patience: float) -> tuple[str, pd.DataFrame, list[Finding]]:
    ratios = {name: ratio(runs, patience) for name, runs in results.items()}
    table = pd.DataFrame(
        {"System": name, "Our last stage": runs[OURS]["method"].split(", then ")[-1]}
        | {solver: _cell(run) for solver, run in runs.items()}
        | {"Ratio": page.figure(ratios[name])}
        for name, runs in sorted(results.items(), key=lambda item: -ratios[item[0]])
    )
    ours = [name for name, runs in results.items() if runs[OURS]["state"] == "solved"]
    theirs = [name for name, runs in results.items() if any(runs[peer]["state"] == "solved" for peer in PEERS)]
    mean, shared = geometric_mean(ratios.values()), [ratios[name] for name in theirs]
    losses = [name for name in results if ratios[name] < 1]
    worst = [f"{name} (by {page.figure(1 / ratios[name])}×)" for name in sorted(losses, key=ratios.__getitem__)[:4]]
    factorised = sum("MUMPS" in runs[OURS]["method"].split(", then ")[-1] for runs in results.values())
    text = page.paragraphs(
        f"On {ranks} ranks of one machine, a thread each, `precond.petsc.solve` runs at **{page.figure(mean)} times** "
        f"the speed of the best of PETSc's block Jacobi, GAMG and BoomerAMG, as a geometric mean of {len(results)} "
        f"systems. It solves {len(ours)}, {factorised} of them by MUMPS, which is not among these peers. The three "
        f"together solve {len(theirs)} within their limits; on those, the ratio is "
        f"{page.figure(geometric_mean(shared) if shared else math.nan)}. "
        + (f"A peer wins on {len(losses)}, most clearly on {page.listed(worst)}." if losses else ""),
        f"Times are to a residual of {RTOL:g}, with rows in even blocks in the order of assembly. The peers have their "
        "default options, ICC in the blocks, and the rigid-body modes. Only our time includes checks and the "
        f"conversion to PETSc's format. The leaders get the median of up to {REPEATS} runs. A run is stopped at "
        f"{patience:g} s, or at {FACTOR} times the best so far, and then counts as finished.",
    )
    return (
        text,
        table,
        [
            Finding("the best peer over ours, geometric mean", mean, at_least=1.2),
            Finding("systems that we solve", len(ours), at_least=len(theirs)),
        ],
    )


def measure(options: argparse.Namespace) -> int:
    if importlib.util.find_spec("petsc4py") is None:
        raise InputError("this benchmark needs petsc4py; on Debian, `make benchmark-petsc-solve` installs it")
    store = options.output / "runs.json"
    results: dict[str, Runs] = json.loads(store.read_text()) if options.resume and store.exists() else {}
    for name in options.systems or [name for name in APPLICATIONS if name not in results]:
        results[name] = runs = run_system(name, options.ranks, options.patience)
        command.notify(f"{name}: " + ", ".join(f"{solver} {_cell(run)}" for solver, run in runs.items()))
        write_text(json.dumps(results, indent=1), store)
    text, table, findings = summarise(results, options.ranks, options.patience)
    report = page.paragraphs(text, "Cells give seconds (iterations).", to_markdown(table))
    write_text(report + "\n", options.output / "report.md")
    print(report, *(f"- {finding}" for finding in findings), sep="\n")
    if options.page and set(results) == set(APPLICATIONS):
        page.write_region("petsc-solve", page.signed(text, "experiments.benchmarks.distributed_solve"))
    return int(options.check and not all(finding.met for finding in findings))


def main(argv: Sequence[str] | None = None) -> int:
    parser = command.Parser("experiments.benchmarks.distributed_solve", __doc__, output="results/distributed_solve")
    parser.option("--systems", str, [], "in place of all the applications", choices=GENERATORS, metavar="NAME")
    parser.option("--ranks", command.count, 2, "at most the cores, for the times to mean anything")
    parser.option("--patience", float, 15.0, "seconds for a run")
    parser.switch("--resume", "keep the stored runs, and add the missing systems or repeat those named")
    parser.switch("--page", "write the figures into the manual, if all the applications have runs")
    parser.switch("--check", "exit with 1 if a target is missed")
    return parser.run(measure, argv)


if __name__ == "__main__":
    sys.exit(main())
