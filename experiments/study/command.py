"""What the table and the compare command share: options, errors in one line, and exit codes."""

import argparse
import json
import os
import sys
import tempfile
import textwrap
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from experiments.study.faults import describe, exit_code
from experiments.study.ranks import lead
from experiments.study.report import Report
from precond.cli.console import FAILURE, INTERRUPTED, one_line
from precond.errors import InputError
from precond.mpi.launch import world


class Parser(argparse.ArgumentParser):
    """A parser with the common options, whose errors take one line."""

    def __init__(self, module: str, description: str, epilog: str, output: str) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(
            f"python -m {module}", None, description, epilog, formatter_class=formatter, allow_abbrev=False
        )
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
            print(one_line(f"Wrote {', '.join(file.name for file in files)} in {options.output}"))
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

    def fail(message: str, code: int) -> int:
        complain(message)
        if "--json" in arguments:
            print(json.dumps(_status([message], code)), flush=True)
        return code

    def guarded() -> int:
        try:
            return job(parser.parse_intermixed_args(arguments), comm)
        except BrokenPipeError:  # The reader, such as `head`, has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILURE
        except Exception as error:
            if os.environ.get("PRECOND_TRACEBACK"):
                sys.excepthook(type(error), error, error.__traceback__)
            return fail(describe(error), exit_code(error))

    comm = world()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"warning: {one_line(message)}", file=sys.stderr)
        try:
            return lead(comm, guarded)
        except KeyboardInterrupt:
            if comm is None or comm.rank == 0:
                fail("interrupted", INTERRUPTED)
            else:
                time.sleep(2)  # for rank 0 to say it
            if comm is not None:
                os._exit(INTERRUPTED)  # Finalising MPI could wait for ever; the launcher ends the others.
            return INTERRUPTED
