"""Saving a preconditioner and loading it later. The format is described in docs/saving.md."""

import os
from typing import Any

from ..inputs import check_choice, check_integer, check_workers
from . import archive
from .base import Preconditioner
from .direct import DirectPreconditioner
from .incomplete import IncompleteCholeskyPreconditioner
from .jacobi import JacobiPreconditioner
from .multilevel import MultilevelPreconditioner
from .submatrix import SubmatrixPreconditioner

KINDS: tuple[type[Preconditioner], ...] = (
    JacobiPreconditioner,
    SubmatrixPreconditioner,
    IncompleteCholeskyPreconditioner,
    MultilevelPreconditioner,
    DirectPreconditioner,
)


def save(path: str | os.PathLike[str], M: Any) -> None:
    """Write one of this library's preconditioners, atomically, to exactly this path."""
    if not isinstance(M, Preconditioner):
        raise TypeError(f"save(path, M) takes one of precond's preconditioners as M, not {type(M).__name__}")
    M.save(path)


def load(path: str | os.PathLike[str], workers: int | None = None) -> Any:
    """Read a saved preconditioner. It acts as the original did, bit for bit, and no code in the file is run."""
    workers = check_workers(workers)
    with archive.reading(path) as file:
        kind = {kind.kind: kind for kind in KINDS}[file.header["kind"]]
        M = kind.restore(file, check_integer(file.header["n"], "n", 1), workers)
        if (chosen_by := file.header.get("chosen_by", kind.chosen_by)) is not None:
            check_choice(chosen_by, "chosen_by", ("auto", "iterative"))
        M.chosen_by = chosen_by
        return M
