"""From the arguments to the exit code, on one process or on the ranks of mpiexec."""

import os
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from io import StringIO
from typing import Any

from ..errors import InputError
from ..files.read import STANDARD_STREAM
from ..kernels.library import KernelError
from ..parallel.launch import world
from . import console as codes
from .arguments import make_parser
from .console import Console, Report, discard_output
from .job import Job

_PATIENCE = 20.0  # seconds that a failed rank waits for the others to fail too


def _failure(error: BaseException) -> Report:
    if isinstance(error, KeyboardInterrupt):
        return Report(code=codes.INTERRUPTED, error="interrupted")
    if isinstance(error, BrokenPipeError):  # a reader such as `head` has seen enough
        return Report(code=codes.FAILURE)
    if isinstance(error, MemoryError):
        return Report(code=codes.TOO_LARGE, error=str(error) or "there is not enough memory")
    if isinstance(error, InputError | KernelError):
        return Report(code=codes.BAD_INPUT, error=str(error))
    if isinstance(error, OSError):
        return Report(code=codes.FAILURE, error=str(error))
    message = f"unexpected {type(error).__name__}: {error}; set PRECOND_TRACEBACK=1 to see where"
    return Report(code=codes.FAILURE, error=message)


def _run(arguments: Sequence[str], console: Console, comm: Any) -> Report | None:
    try:
        with redirect_stdout(sys.stdout if console.speaks else StringIO()):
            options = make_parser().parse_args(arguments)
    except SystemExit:  # after --help or --version
        return None
    console.progress = sys.stderr.isatty() if options.progress is None else options.progress
    console.result_is_piped = getattr(options, "output", None) == STANDARD_STREAM
    with warnings.catch_warnings():
        warnings.showwarning = console.warn
        return options.run(Job(options, console, comm))


def _world(arguments: Sequence[str]) -> Any:
    try:
        return world()
    except InputError:
        if {"-h", "--help", "--version"}.isdisjoint(arguments):
            raise
        return None


def _common_code(comm: Any, code: int) -> int:
    """Wait for all ranks, asleep: a blocking call would spin on the cores that rank 0 is solving on."""
    arrival, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not arrival.Test():
        if code != codes.SUCCESS and time.monotonic() > deadline:
            comm.Abort(code)
        time.sleep(0.005)
    return int(comm.allreduce(code, max))


def _end_all_ranks_on_interrupt(console: Console) -> None:
    def end(*_: Any) -> None:
        # Unwinding could wait for ever in a collective call. The launcher ends the other ranks.
        console.finish(_failure(KeyboardInterrupt()))
        time.sleep(0 if console.speaks else 0.5)
        os._exit(codes.INTERRUPTED)

    signal.signal(signal.SIGINT, end)


def execute(arguments: list[str]) -> int:
    """Run the command, report on it, and return its exit code."""
    console, comm = Console(speaks=True, as_json="--json" in arguments), None
    try:
        if (comm := _world(arguments)) is not None:
            console.speaks = comm.rank == 0
            _end_all_ranks_on_interrupt(console)
        report = _run(arguments, console, comm)
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("PRECOND_TRACEBACK"):
            sys.excepthook(type(error), error, error.__traceback__)
        report = _failure(error)

    code = codes.SUCCESS if report is None else report.code
    try:
        if report is not None:
            console.finish(report)
    except OSError as error:
        discard_output()
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has seen enough
            Console(True, False).finish(Report(error=f"cannot print the report: {error.strerror}"))
        code = code or codes.FAILURE
    return code if comm is None else _common_code(comm, code)
