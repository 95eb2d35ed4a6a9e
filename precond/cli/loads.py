"""The vectors of `precond solve`: its right-hand sides and its rigid-body modes."""

import numpy as np

from ..errors import FileFormatError, InputError, warn
from ..files import Model, read_vector
from ..files.assemble import Array
from ..files.choose import ALL, listed
from .console import count
from .job import Job


def _fitted(vectors: Array, path: str, n: int) -> Array:
    if len(vectors) != n:
        hint = "; if its first line is a heading, make that a word" if len(vectors) == n + 1 else ""
        hint = "; transpose it, so that each vector is a column" if vectors.shape[1:] == (n,) else hint
        raise InputError(f"{path} has {count(len(vectors), 'row')}, but the matrix has {n:,}{hint}")
    return vectors


def _without_a_file(job: Job, model: Model) -> tuple[Array, str | None]:
    path = job.options.file
    if model.load is not None:
        try:
            with job.timed("read"):
                return model.load(), path
        except FileFormatError as error:
            warn(f"b is all ones, since the load stored with the matrix cannot be read: {error}")
    elif model.vectors:
        warn(f"b is all ones, but {path} also holds {listed(model.vectors)}; to solve for that, add --rhs {path}")
    return np.ones(model.A.shape[0]), None


def right_hand_side(job: Job, model: Model) -> tuple[Array, str | None]:
    """b, and the file that it comes from, unless it is all ones."""
    options, A = job.options, model.A
    if options.rhs is None:
        b, path = _without_a_file(job, model)
    else:
        path = options.rhs
        choices = {
            "name": options.rhs_name,
            "layout": options.rhs_layout,
            **job.given("column", "decimal", "precision"),
        }
        b = job.read(read_vector, path, like=model, **choices)
    if path is None:
        return b, None
    if b.shape == A.shape and np.array_equal(b, A.toarray()):
        raise InputError(f"{path} gives the matrix itself as b; give the load's file, or its name with --rhs-name")
    if not _fitted(b, path, A.shape[0]).any():
        warn(f"{path} holds only zeros for b, so x is zero")
    return b, path


def modes(job: Job, n: int) -> Array | None:
    path = job.options.modes
    if path is None:
        return None
    B = _fitted(
        job.read(read_vector, path, name=job.options.modes_name, column=ALL, **job.given("decimal", "precision")),
        path,
        n,
    )
    if not (filled := B.reshape(n, -1).any(axis=0)).all():
        raise InputError(f"{path}: mode {np.argmin(filled) + 1} is zero; leave it out")
    return B
