"""Ctrl-C while the `precond` command is still importing, before `cli.main` can catch it.

Python imports the package before any of the command's code, so the package imports this module first.
A program that imports the library is left alone.
"""

import os
import signal
import sys
import threading

INTERRUPTED = 130


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still looking for the module, whose name comes just before its arguments.
        return sys.orig_argv[-len(sys.argv)] in ("precond", "-mprecond")
    return os.path.basename(program).lower() in ("precond", "precond.exe")


def _end(*_: object) -> None:
    # An exception could be swallowed or renamed by the extension module that is loading. There is nothing to save yet.
    if "--json" in sys.argv:
        os.write(1, b'{"warnings": [], "error": "interrupted", "exit_code": %d}\n' % INTERRUPTED)
    os.write(2, b"precond: error: interrupted\n")
    os._exit(INTERRUPTED)


def finish() -> None:
    """From here on, Ctrl-C raises KeyboardInterrupt again."""
    if signal.getsignal(signal.SIGINT) is _end:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if (
    _is_the_command()
    and threading.current_thread() is threading.main_thread()
    and signal.getsignal(signal.SIGINT) is signal.default_int_handler
):
    signal.signal(signal.SIGINT, _end)
