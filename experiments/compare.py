"""Compare preconditioners for CG on your own matrices: a table and a convergence plot."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from experiments import figures
from experiments.study import command, plots
from experiments.study.cases import describe, file_names, gather
from experiments.study.comparison import Protocol, run
from experiments.study.methods import NAMES, select
from experiments.study.report import Report
from precond.errors import InputError
from precond.files import read_vector

DEFAULT_METHODS = "None,Jacobi,ILU(0),SM,Adaptive,solve"
EPILOG = """\
examples:
  python -m experiments.compare stiffness.mtx
  python -m experiments.compare stiffness.mtx --rhs load.csv --rtol 1e-8
  python -m experiments.compare a.mtx b.mat --rhs a.npy --rhs b.npy -o figures
  python -m experiments.compare *.mtx.gz --methods sm,ilu,multilevel --json

exit codes:
  0  some method converged on every matrix
  1  a method failed, or the results could not be written
  2  bad input; the rows of the other files are kept
  3  no method converged on some matrix
"""


def parser() -> command.Parser:
    """Describe the command line."""
    parser = command.Parser("experiments.compare", __doc__, EPILOG, "results/compare")
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="a positive definite matrix, in any format that precond reads",
    )
    add("--rhs", action="append", metavar="FILE", help="b, once for all matrices or once each (default: ones)")
    add(
        "--methods",
        default=DEFAULT_METHODS,
        metavar="LIST",
        help=f"'all', or some of {', '.join(NAMES)} (default: %(default)s)",
    )
    add("--rtol", type=float, default=1e-6, help="relative residual to reach (default: %(default)g)")
    add("--maxiter", type=int, help="limit on the iterations (default: 2n)")
    add("--stop", choices=("true", "split"), default="true", help="SM's rule; split is the paper's")
    return parser


def _right_hand_sides(names: list[str], paths: list[str]) -> dict[str, Any]:
    if len(paths) not in (0, 1, len(names)):
        raise InputError(f"--rhs was given {len(paths)} times for {len(names)} files; give it once, or once each")
    try:
        vectors = [read_vector(path) for path in paths]
    except OSError as error:
        raise InputError(describe(error)) from error
    return dict(zip(names, vectors * len(names), strict=False))


def compare_files(options: argparse.Namespace, comm: Any) -> int:
    """Run the methods on the files and report."""
    protocol = Protocol(options.rtol, options.maxiter, options.stop, options.repeats, options.kappa)
    names = NAMES if options.methods == "all" else options.methods.replace(",", " ").split()
    methods = select(names, stop=protocol.stop, comm=comm)
    files = file_names(options.files)
    selection = gather(files, _right_hand_sides(list(files), options.rhs or []), progress=options.progress)
    selection.require_cases()
    command.prepare_output(options.output)
    comparison = run(selection, methods, protocol, options.progress, 1 if comm is None else comm.size)
    report = Report(comparison)

    def write() -> list[Path]:
        figure = plots.convergence(comparison)
        return [*report.save(options.output), figures.save(figure, options.output / "convergence.pdf")]

    written = command.publish(report, options, write)
    errors = {outcome.error for _, _, outcome in comparison.runs()}
    if selection.errors or "input" in errors:
        return command.BAD_INPUT
    if "method" in errors or not written:
        return command.FAILURE
    solved = all(any(outcome.converged for outcome in row.runs.values()) for row in comparison.rows)
    return command.SUCCESS if solved else command.NOT_CONVERGED


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and give its exit code."""
    return command.execute(parser(), compare_files, arguments)


if __name__ == "__main__":
    sys.exit(main())
