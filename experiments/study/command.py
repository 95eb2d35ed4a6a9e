"""What the table and the compare command share: options, errors in one line, and exit codes."""

import argparse
import json
import os
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from experiments.study.cases import describe
from experiments.study.ranks import lead
from experiments.study.report import Report
from experiments.tables import one_line
from precond.errors import InputError
from precond.mpi.launch import world

SUCCESS, FAILURE, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130


class Parser(argparse.ArgumentParser):
    """A parser with the common options, whose errors take one line."""

    def __init__(self, module: str, description: str, epilog: str, output: str) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(f"python -m {module}", None, description, epilog, formatter_class=formatter)
        add = self.add_argument
        add("-o", "--output", type=Path, default=Path(output), metavar="DIR", help=f"default: {output}")
        add("--json", action="store_true", help="print one JSON object in place of the tables")
        add("--repeats", type=int, default=1, metavar="K", help="report the median time of K runs")
        add("--no-kappa", dest="kappa", action="store_false", help="skip the condition numbers")
        add(
            "--progress",
            action=argparse.BooleanOptionalAction,
            default=sys.stderr.isatty(),
            help="show progress bars (default: on a terminal)",
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see --help")


def prepare_output(folder: Path) -> None:
    """Find out before the work whether its results can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose another --output") from error


def notify(text: str) -> None:
    """Print a paragraph on standard error, if there is one."""
    if text:
        print(textwrap.fill(one_line(text), 110, break_long_words=False), end="\n\n", file=sys.stderr)


def complain(message: str) -> None:
    """Print an error in one line."""
    print(f"error: {one_line(message)}", file=sys.stderr)


def publish(report: Report, options: argparse.Namespace, write: Callable[[], list[Path]]) -> bool:
    """Write the files, print the report, and tell whether the files were written."""
    files, errors = [], report.errors()
    try:
        files = write()
    except OSError as error:  # The results are still worth printing.
        errors.append(describe(error))
    if options.json:
        print(json.dumps(report.json() | {"errors": errors, "files": list(map(str, files))}, indent=2))
    else:
        print(report.text())
        if files:
            print(one_line(f"Wrote {', '.join(file.name for file in files)} in {options.output}"))
    sys.stdout.flush()
    for line in errors:
        complain(line)
    return bool(files)


def execute(parser: Parser, job: Callable[[argparse.Namespace, Any], int], arguments: Sequence[str] | None) -> int:
    """Run `job(options, comm)`, on rank 0 alone under mpiexec, and give the exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")

    def fail(message: str, code: int) -> int:
        complain(message)
        if "--json" in arguments:
            print(json.dumps({"errors": [message]}))
        return code

    def guarded() -> int:
        try:
            return job(parser.parse_intermixed_args(arguments), comm)
        except BrokenPipeError:  # The reader, such as `head`, has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILURE
        except InputError as error:
            return fail(describe(error), BAD_INPUT)
        except (OSError, MemoryError) as error:
            return fail(describe(error), FAILURE)

    comm = world()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"warning: {one_line(message)}", file=sys.stderr)
        try:
            return lead(comm, guarded)
        except KeyboardInterrupt:
            complain("interrupted")
            if comm is not None:
                comm.Abort(INTERRUPTED)
            return INTERRUPTED
