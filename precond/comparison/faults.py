"""Errors in one line, with the exit codes of the `precond` command."""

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


def exit_code(error: BaseException) -> int:
    """Tell whether the size, the input or something else is at fault."""
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    if isinstance(error, MemoryError):
        return TOO_LARGE
    return BAD_INPUT if isinstance(error, InputError) else FAILURE
