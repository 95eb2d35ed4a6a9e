"""What the subcommands share: their files, their clock and their ranks."""

import platform
import re
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import fields
from typing import Any

import scipy.sparse as sp

from ..errors import InputError
from ..files import Limits, Model, read_model
from ..files.assemble import Stored
from ..files.read import STANDARD_STREAM
from ..files.write import write_result
from ..parallel.collectives import agreed
from ..parallel.resources import job_cores
from ..system import use_cores
from .console import Console, discard_output


def explained(error: InputError) -> str:
    """The library's message, for a user who has a file and flags."""
    text = re.sub(r"mirror it with A \+ .*", "mirror it with --mirror", str(error))
    return text + (" (A's indices count from 0)" if "A[" in text else "")


class Job:
    def __init__(self, options: Namespace, console: Console, comm: Any) -> None:
        self.options, self.console, self.comm = options, console, comm
        self.leads = comm is None or comm.rank == 0
        self.ranks = 1 if comm is None else int(comm.size)
        self.seconds: dict[str, float] = {}

    def given(self, *names: str) -> dict[str, Any]:
        """The options that the user set; the library has the defaults for the rest."""
        return {name: getattr(self.options, name) for name in names if getattr(self.options, name) is not None}

    def together(self) -> AbstractContextManager[None]:
        return agreed(self.comm)

    def lend_cores(self) -> None:
        """Collective. A launcher may bind rank 0 to one core, but it iterates while its node's other ranks sleep."""
        if self.comm is not None:
            ranks = self.comm.gather((platform.node(), job_cores()))
            if self.leads:
                use_cores(set().union(*(cores for node, cores in ranks if node == ranks[0][0])))

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    @contextmanager
    def about_matrix(self) -> Iterator[None]:
        """The library calls the matrix A; the user knows it as a file, whose indices count from 1."""
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.options.file}: {explained(error)}") from error

    def read(self, reader: Callable[..., Any], path: str, **choices: Any) -> Any:
        limits = self.given(*(field.name for field in fields(Limits)))
        try:
            with self.timed("read"), self.console.phase(f"reading {path}"):
                return reader(path, **choices, **limits)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from error

    def read_model(self) -> Model:
        choices = self.given("name", "layout", "mirror", "precision")
        return self.read(read_model, self.options.file, **choices, decimal=self.options.matrix_decimal)

    def read_matrix(self) -> sp.csr_array:
        return self.read_model().A

    def write(self, result: Stored) -> None:
        path = self.options.output
        shown = nullcontext() if path == STANDARD_STREAM else self.console.phase(f"writing {path}")
        try:
            with self.timed("write"), shown:
                write_result(path, result)
        except OSError as error:
            if path == STANDARD_STREAM:
                discard_output()
                raise type(error)(f"cannot write to standard output: {error.strerror or error}") from error
            raise OSError(f"cannot write {path}: {error.strerror or error}; it is unchanged") from error

    def matrix_line(self, A: sp.csr_array) -> str:
        kind = "complex" if A.dtype.kind == "c" else "real"
        return f"{self.options.file}: {A.shape[0]:,} x {A.shape[1]:,}, {kind}, {A.count_nonzero():,} non-zeros"

    def time_line(self) -> str:
        phases = ", ".join(f"{name} {seconds:.3g} s" for name, seconds in self.seconds.items())
        return phases + (f", on {self.ranks} ranks" if self.ranks > 1 else "")

    def common_fields(self, A: sp.csr_array) -> dict[str, Any]:
        return {"file": self.options.file, "n": A.shape[0], "nnz": int(A.count_nonzero())}

    def closing_fields(self) -> dict[str, Any]:
        return {"output": self.options.output, "ranks": self.ranks, "seconds": self.seconds}
