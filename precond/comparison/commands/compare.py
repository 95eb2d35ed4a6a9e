"""Compare preconditioners for CG on your matrices or the collection's, in tables and figures."""

import argparse
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cache, partial
from typing import Any

from ...cli.console import BAD_INPUT, FAILURE, NOT_CONVERGED, SUCCESS, TOO_LARGE
from ...errors import InputError
from ...files import Limits, read_vector
from ..cases import gather, named_sources
from ..faults import describe, exit_code
from ..gallery import FIGURES, check_figures
from ..methods import CHOICES, LABELS, NAMES, Method, available, select, split_names
from ..report import FILES
from ..runs import Comparison, Protocol, by_name, run
from ..typesetting.markup import Math
from . import shared
from .own import load_own_methods

DEFAULT_METHODS = "None,Jacobi,ILU(0),IC(0),AMG,SM,Adaptive,solve"
PLOTS = {"convergence.pdf": "iterations", "convergence_time.pdf": "time"}  # the default figures, and their axes
DEFAULT_FIGURES = ",".join(name.removesuffix(".pdf") for name in PLOTS)
WRITTEN = (*(f"table{ending}" for ending in FILES), *PLOTS)
EPILOG = """\
examples:
  precond-compare stiffness.mtx
  precond-compare stiffness.mtx bcsstk14 'nasa*' --figures all
  precond-compare paper --methods sm,ilu,mine:ssor
  precond-compare stiffness.mtx --rhs load.csv --rtol 1e-8
  precond-compare a.mtx b.mat --rhs a.npy --rhs b.npy -o figures
  precond-compare *.mtx.gz --methods sm,ic,amg --json
  precond-compare beam.mtx --modes rigid.npy --methods all --table-width column
  precond-compare a.mtx --math-label 'SM=$K K^H$' --label 'a=Plate'

exit codes:
  0  some method converged on every matrix
  1  a method failed, or the results could not be written
  2  bad input; the rows of the other matrices are kept
  3  no method converged on some matrix
  4  past a size limit, or out of memory
"""


def parser() -> shared.Parser:
    """Describe the command line."""
    parser = shared.Parser("experiments.compare", __doc__, EPILOG, "results/compare")
    add = parser.add_argument
    matrices = (
        "a matrix in any format that precond reads; or a name, pattern or set (paper, large, small) of the collection"
    )
    add("files", nargs="+", metavar="FILE", help=matrices)
    usual = ", ".join(LABELS.get(name, name) for name in split_names(DEFAULT_METHODS))
    methods = f"'all', or some of {CHOICES}; and your own, as module:function or file.py:function (default: {usual})"
    add("--methods", default=DEFAULT_METHODS, metavar="LIST", help=methods)
    parser.option("--figures", str, DEFAULT_FIGURES, f"'all', 'none', or some of {', '.join(FIGURES)}", metavar="LIST")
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
        raise InputError(f"{flag} was given {len(paths)} times for {len(names)} matrices; give it once, or once each")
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


def _methods(text: str, protocol: Protocol, comm: Any) -> list[Method]:
    names = split_names(text)
    own = load_own_methods(name for name in names if ":" in name)
    built_in = [each for name in names if ":" not in name for each in (NAMES if name == "all" else [name])]
    if ("all" in names or text == DEFAULT_METHODS) and not available("AMG"):
        shared.notify("AMG is left out, as pyamg is not installed.")
        built_in = list(filter(available, built_in))
    try:
        return select(built_in, own, protocol.stop, comm, protocol.threads)
    except TypeError as error:  # What was named is no function.
        raise InputError(str(error)) from error


def _figures(text: str) -> list[str]:
    return check_figures({"all": FIGURES, "none": ()}.get(text, text.replace(",", " ").split()))


def compare_files(options: argparse.Namespace, comm: Any) -> int:
    """Run the methods on the matrices and report."""
    protocol = Protocol(options.rtol, options.maxiter, options.stop, options.repeats, options.kappa, options.threads)
    methods, figures = _methods(options.methods, protocol, comm), _figures(options.figures)
    sources = named_sources(options.files)
    written = [*(f"table{ending}" for ending in FILES), *(f"{name}.pdf" for name in figures)]
    shared.protect_inputs([*sources.values(), *options.rhs, *options.modes], options.output, written)
    limits = {key: value for key, value in vars(options).items() if key.startswith("max_") and value is not None}
    rhs, modes = _vectors(options, list(sources), limits)
    reading = {"name": options.name, "layout": options.layout, "decimal": options.decimal, **limits}
    listed = {"folder": options.matrices, "offline": options.offline, "stand_ins": False}
    selection = gather(
        sources, rhs, modes=modes, progress=options.progress, mirror_triangle=options.mirror, **listed, **reading
    )
    selection.require_cases()
    labels = by_name(_labels(options), methods, selection)
    shared.prepare_output(options.output)
    comparison = run(selection, methods, protocol, options.progress, 1 if comm is None else comm.size)
    comparison = replace(comparison, labels=labels)
    every_matrix = [case.name for case in selection.cases]
    write = partial(comparison.save, options.output, options.table_width, figures=figures, matrices=every_matrix)
    return shared.publish(comparison.report, options, write, _outcome(comparison))


def main(arguments: Sequence[str] | None = None) -> int:
    return shared.execute(parser(), compare_files, arguments)
