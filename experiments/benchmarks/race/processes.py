"""The contenders' servers, as the race sees them."""

import atexit
import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from experiments.benchmarks.page import ROOT
from experiments.benchmarks.race import releases
from experiments.benchmarks.race.attempt import Run, Task
from experiments.benchmarks.race.contenders import CONTENDERS
from experiments.benchmarks.race.petsc import on_ranks
from experiments.harness.command import notify
from experiments.harness.launcher import mpiexec_command


def _python(name: str) -> str:
    """Debian's PETSc needs its own NumPy and MPI, so it has an environment of its own."""
    own = os.environ.get("PRECOND_PETSC_PYTHON") or str(ROOT / ".venv-petsc/bin/python")
    return own if CONTENDERS[name].module.startswith("petsc4py") and os.path.exists(own) else sys.executable


def _environment(threads: int) -> dict[str, str]:
    """The threads, and whatever shortens a peer's import: Open MPI starts no daemon, and pypardiso need not search."""
    counts = {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "OPENBLAS", "MKL", "RAYON")}
    library = next(Path(sys.prefix, "lib").glob("libmkl_rt.so*"), None)
    mkl = {"PYPARDISO_MKL_RT": str(library)} if library else {}
    open_mpi = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_odls_base_sigkill_timeout": "0"}
    open_mpi["OMPI_MCA_pml"] = "ob1"  # It need not look for a network either.
    return mkl | open_mpi | os.environ | counts | {"PYTHONDONTWRITEBYTECODE": ""}


class _Server:
    def __init__(self, name: str, commit: str, mode: str, threads: int) -> None:
        python = mpiexec_command(threads) if mode == "ranks" else [_python(name)]
        self.errors = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self.process = subprocess.Popen(
            [*python, "-m", "experiments.benchmarks.race.worker", mode, str(threads)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.errors,
            cwd=ROOT,
            env=_environment(1 if mode == "ranks" else threads) | releases.environment(commit),
            text=True,
            start_new_session=True,
        )

    def ask(self, name: str, task: Task | None) -> Run | None:
        """None if the server has ended."""
        print(json.dumps([name, task]), file=self.process.stdin, flush=True)
        return next((json.loads(line) for line in self.process.stdout or () if line.startswith("{")), None)

    def end(self) -> str:
        """What it last said on its standard error."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGTERM)
        self.process.communicate()
        with self.errors:
            self.errors.seek(0)
            return " ".join(self.errors.read().split())[-800:]


class Processes:
    """Starts a server at its first task, and keeps it for later contests. `threads` counts ranks too."""

    def __init__(self, threads: int, cold: bool = False) -> None:
        self.threads, self.cold = threads, cold
        self._servers: dict[str, _Server] = {}
        self._greetings: dict[str, Run] = {}  # the version, or what is missing

    def close(self) -> None:
        while self._servers:
            self._servers.popitem()[1].end()

    def has(self, name: str) -> bool:
        """Whether the contender is installed. It then stands ready."""
        if name not in self._greetings:
            self._greetings[name] = self._ask(name, None)
            if reason := self._greetings[name].get("missing"):
                notify(f"{name} is left out: {reason}. `make benchmark-peers` installs every peer.")
        return "missing" not in self._greetings[name]

    def run(self, name: str, task: Task) -> Run:
        return self._greetings[name] | self._ask(name, task)

    def _ask(self, name: str, task: Task | None) -> Run:
        contender, commit = releases.split_name(name)
        mode = "ranks" if CONTENDERS[contender].trial is on_ranks else "cold" if self.cold else "warm"
        if (key := mode + commit if mode == "ranks" else name) not in self._servers:
            self._servers[key] = _Server(contender, commit, mode, self.threads)
        if (reply := self._servers[key].ask(contender, task)) is not None:
            return reply
        said = self._servers.pop(key).end()
        if task is None or mode != "ranks":
            raise ChildProcessError(f"the process of {name} has ended: {said}")
        is_alarm = "signal 14" in said or "Alarm" in said
        return {"outcome": "stopped"} if is_alarm else {"outcome": "failed", "reason": said[-200:]}


@cache
def processes_for(threads: int, cold: bool) -> Processes:
    atexit.register((processes := Processes(threads, cold)).close)
    return processes
