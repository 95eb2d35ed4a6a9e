"""Compare preconditioners for CG on your own matrices, in tables and plots."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from ...cli.console import BAD_INPUT, FAILURE, NOT_CONVERGED, SUCCESS, TOO_LARGE
from ...errors import InputError
from ...files import Limits, read_vector
from .. import plots
from ..cases import file_names, gather
from ..faults import describe, exit_code
from ..methods import CHOICES, NAMES, available, select, split_names
from ..report import FILES, Report
from ..runs import Comparison, Protocol, by_name, run
from ..typesetting import figures
from ..typesetting.markup import Math
from . import shared

DEFAULT_METHODS = "None,Jacobi,ILU(0),IC(0),AMG,SM,Adaptive,solve"
PLOTS = {"convergence.pdf": "iterations", "convergence_time.pdf": "time"}
WRITTEN = (*(f"table{ending}" for ending in FILES), *PLOTS)
EPILOG = """\
examples:
  precond-compare stiffness.mtx
  precond-compare stiffness.mtx --rhs load.csv --rtol 1e-8
  precond-compare a.mtx b.mat --rhs a.npy --rhs b.npy -o figures
  precond-compare *.mtx.gz --methods sm,ic,amg --json
  precond-compare beam.mtx --modes rigid.npy --methods all --table-width column
  precond-compare a.mtx --math-label 'SM=$K K^H$' --label 'a=Plate'

exit codes:
  0  some method converged on every matrix
  1  a method failed, or the results could not be written
  2  bad input; the rows of the other files are kept
  3  no method converged on some matrix
  4  past a size limit, or out of memory
"""


def parser() -> shared.Parser:
    """Describe the command line."""
    parser = shared.Parser("experiments.compare", __doc__, EPILOG, "results/compare")
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a positive definite matrix, in any format that precond reads")
    usual = "all but Direct, Scaled SM, FSAI and AMG-FSAI"
    add("--methods", default=DEFAULT_METHODS, metavar="LIST", help=f"'all', or some of {CHOICES} (default: {usual})")
    parser.option("--rtol", float, 1e-6, "relative residual to reach")
    add("--maxiter", type=int, help="limit on the iterations (default: 2n)")
    add("--stop", choices=("true", "split"), default="true", help="SM's rule; split is the paper's")
    for flag, text in ("--label", "text"), ("--math-label", "text with mathematics between dollar signs"):
        add(flag, action="append", default=[], metavar="NAME=TEXT", help=f"show a method or matrix as this {text}")

    add = parser.add_argument_group("reading, as in `precond solve`").add_argument
    add("--name", help="the variable or archive member that holds A, if there are several")
    add("--layout", metavar="KIND", help="dense, triplets or abaqus, if a table of numbers can be read in two ways")
    add("--mirror", action=argparse.BooleanOptionalAction, help="make A symmetric from the one triangle in its file")
    add("--rhs", action="append", default=[], metavar="FILE", help="b, once for all matrices or once each")
    add("--modes", action="append", default=[], metavar="FILE", help="rigid-body modes, given like --rhs")
    add("--modes-name", metavar="NAME", help="the variable or archive member that holds the modes")
    add("--rhs-name", metavar="NAME", help="the variable or archive member that holds b")
    add("--column", metavar="C", help="the column that holds b: its heading, or its number from 1")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', if the text can be read in both ways")
    for limit in fields(Limits):
        add(f"--{limit.name.replace('_', '-')}", type=float, metavar="N", help=f"default: {limit.default:g}")
    return parser


def _for_each(flag: str, paths: list[str], names: list[str]) -> dict[str, str]:
    if len(paths) not in (0, 1, len(names)):
        raise InputError(f"{flag} was given {len(paths)} times for {len(names)} files; give it once, or once each")
    return dict(zip(names, paths * len(names), strict=False))


def _vectors(options: argparse.Namespace, names: list[str], limits: dict[str, Any]) -> list[dict[str, Any]]:
    """The right-hand sides and the modes, by matrix. A file is read once, as it may be a pipe."""
    choices = {"name": options.rhs_name, "column": options.column, "decimal": options.decimal}
    if not options.rhs and (options.rhs_name or options.column):
        raise InputError("--rhs-name and --column need --rhs FILE")
    if options.modes_name and not options.modes:
        raise InputError("--modes-name needs --modes FILE")
    readers = (
        cache(partial(read_vector, **choices, **limits)),
        cache(partial(read_vector, name=options.modes_name, column="all", decimal=options.decimal, **limits)),
    )
    files = _for_each("--rhs", options.rhs, names), _for_each("--modes", options.modes, names)
    try:
        return [{name: read(path) for name, path in paths.items()} for read, paths in zip(readers, files, strict=True)]
    except OSError as error:
        raise InputError(describe(error)) from error


def _labels(options: argparse.Namespace) -> dict[str, str]:
    labels = {}
    for kind, given in (str, options.label), (Math, options.math_label):
        for pair in given:
            name, _, text = pair.partition("=")
            if not text:
                raise InputError(f"a label is NAME=TEXT, not {pair!r}")
            labels[name] = kind(text)
    return labels


def _outcome(comparison: Comparison) -> int:
    codes = {outcome.error for _, _, outcome in comparison.runs()}
    codes |= set(map(exit_code, comparison.selection.errors.values()))
    if not all(any(outcome.converged for outcome in row.runs.values()) for row in comparison.rows):
        codes.add(NOT_CONVERGED)
    return next((code for code in (BAD_INPUT, TOO_LARGE, FAILURE, NOT_CONVERGED) if code in codes), SUCCESS)


def compare_files(options: argparse.Namespace, comm: Any) -> int:
    """Run the methods on the files and report."""
    protocol = Protocol(options.rtol, options.maxiter, options.stop, options.repeats, options.kappa, options.threads)
    names = NAMES if options.methods == "all" else split_names(options.methods)
    if options.methods in ("all", DEFAULT_METHODS) and not available("AMG"):
        shared.notify("AMG is left out, as pyamg is not installed.")
        names = list(filter(available, names))
    methods = select(names, stop=protocol.stop, comm=comm, threads=protocol.threads)
    for given in [*options.files, *options.rhs, *options.modes]:
        if any(os.path.realpath(given) == os.path.realpath(options.output / name) for name in WRITTEN):
            raise InputError(f"the results would replace the input {given}; choose another --output")
    files = file_names(options.files)
    limits = {key: value for key, value in vars(options).items() if key.startswith("max_") and value is not None}
    rhs, modes = _vectors(options, list(files), limits)
    reading = {"name": options.name, "layout": options.layout, "decimal": options.decimal, **limits}
    selection = gather(files, rhs, modes=modes, progress=options.progress, mirror_triangle=options.mirror, **reading)
    selection.require_cases()
    labels = by_name(_labels(options), methods, selection)
    shared.prepare_output(options.output)
    comparison = run(selection, methods, protocol, options.progress, 1 if comm is None else comm.size)
    comparison = replace(comparison, labels=labels)
    report = Report(comparison)

    def write() -> list[Path]:
        written = report.save(options.output, width=options.table_width)
        for name, against in PLOTS.items():
            pages = (plots.convergence(comparison, [row.case.name], against=against) for row in comparison.rows)
            written.append(figures.save_pages(pages, options.output / name))
        return written

    return shared.publish(report, options, write, _outcome(comparison))


def main(arguments: Sequence[str] | None = None) -> int:
    return shared.execute(parser(), compare_files, arguments)
