"""A contender's process: tasks come as lines of JSON, and results go back the same way.

The process imports the contender's library and forks. The child warms up and serves until an alarm ends it.
A new child is then ready at once, since the imports are done.
"""

import importlib
import json
import os
import signal
import sys
import time
import warnings
from typing import Any, TextIO

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.race.attempt import Task, attempt_stored
from experiments.benchmarks.race.contenders import CONTENDERS, Contender
from experiments.benchmarks.systems.parts import System, laplacian


def _say(channel: TextIO, message: dict[str, Any]) -> None:
    print(json.dumps(message), file=channel, flush=True)


def _wait_for_idle_threads() -> None:
    """BLAS and OpenMP threads spin for a while after their work, and would slow the next contender."""
    for _ in range(100):
        before = time.process_time()
        time.sleep(0.01)
        if time.process_time() - before < 0.002:
            return


def _serve(contender: Contender, channel: TextIO, threads: int) -> None:
    A = sp.csr_array(laplacian((12, 12, 12)) + 0.01 * sp.eye_array(12**3))
    system = System(A, np.cos(np.arange(12**3)))
    contender.prepare(A, None, threads)()(system.b)
    for line in sys.stdin:
        result = attempt_stored(contender, Task(*json.loads(line)))
        _wait_for_idle_threads()
        _say(channel, result)


def main(name: str, threads: str) -> None:
    # What libraries print must not be taken for a result.
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    warnings.simplefilter("ignore")
    contender = CONTENDERS[name]
    try:
        importlib.import_module(contender.module)
    except ImportError as error:
        _say(channel, {"missing": str(error)})
        return
    library = contender.module.split(".")[0]
    _say(channel, {"version": f"{library} {sys.modules[library].__version__}"})
    while True:
        if (child := os.fork()) == 0:
            _serve(contender, channel, int(threads))
            os._exit(0)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code in (0, 1):  # The tasks have ended, or the warm-up has failed.
            return
        _say(
            channel, {"outcome": "stopped"} if code == -signal.SIGALRM else {"outcome": "failed", "reason": f"{code=}"}
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
