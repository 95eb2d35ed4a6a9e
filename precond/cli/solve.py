"""`precond solve`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

import precond

from ..errors import InputError, warn
from ..files import read_vector
from ..files.assemble import Array
from ..files.write import check_output
from .console import NOT_CONVERGED, Report, count
from .job import Job

_SHAPING = ("blocksize", "scale", "drop_tol", "max_size")
# For each method: what makes it, and the options that it takes.
METHODS: dict[str, tuple[dict[str, str], tuple[str, ...]]] = {
    "auto": ({}, ()),
    "submatrix": ({"method": "root"}, ("pattern", *_SHAPING)),
    "cholesky": ({"method": "cholesky"}, ("pattern", *_SHAPING)),
    "adaptive": ({"method": "cholesky", "pattern": "adaptive"}, ("strength", "scale", "drop_tol", "max_size")),
    "multilevel": ({}, ("strength", "blocksize")),
}


def _check_options(job: Job) -> None:
    options = job.options
    for name in job.given("pattern", "strength", *_SHAPING):
        if name not in METHODS[options.method][1]:
            takers = " or ".join(method for method, (_, taken) in METHODS.items() if name in taken)
            raise InputError(f"--{name.replace('_', '-')} needs --method {takers}")
    if options.rhs is None and (stray := job.given("rhs_name", "column", "decimal")):
        raise InputError(f"--{next(iter(stray)).replace('_', '-')} needs --rhs FILE")
    if options.output is not None:
        check_output(options.output, True, (options.file, options.rhs))


def _right_hand_side(job: Job, A: sp.csr_array) -> Array:
    path, n = job.options.rhs, A.shape[0]
    if path is None:
        return np.ones(n)
    b = job.read(read_vector, path, name=job.options.rhs_name, **job.given("column", "decimal"))
    if len(b) != n:
        hint = "; if its first line is a heading, make that a word" if b.shape == (n + 1,) else ""
        hint = "; transpose it, so that each right-hand side is a column" if b.shape[1:] == (n,) else hint
        raise InputError(f"{path} has {count(len(b), 'row')}, but the matrix has {n:,}{hint}")
    if not b.any():
        warn(f"{path} holds only zeros, so x is zero")
    return b


def _set_up(job: Job, method: str, A: sp.csr_array | None) -> Any:
    fixed, taken = METHODS[method]
    settings: dict[str, Any] = fixed | job.given(*taken, "workers")
    if method != "multilevel":
        return precond.SubmatrixPreconditioner(A, **settings, comm=job.comm, progress=job.console.progress)
    if not job.leads:
        return None
    if job.ranks > 1:
        warn("the multilevel method runs on rank 0 alone; the other ranks wait")
    with job.console.phase("building the levels"):
        return precond.MultilevelPreconditioner(A, **settings)


def solve(job: Job) -> Report:
    options, A, M = job.options, None, None
    with job.together():
        if job.leads:
            _check_options(job)
            A = job.read_matrix()
            b = _right_hand_side(job, A)
    # The automatic choice is made while iterating, which only rank 0 does.
    method = "adaptive" if options.method == "auto" and job.ranks > 1 else options.method
    with job.about_matrix():
        if method != "auto":
            with job.timed("setup"):
                M = _set_up(job, method, A)
        if A is None:
            return Report()
        with job.timed("solve"), job.console.phase("solving", "iterations") as callback:
            result = precond.solve(A, b, M, callback=callback, **job.given("rtol", "atol", "maxiter", "workers"))
    if options.output is not None:
        job.write(result.x)

    outcome = {
        "right_hand_sides": 1 if b.ndim == 1 else b.shape[1],
        "method": result.method if method == "auto" else method,
        "converged": bool(result.converged),
        "reason": result.reason,
        "iterations": int(result.iterations),
        "residual": float(result.residual),
    }
    written = "" if result.converged else " (the best x found; it misses the tolerance)"
    lines = {
        "matrix": job.matrix_line(A),
        "b": "all ones" if options.rhs is None else options.rhs + (f", {b.shape[1]} columns" if b.ndim > 1 else ""),
        "method": str(outcome["method"]),
        "result": f"{'' if result.converged else 'not '}converged after {count(result.iterations, 'iteration')}",
        "residual": f"{result.residual:.2e} = |b - Ax| / |b|",
        "time": job.time_line(),
        "x": "not saved; give -o FILE" if options.output is None else options.output + written,
    }
    fields = job.common_fields(A) | {"rhs": options.rhs} | outcome | job.closing_fields()
    if result.converged:
        return Report(fields, lines)
    return Report(fields, lines, NOT_CONVERGED, f"not converged: {result.reason}")
