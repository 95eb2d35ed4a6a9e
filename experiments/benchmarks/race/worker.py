"""A contender's server: tasks come as lines of JSON, and results go back the same way.

It loads NumPy, SciPy and the system, and forks a new process for each attempt. Unless it serves cold runs, it imports
the contender's library beforehand. MPI ranks cannot fork, so they make their attempts themselves.
"""

import gc
import importlib
import json
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from experiments.benchmarks.race.attempt import Contender, Run, Task, attempt, stored, warm_up
from experiments.benchmarks.race.contenders import CONTENDERS


def _greeting(contender: Contender) -> Run:
    """The warm-up leaves the library's files and bytecode cached, as they are after an installation."""
    try:
        importlib.import_module(contender.module)
    except ImportError as error:
        return {"missing": str(error)}
    with suppress(Exception):  # The first attempt will report it.
        warm_up(contender, 1)
    library = contender.module.split(".")[0]
    return {"version": f"{library} {getattr(sys.modules[library], '__version__', '')}".strip()}


def _attempt(contender: Contender, task: Task, threads: int) -> Run:
    if task.threads < threads:  # It shares the cores with another.
        importlib.import_module("threadpoolctl").threadpool_limits(task.threads)
    return attempt(contender, task)


def _in_child(job: Callable[[], Run], say: Callable[[Run], None]) -> None:
    gc.freeze()  # A collection would make the child copy all of the server's pages.
    if (child := os.fork()) == 0:
        try:
            say(job())
            os._exit(0)
        finally:
            os._exit(1)
    if code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
        say({"outcome": "stopped"} if code == -signal.SIGALRM else {"outcome": "failed", "reason": f"{code=}"})


def _serve_by_forking(say: Callable[[Run], None], threads: int, is_cold: bool) -> None:
    for line in sys.stdin:
        name, task = json.loads(line)
        contender = CONTENDERS[name]
        if not is_cold:
            with suppress(ImportError):
                importlib.import_module(contender.module)
        if task is None:
            _in_child(partial(_greeting, contender), say)
            continue
        task = Task(*task)
        with suppress(FileNotFoundError):  # A sequence has no files.
            stored(task.source, task.columns)
        _in_child(partial(_attempt, contender, task, threads), say)


def _serve_on_ranks(say: Callable[[Run], None], ranks: int) -> None:
    from mpi4py.MPI import COMM_WORLD as comm

    while line := comm.bcast(sys.stdin.readline() if comm.rank == 0 else None):
        name, task = json.loads(line)
        if comm.size != ranks:
            reply = {"missing": f"mpiexec -n {ranks} gave a world of {comm.size}; use that of mpi4py's MPI"}
        else:
            reply = _greeting(CONTENDERS[name]) if task is None else attempt(CONTENDERS[name], Task(*task))
        if comm.rank == 0:
            say(reply)


def main(mode: str, threads: str) -> None:
    # What libraries print must not be taken for a result.
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    warnings.simplefilter("ignore")

    def say(reply: Run) -> None:
        print(json.dumps(reply), file=channel, flush=True)

    if mode == "ranks":
        _serve_on_ranks(say, int(threads))
    else:
        _serve_by_forking(say, int(threads), mode == "cold")


if __name__ == "__main__":
    main(*sys.argv[1:])
