"""Errors in one line, with the exit codes of the `precond` command."""

import sys
import sysconfig
import traceback
from pathlib import Path

from ..cli.console import BAD_INPUT, FAILURE, INTERRUPTED, TOO_LARGE, one_line
from ..errors import InputError


def describe(error: BaseException) -> str:
    """Put an error in one line."""
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, OSError) and error.strerror:
        return one_line(f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
    text = one_line(" ".join(str(error).split()))
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


def location(error: BaseException) -> str:
    """Say where in the user's own code an error arose, as in " (mine.py, line 8, in apply)". Empty if it did not.

    That is the innermost call in a file that is not an installed package, or in the file that precond itself called.
    """
    package = Path(__file__).parents[1]
    installed = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    frames = [f for f in traceback.extract_tb(error.__traceback__) if not Path(f.filename).is_relative_to(package)]
    frames = [frame for frame in frames if not frame.filename.startswith("<frozen")]

    def is_own(file: Path) -> bool:
        return file.is_absolute() and file.suffix == ".py" and not any(map(file.is_relative_to, installed))

    own = [frame for frame in frames if frame.filename == frames[0].filename or is_own(Path(frame.filename))]
    return f" ({_source_name(own[-1].filename)}, line {own[-1].lineno}, in {own[-1].name})" if own else ""


def _source_name(file: str) -> str:
    """A file's name without its folder, which has no place in a paper's tables; in a notebook, the cell's."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    cell = shell and shell.compile.format_code_name(file)
    return " ".join(cell) if cell else Path(file).name


def exit_code(error: BaseException) -> int:
    """Tell whether the size, the input or something else is at fault."""
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    if isinstance(error, MemoryError):
        return TOO_LARGE
    return BAD_INPUT if isinstance(error, InputError) else FAILURE
