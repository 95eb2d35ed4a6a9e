"""Compare preconditioners for CG on your own matrices: a table and a convergence plot."""

import argparse
import os
import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from experiments.comparison import command, plots
from experiments.comparison.cases import file_names, gather
from experiments.comparison.methods import NAMES, select
from experiments.comparison.report import Report
from experiments.comparison.runs import Comparison, Protocol, run
from experiments.harness import figures
from experiments.harness.faults import describe, exit_code
from precond.errors import InputError
from precond.files import Limits, read_vector
from precond.toolkit import BAD_INPUT, FAILURE, NOT_CONVERGED, SUCCESS, TOO_LARGE

DEFAULT_METHODS = "None,Jacobi,ILU(0),SM,Adaptive,solve"
WRITTEN = ("table.csv", "table.md", "table.tex", "table_costs.tex", "convergence.pdf")
EPILOG = """\
examples:
  precond-compare stiffness.mtx
  precond-compare stiffness.mtx --rhs load.csv --rtol 1e-8
  precond-compare a.mtx b.mat --rhs a.npy --rhs b.npy -o figures
  precond-compare *.mtx.gz --methods sm,ilu,multilevel --json

exit codes:
  0  some method converged on every matrix
  1  a method failed, or the results could not be written
  2  bad input; the rows of the other files are kept
  3  no method converged on some matrix
  4  past a size limit, or out of memory
"""


def parser() -> command.Parser:
    """Describe the command line."""
    parser = command.Parser("experiments.compare", __doc__, EPILOG, "results/compare")
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a positive definite matrix, in any format that precond reads")
    parser.option("--methods", str, DEFAULT_METHODS, f"'all', or some of {', '.join(NAMES)}", metavar="LIST")
    parser.option("--rtol", float, 1e-6, "relative residual to reach")
    add("--maxiter", type=int, help="limit on the iterations (default: 2n)")
    add("--stop", choices=("true", "split"), default="true", help="SM's rule; split is the paper's")

    add = parser.add_argument_group("reading, as in `precond solve`").add_argument
    add("--name", help="the variable or archive member that holds A, if there are several")
    add("--rhs", action="append", default=[], metavar="FILE", help="b, once for all matrices or once each")
    add("--rhs-name", metavar="NAME", help="the variable or archive member that holds b")
    add("--column", metavar="C", help="the column that holds b: its heading, or its number from 1")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', if the text can be read in both ways")
    for limit in fields(Limits):
        add(f"--{limit.name.replace('_', '-')}", type=float, metavar="N", help=f"default: {limit.default:g}")
    return parser


def _right_hand_sides(options: argparse.Namespace, names: list[str], limits: dict[str, Any]) -> dict[str, Any]:
    paths = options.rhs
    choices = {"name": options.rhs_name, "column": options.column, "decimal": options.decimal}
    if len(paths) not in (0, 1, len(names)):
        raise InputError(f"--rhs was given {len(paths)} times for {len(names)} files; give it once, or once each")
    if not paths and any(choices.values()):
        raise InputError("--rhs-name, --column and --decimal need --rhs FILE")
    try:
        vectors = [read_vector(path, **choices, **limits) for path in paths]
    except OSError as error:
        raise InputError(describe(error)) from error
    return dict(zip(names, vectors * len(names), strict=False))


def _outcome(comparison: Comparison) -> int:
    codes = {outcome.error for _, _, outcome in comparison.runs()}
    codes |= set(map(exit_code, comparison.selection.errors.values()))
    if not all(any(outcome.converged for outcome in row.runs.values()) for row in comparison.rows):
        codes.add(NOT_CONVERGED)
    return next((code for code in (BAD_INPUT, TOO_LARGE, FAILURE, NOT_CONVERGED) if code in codes), SUCCESS)


def compare_files(options: argparse.Namespace, comm: Any) -> int:
    """Run the methods on the files and report."""
    protocol = Protocol(options.rtol, options.maxiter, options.stop, options.repeats, options.kappa)
    names = NAMES if options.methods == "all" else options.methods.replace(",", " ").split()
    methods = select(names, stop=protocol.stop, comm=comm)
    for given in [*options.files, *options.rhs]:
        if any(os.path.realpath(given) == os.path.realpath(options.output / name) for name in WRITTEN):
            raise InputError(f"the results would replace the input {given}; choose another --output")
    files = file_names(options.files)
    limits = {key: value for key, value in vars(options).items() if key.startswith("max_") and value is not None}
    rhs = _right_hand_sides(options, list(files), limits)
    selection = gather(files, rhs, progress=options.progress, name=options.name, **limits)
    selection.require_cases()
    command.prepare_output(options.output)
    comparison = run(selection, methods, protocol, options.progress, 1 if comm is None else comm.size)
    report = Report(comparison)

    def write() -> list[Path]:
        figure = plots.convergence(comparison)
        return [*report.save(options.output), figures.save(figure, options.output / "convergence.pdf")]

    return command.publish(report, options, write, _outcome(comparison))


def main(arguments: Sequence[str] | None = None) -> int:
    return command.execute(parser(), compare_files, arguments)


if __name__ == "__main__":
    sys.exit(main())
