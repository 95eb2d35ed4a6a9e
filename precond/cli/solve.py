"""`precond solve`."""

import math
from typing import Any

import scipy.sparse as sp

import precond

from ..errors import InputError
from ..files.assemble import Array
from ..files.read import STANDARD_STREAM
from ..files.write import check_output
from . import loads
from .console import NOT_CONVERGED, Report, count
from .job import Job

_SHAPING = ("blocksize", "scale", "drop_tol", "max_size")
# The options that each method takes.
METHODS = {
    "auto": ("max_memory", "modes"),
    "iterative": ("max_memory", "modes"),
    "jacobi": ("max_memory",),
    "factor": ("max_memory",),
    "ic0": ("max_memory",),
    "direct": ("max_memory",),
    "sm": ("pattern", *_SHAPING),
    "fsai": ("pattern", *_SHAPING),
    "adaptive-fsai": ("strength", "scale", "drop_tol", "max_size"),
    "multilevel": ("strength", "blocksize", "max_memory", "modes"),
}
# These are built on all ranks and then given to `solve`. The others are its own.
_FACTORS = {
    "sm": {"method": "sm"},
    "fsai": {"method": "fsai"},
    "adaptive-fsai": {"method": "fsai", "pattern": "adaptive"},
}
# A report gives a method as it was asked for.
ALIASES = {"submatrix": "sm", "cholesky": "fsai", "adaptive": "adaptive-fsai"}


def _method(job: Job) -> str:
    return ALIASES.get(job.options.method, job.options.method)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _check_options(job: Job) -> None:
    options = job.options
    for name in job.given("pattern", "strength", "max_memory", "modes", *_SHAPING):
        if name not in METHODS[_method(job)]:
            takers = " or ".join(method for method, taken in METHODS.items() if name in taken)
            raise InputError(f"{_flag(name)} needs --method {takers}")
    if options.max_memory is not None and (fixed := job.given("strength", "blocksize")):
        raise InputError(f"{_flag(next(iter(fixed)))} fixes the levels, which --max-memory cannot then limit; drop one")
    for name, files in ("rhs_name", "rhs"), ("column", "rhs"), ("decimal", "rhs modes"), ("modes_name", "modes"):
        if job.given(name) and not job.given(*files.split()):
            raise InputError(f"{_flag(name)} needs --{files.split()[0]} FILE")
    inputs = options.file, options.rhs, options.modes
    if inputs.count(STANDARD_STREAM) > 1:
        raise InputError("only one file can be standard input; a load that is stored with the matrix needs no --rhs")
    if options.output is not None:
        check_output(options.output, True, inputs)


def _preconditioner(job: Job, A: sp.csr_array | None, B: Array | None) -> Any:
    """Collective. None where `solve` builds its own."""
    method = _method(job)
    if method in _FACTORS:
        settings: dict[str, Any] = _FACTORS[method] | job.given(*METHODS[method], "workers")
        with job.timed("setup"):
            M = precond.SubmatrixPreconditioner(A, **settings, comm=job.comm, progress=job.console.progress)
        job.lend_cores()
        return M
    job.lend_cores()
    if method != "multilevel" or not job.leads or job.options.max_memory is not None:
        return None
    with job.timed("setup"), job.console.phase("building the levels"):
        return precond.MultilevelPreconditioner(A, B, **job.given("strength", "blocksize", "workers"))


def _report(job: Job, A: sp.csr_array, b: Array, source: str | None, result: precond.SolveResult) -> Report:
    options, built_here = job.options, "setup" in job.seconds
    outcome = {
        "right_hand_sides": 1 if b.ndim == 1 else b.shape[1],
        "method": result.method if options.method in ("auto", "iterative") else options.method,
        "stages": [f"{options.method}: it was asked for"] if built_here else list(result.stages),
        "converged": bool(result.converged),
        "reason": result.reason,
        "iterations": int(result.iterations),
        "residual": float(result.residual),
        "estimated_error": float(result.error),
    }
    given = f"the load stored in {source}" if options.rhs is None else options.rhs
    output = "standard output" if options.output == STANDARD_STREAM else options.output
    missed = "" if result.converged else " (the best x found; it misses the tolerance)"
    lines: dict[str, Any] = {
        "matrix": job.matrix_line(A),
        "b": "all ones" if source is None else given + (f", {b.shape[1]} columns" if b.ndim > 1 else ""),
        "method": outcome["method"],
        "stages": outcome["stages"],
        "result": f"{'' if result.converged else 'not '}converged after {count(result.iterations, 'iteration')}",
        "residual": f"{result.residual:.2e} = |b - Ax| / |b|",
        "error": f"about {result.error:.0e} of |x|: an estimate, not a bound"
        if math.isfinite(result.error)
        else "unknown",
        "time": job.time_line(),
        "x": "not saved; give -o FILE" if output is None else output + missed,
    }
    fields = job.common_fields(A) | {"rhs": source} | outcome | job.closing_fields()
    if result.converged:
        return Report(fields, lines)
    return Report(fields, lines, NOT_CONVERGED, f"not converged: {result.reason}")


def solve(job: Job) -> Report:
    options, A, B = job.options, None, None
    with job.together():
        if job.leads:
            _check_options(job)
            model = job.read_model()
            A, (b, source), B = model.A, loads.right_hand_side(job, model), loads.modes(job, model.A.shape[0])
            del model  # It may hold the file's bytes.
    with job.about_matrix():
        M = _preconditioner(job, A, B)
        if A is None:
            return Report()
        settings = job.given("rtol", "atol", "maxiter", "workers", "max_memory")
        if M is None:
            settings |= {"method": options.method, "B": B}
        with job.timed("solve"):
            result = precond.solve(A, b, M, **settings, progress=job.console.progress)
    if options.output is not None:
        job.write(result.x)
    return _report(job, A, b, source, result)
