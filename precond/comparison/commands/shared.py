"""What the table and the compare command share: their options, JSON output, and running under mpiexec."""

import argparse
import json
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from ...cli.console import FAILURE, INTERRUPTED, one_line
from ...errors import InputError
from ...parallel.launch import world
from ..faults import describe
from ..ranks import lead
from ..report import Report
from ..typesetting.latex import WIDTHS
from ..typesetting.layout import paragraph
from . import parser
from .parser import complain, count, fail, notify, prepare_output

__all__ = ["Parser", "complain", "execute", "notify", "prepare_output", "protect_inputs", "publish"]


class Parser(parser.Parser):
    """A parser with the options of both commands."""

    def __init__(self, module: str, description: str | None, epilog: str, output: str) -> None:
        super().__init__(module, description, epilog, output)
        self.switch("--json", "print one JSON object in place of the tables")
        self.option("--repeats", count, 1, "report the median time of K runs", metavar="K")
        self.add_argument("--no-kappa", dest="kappa", action="store_false", help="skip the condition numbers")
        self.option("--threads", count, 1, "for every method", metavar="N")
        self.option("--table-width", str, "text", "that LaTeX tables fit", choices=WIDTHS)
        self.option("--matrices", str, None, "folder of GROUP/NAME.mtx.gz (default: PRECOND_MATRICES)", metavar="DIR")
        self.switch("--offline", "download nothing")
        bars = "show progress bars (default: on a terminal)"
        self.add_argument("--progress", action=argparse.BooleanOptionalAction, default=sys.stderr.isatty(), help=bars)


def protect_inputs(inputs: Iterable[object], folder: Path, written: Iterable[str]) -> None:
    """Refuse to go on if one of the files to be written in the folder is an input."""
    results = {os.path.realpath(folder / name) for name in written}
    for given in inputs:
        if isinstance(given, str | Path) and os.path.realpath(given) in results:
            raise InputError(f"the results would replace the input {given}; choose another --output")


def publish(report: Report, options: argparse.Namespace, write: Callable[[], list[Path]], code: int) -> int:
    """Write the files and print the report. Give the exit code: `code`, unless only the writing failed."""
    files, errors = [], report.errors()
    try:
        files = write()
    except OSError as error:  # The results are still worth printing.
        errors.append(describe(error))
        code = code or FAILURE
    if options.json:
        print(json.dumps(report.json() | {"files": list(map(str, files))} | _status(errors, code), indent=2))
    else:
        print(report.text())
        if files:
            print(paragraph(f"Wrote {', '.join(file.name for file in files)} in {options.output}"))
    sys.stdout.flush()
    for line in errors:
        complain(line)
    return code


def _status(errors: list[str], code: int) -> dict[str, Any]:
    return {"error": "; ".join(errors) or None, "exit_code": code}


def execute(parser: Parser, job: Callable[[argparse.Namespace, Any], int], arguments: Sequence[str] | None) -> int:
    """Run `job(options, comm)`, on rank 0 alone under mpiexec, and give the exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")

    def refuse(error: BaseException) -> int:
        code = fail(error)
        if "--json" in arguments:
            print(json.dumps(_status([describe(error)], code)), flush=True)
        return code

    def guarded() -> int:
        try:
            return job(parser.options(arguments), comm)
        except Exception as error:
            return refuse(error)

    try:
        comm = world()
    except InputError as error:
        return refuse(error)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"warning: {one_line(message)}", file=sys.stderr)
        try:
            return lead(comm, guarded)
        except KeyboardInterrupt as interrupt:
            if comm is None or comm.rank == 0:
                refuse(interrupt)
            else:
                time.sleep(2)  # for rank 0 to say it
            if comm is not None:
                os._exit(INTERRUPTED)  # Finalising MPI could wait for ever; the launcher ends the others.
            return INTERRUPTED
