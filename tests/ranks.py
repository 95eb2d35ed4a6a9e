"""Real MPI ranks that stay up and run the tests' functions, so that each case costs no launch.

Jobs and results are files. A waiting rank sleeps, where MPI would spin on a core that others need.
"""

import importlib
import itertools
import os
import pickle
import runpy
import subprocess
import sys
import time
import traceback
from functools import cache

from experiments.harness.launcher import mpiexec_command
from precond.files.atomic import atomic_path
from tests.support import ROOT

PATIENCE = 120  # seconds


def _write(path, value):
    with atomic_path(path) as temporary, open(temporary, "wb") as stream:
        pickle.dump(value, stream)


def _read(path, alive=lambda: True):
    deadline = time.monotonic() + PATIENCE
    while not os.path.exists(path):
        if time.monotonic() > deadline or not alive():
            raise TimeoutError(f"no {os.path.basename(path)}: a rank hangs or has died")
        time.sleep(0.002)
    with open(path, "rb") as stream:
        return pickle.load(stream)


class Ranks:
    """Four ranks. They all import the modules, as PETSc needs even if a job is for fewer."""

    def __init__(self, folder, *modules, launcher=None):
        self.folder, self.modules, self.launcher, self.jobs, self.process = folder, modules, launcher, 0, None

    def outcomes(self, function, arguments, /, **options):
        """What function(comm, arguments[rank], **options) returns or raises on each of len(arguments) ranks."""
        if self.process is None:
            launcher = self.launcher or mpiexec_command(4)
            command = [*launcher, "-m", "tests.ranks", str(self.folder), str(self.jobs + 1), *self.modules]
            self.process = subprocess.Popen(command, cwd=ROOT, stdin=subprocess.DEVNULL)
        self.jobs += 1
        _write(self.folder / f"job-{self.jobs}", (function.__code__.co_filename, function.__name__, arguments, options))
        paths = [self.folder / f"result-{self.jobs}-{rank}" for rank in range(len(arguments))]
        try:
            return [_read(path, lambda: self.process.poll() is None) for path in paths]
        except BaseException:
            self.process.terminate()
            self.process.wait()
            self.process = None
            raise

    def run(self, function, arguments, /, **options):
        """The same, but an error on a rank is raised here."""
        results = self.outcomes(function, arguments, **options)
        for result in results:
            if isinstance(result, BaseException):
                raise result
        return results

    def close(self):
        if self.process is not None:
            _write(self.folder / f"job-{self.jobs + 1}", None)
            assert self.process.wait(PATIENCE) == 0


def serve(folder, first_job, *modules):
    from mpi4py import MPI

    for module in modules:
        importlib.import_module(module)
    world, load, parent = MPI.COMM_WORLD, cache(runpy.run_path), os.getppid()
    comms = {size: world.Split(int(world.rank < size)) for size in range(1, world.size + 1)}
    for number in itertools.count(int(first_job)):
        while not os.path.exists(f"{folder}/job-{number}"):
            if os.getppid() != parent or not os.path.isdir(folder):
                return
            time.sleep(0.002)
        job = _read(f"{folder}/job-{number}")
        if job is None:
            return
        path, name, arguments, options = job
        if world.rank < len(arguments):
            try:
                result = load(path)[name](comms[len(arguments)], arguments[world.rank], **options)
            except Exception as error:
                error.add_note(traceback.format_exc())
                # Unpickling PETSc's own error would start MPI in the tests' process.
                result = RuntimeError(*error.__notes__) if "petsc4py" in type(error).__module__ else error
            _write(f"{folder}/result-{number}-{world.rank}", result)


if __name__ == "__main__":
    serve(*sys.argv[1:])
