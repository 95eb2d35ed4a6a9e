"""A command's arguments, its errors in one line, and its exit code."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from ...cli.console import FAILURE, one_line
from ...errors import InputError
from ..faults import describe, exit_code
from ..typesetting.layout import paragraph


def bounded(kind: type, wanted: str, accept: Callable[[Any], bool]) -> Callable[[str], Any]:
    """A type for argparse, so that a bad number is refused before any work."""

    def convert(text: str) -> Any:
        try:
            if accept(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return convert


count = bounded(int, "a whole number of at least 1", lambda value: value >= 1)


class Parser(argparse.ArgumentParser):
    """The arguments of `python -m MODULE`. With a default `output` folder, they include --output."""

    def __init__(self, module: str, description: str | None, epilog: str = "", output: str = "") -> None:
        script, formatter = Path(sys.argv[0]).name, argparse.RawDescriptionHelpFormatter
        name = script if script.startswith("precond-") else f"python -m {module}"
        super().__init__(name, None, description, epilog or None, formatter_class=formatter, allow_abbrev=False)
        if output:
            self.option("-o --output", Path, output, "the folder for the results", metavar="DIR")

    def option(self, flags: str, kind: Any, default: Any, text: str, **more: Any) -> argparse.Action:
        """Add an option whose help gives its default. It takes several values if that is a list."""
        if isinstance(default, list):
            more.setdefault("nargs", "+")
        text += "" if default is None else f" (default: {spell(default)})"
        return self.add_argument(*flags.split(), type=kind, default=default, help=text, **more)

    def switch(self, flag: str, text: str) -> None:
        self.add_argument(flag, action="store_true", help=text)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see --help")

    def options(self, argv: Sequence[str] | None) -> argparse.Namespace:
        return self.parse_intermixed_args(argv)

    def run(self, job: Callable[[argparse.Namespace], int], argv: Sequence[str] | None) -> int:
        """Parse the command line, do the job, and give the exit code."""
        try:
            return job(self.options(argv))
        except (Exception, KeyboardInterrupt) as error:
            return fail(error)


def spell(value: Any) -> str:
    """A value as it is typed on the command line."""
    return " ".join(map(str, value)) if isinstance(value, list) else str(value)


def fail(error: BaseException) -> int:
    """Report an error in one line, and give its exit code. PRECOND_TRACEBACK=1 adds the traceback."""
    if isinstance(error, BrokenPipeError):  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILURE
    if os.environ.get("PRECOND_TRACEBACK"):
        sys.excepthook(type(error), error, error.__traceback__)
    complain(describe(error))
    return exit_code(error)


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
        print(paragraph(text), end="\n\n", file=sys.stderr)


def complain(message: str) -> None:
    """Print an error in one line."""
    print(f"error: {one_line(message)}", file=sys.stderr)
