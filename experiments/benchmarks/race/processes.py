"""The contenders' processes, as the race sees them."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any

from experiments.benchmarks.page import ROOT
from experiments.benchmarks.race.attempt import Task
from experiments.benchmarks.race.contenders import CONTENDERS
from experiments.harness.command import notify


def _python(name: str) -> str:
    """Debian's PETSc needs its own NumPy and MPI, so it has an environment of its own."""
    own = os.environ.get("PRECOND_PETSC_PYTHON") or str(ROOT / ".venv-petsc/bin/python")
    return own if CONTENDERS[name].module.startswith("petsc4py") and os.path.exists(own) else sys.executable


class Processes:
    """Starts each contender's process at its first task, and ends them all on leaving a `with` block."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._started: dict[str, subprocess.Popen[str]] = {}
        self._greetings: dict[str, dict[str, Any]] = {}  # the version, or what is missing

    def __enter__(self) -> "Processes":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._started.values():
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()

    def has(self, name: str) -> bool:
        """Whether the contender is installed. It then stands ready."""
        if name not in self._started:
            counts = {f"{library}_NUM_THREADS": str(self.threads) for library in ("OMP", "OPENBLAS", "MKL", "RAYON")}
            self._started[name] = subprocess.Popen(
                [_python(name), "-m", "experiments.benchmarks.race.worker", name, str(self.threads)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd=ROOT,
                env=os.environ | counts | {"OMPI_MCA_ess_singleton_isolated": "1"},
                text=True,
                process_group=0,
            )
            self._greetings[name] = self._reply(name)
            if reason := self._greetings[name].get("missing"):
                notify(f"{name} is left out: {reason}. `make benchmark-peers` installs every peer.")
        return "missing" not in self._greetings[name]

    def run(self, name: str, task: Task) -> dict[str, Any]:
        print(json.dumps(task), file=self._started[name].stdin, flush=True)
        return self._reply(name) | self._greetings[name]

    def _reply(self, name: str) -> dict[str, Any]:
        replies = self._started[name].stdout
        if replies is None or not (line := replies.readline()):
            raise ChildProcessError(f"the process of {name} has ended; its message is above")
        return json.loads(line)
