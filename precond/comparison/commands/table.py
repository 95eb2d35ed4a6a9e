"""Reproduce the paper's table of CG iterations: plain, submatrix method, ILU(0)."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...cli.console import FAILURE, SUCCESS
from ...errors import InputError
from .. import plots
from ..cases import gather, mistyped_name, named_sources
from ..matrices.collection import Entry
from ..methods import LABELS, NEW_METHODS, PAPER_METHODS, select
from ..published import differences, published
from ..report import FILES, Report
from ..runs import Protocol, run
from ..typesetting import figures
from . import shared

WRITTEN = tuple(f"table{ending}" for ending in (*FILES, ".pdf"))
EPILOG = """\
examples:
  precond-table                     all 38, downloading what is missing
  precond-table bcsstk14 'nasa*'    a selection
  precond-table bcsstk14 mine.mtx   with a matrix of your own
  precond-table --offline --matrices ~/suitesparse --check
  precond-table large --new-methods
  mpiexec -n 2 precond-table        each K on two ranks

exit codes:
  0  done (matrices that could not be had are named, and others stand in)
  1  a matrix or a method failed, or --check did; the other rows are kept
  2  bad input
"""


def parser() -> shared.Parser:
    """Describe the command line."""
    parser = shared.Parser("experiments.suitesparse_table", __doc__, EPILOG, "results/table")
    add = parser.add_argument
    add("names", nargs="*", metavar="MATRIX", help="a file, a name, a pattern, or a set: paper (default), large, small")
    add("--mirror", metavar="URL", help="server to download from (default: PRECOND_MIRROR, or the collection)")
    added = ", ".join(LABELS.get(name, name) for name in NEW_METHODS)
    add("--new-methods", action="store_true", help=f"add the columns {added}")
    add("--check", action="store_true", help="fail if a matrix is missing or a count differs from the paper")
    return parser


def tabulate(options: argparse.Namespace, comm: Any) -> int:
    """Run the paper's protocol and report it."""
    sources = named_sources(options.names or ["paper"])
    if mistakes := list(filter(None, map(mistyped_name, sources.values()))):  # before the others are downloaded
        raise InputError(mistakes[0])
    protocol = Protocol(rtol=1e-6, stop="split", repeats=options.repeats, kappa=options.kappa, threads=options.threads)
    # The paper caps no column, and sts4098 has one past the library's default.
    names = PAPER_METHODS + NEW_METHODS * options.new_methods
    methods = select(names, stop=protocol.stop, comm=comm, threads=protocol.threads, max_size=None)
    if options.check and not any(isinstance(each, Entry) and each.set_name == "paper" for each in sources.values()):
        raise InputError("--check compares with the paper, which has none of these matrices")
    shared.protect_inputs(sources.values(), options.output, WRITTEN)
    shared.prepare_output(options.output)
    source = {"folder": options.matrices, "offline": options.offline, "mirror": options.mirror}
    selection = gather(sources, progress=options.progress, **source)
    shared.notify(selection.notice())
    selection.require_cases()
    comparison = run(selection, methods, protocol, options.progress, 1 if comm is None else comm.size)
    report = Report(comparison, paper=any(published(case) for case in selection.cases))

    def write() -> list[Path]:
        figure = plots.iterations(comparison, paper=report.paper)
        return [
            *report.save(options.output, width=options.table_width),
            figures.save(figure, options.output / "table.pdf"),
        ]

    missing, differing = len(selection.missing), len(differences(comparison))
    check_failed = options.check and (missing or differing)
    code = shared.publish(report, options, write, FAILURE if check_failed or report.errors() else SUCCESS)
    if check_failed:
        shared.complain(f"check failed: {missing} missing, {differing} differ")
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    return shared.execute(parser(), tabulate, arguments)
