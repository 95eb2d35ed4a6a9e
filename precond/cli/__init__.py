"""The `precond` command."""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

__all__ = ["main"]

INTERRUPTED = 130


def _end(*_: object) -> None:
    if "--json" in sys.argv:
        os.write(1, b'{"warnings": [], "error": "interrupted", "exit_code": %d}\n' % INTERRUPTED)
    os.write(2, b"precond: error: interrupted\n")
    os._exit(INTERRUPTED)


@contextmanager
def _ending_on_interrupt(wanted: bool) -> Iterator[None]:
    """For imports: an extension module that is loading may swallow or rename a KeyboardInterrupt."""
    wanted &= threading.current_thread() is threading.main_thread()
    wanted &= signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if wanted:
        signal.signal(signal.SIGINT, _end)
    try:
        yield
    finally:
        if wanted:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `precond` command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        The exit code, which `precond --help` explains.
    """
    with _ending_on_interrupt(argv is None):
        from .run import execute
    return execute(sys.argv[1:] if argv is None else list(argv))
