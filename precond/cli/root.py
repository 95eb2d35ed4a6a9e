"""`precond root`."""

import precond

from ..errors import InputError
from ..files.write import check_output
from .console import Report
from .job import Job


def root(job: Job) -> Report:
    options, A = job.options, None
    with job.together():
        if options.p != int(options.p) and (options.refine or options.residual):
            raise InputError(f"--refine and --residual need a whole number for -p, not {options.p:g}")
        if job.leads:
            check_output(options.output, False, [options.file])
            A = job.read_matrix()
    settings = job.given("refine", "pattern", "blocksize", "workers")
    with job.about_matrix(), job.timed("root"):
        X, info = precond.inverse_root(
            A, options.p, **settings, comm=job.comm, progress=job.console.progress, return_info=True
        )
    if A is None:
        return Report()
    job.write(X)

    lines = {
        "matrix": job.matrix_line(A),
        "X": f"{options.output}: about A^(-1/{options.p:g}), {X.nnz:,} entries",
        "submatrices": f"{info.submatrices:,}",
    }
    residual = None
    if options.residual:
        with job.timed("residual"), job.console.phase("estimating the residual"):
            residual = float(precond.root_residual(A, X, int(options.p)))
        lines["residual"] = f"{residual:.2e} = |X^{options.p:g} A - I| in the 2-norm, estimated from below"
    outcome = {
        "p": options.p,
        "root_nnz": int(X.nnz),
        "submatrices": int(info.submatrices),
        "regularised": int(info.regularised),
        "residual": residual,
    }
    return Report(job.common_fields(A) | outcome | job.closing_fields(), lines | {"time": job.time_line()})
