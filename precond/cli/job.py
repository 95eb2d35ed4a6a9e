"""What the subcommands share: their files, their clock and their ranks."""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import fields
from typing import Any

import scipy.sparse as sp

from ..errors import InputError
from ..files import Limits, read_matrix
from ..files.assemble import Stored
from ..files.write import write_result
from ..parallel.collectives import agreed
from .console import Console


def explained(error: InputError) -> str:
    return str(error) + (" (A's indices count from 0)" if "A[" in str(error) else "")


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

    def read_matrix(self) -> sp.csr_array:
        return self.read(read_matrix, self.options.file, name=self.options.name)

    def write(self, result: Stored) -> None:
        path = self.options.output
        try:
            with self.timed("write"), self.console.phase(f"writing {path}"):
                write_result(path, result)
        except OSError as error:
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
