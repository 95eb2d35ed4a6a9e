"""`make_preconditioner`: the solver's choice of M, for another library's iteration."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..constants import SHORTCUT_WORK, scipy_surcharge
from ..errors import InputError, NotPositiveDefiniteError, warn
from ..inputs import (
    CheckedMatrix,
    check_choice,
    check_matrix,
    check_max_memory,
    check_near_null,
    check_real,
    check_workers,
)
from ..operators import Preconditioner
from ..operators.direct import DirectPreconditioner, Factorisation, Graph
from ..operators.submatrix import SubmatrixPreconditioner
from ..submatrix.admission import admit
from ..submatrix.columns.runner import Runner
from ..submatrix.factor import Recipe
from .interface import prepare
from .plan import CHOOSING, Plan
from .stages import METHODS, Factor, IncompleteCholesky
from .status import Status
from .system import System
from .trial import run_trial


def make_preconditioner(
    A: Any,
    B: Any = None,
    *,
    solves: float = 1,
    method: str = "auto",
    max_memory: float | None = None,
    workers: int | None = None,
    comm: Any = None,
) -> Preconditioner:
    """Choose and build M ≈ A⁻¹ for SciPy's `cg`, `minres`, `gmres` or `lobpcg`. `print(M)` says what it is, and why.

    It is Jacobi, a `SubmatrixPreconditioner` on an adaptive pattern, a `MultilevelPreconditioner` or a
    `DirectPreconditioner`: whichever takes the least work to set up and to use in that many solves, to six digits.
    The choice is made as in `solve`, and is the same on every run and for any number of threads.

    Parameters
    ----------
    A : sparse or dense matrix
        Symmetric (Hermitian) and positive definite or semidefinite. It is never changed, and M does not follow later
        changes: see `M.update`.
    B : array_like, shape (n, k), optional
        Near-null-space vectors, such as rigid-body modes, for multigrid.
    solves : number
        How many solves M will serve. More of them pay for a longer set-up.
    method : {"auto", "iterative", "jacobi", "factor", "ic0", "multilevel", "direct"}
        As in `solve`. "factor" chooses only the strength of a submatrix factor, so M has `K` and `split()`.
    max_memory : float, optional
        Bytes for M and its set-up. The default is 60% of what is free.
    workers : int, optional
        Threads. The default is the cores that this process may use, shared among a node's ranks.
    comm : mpi4py communicator, optional
        Makes the call collective. A is on rank 0 (None elsewhere) or on all ranks. Only a factor's set-up can be
        shared, so all get the K of method="factor".

    Examples
    --------
    >>> from scipy.sparse import diags_array
    >>> from scipy.sparse.linalg import cg
    >>> A = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(1000, 1000))
    >>> M = make_preconditioner(A)
    >>> type(M).__name__, cg(A, np.ones(1000), M=M, maxiter=2)[1]
    ('DirectPreconditioner', 0)
    """
    if comm is not None:
        return _on_ranks(A, B, solves, method, max_memory, Runner(workers, comm))
    graph, solves = (
        Graph(check_matrix(A, workers=workers)),
        _checked_solves(solves, check_choice(method, "method", METHODS), B),
    )
    B = check_near_null(B, graph.matrix.n)
    if method == "auto" and max_memory is None and (M := _factorised_at_once(graph, check_workers(workers))):
        return M
    without = (IncompleteCholesky,) if method in CHOOSING else ()  # Callers count on one of the four classes.
    return _choose(*prepare(A, B, method, max_memory, workers, graph=graph, without=without), solves)


def _factorised_at_once(graph: Graph, workers: int) -> DirectPreconditioner | None:
    """The factorisation of a small band, since merely to choose would take as long. None for any other A.

    Unlike `solve`'s shortcut, this tries no ordering, which could take longer than the M that is then chosen.
    """
    if graph.least.factor > SHORTCUT_WORK or not graph.is_banded or graph.band.cost.factor > SHORTCUT_WORK:
        return None
    graph.own()
    M = DirectPreconditioner.of(Factorisation(graph, workers))
    M.chosen_by = "auto"
    M.grounds = (f"direct ({M.factorisation.analysis.name}): it costs less than to weigh the others",)
    return M


def _checked_solves(solves: Any, method: str, B: Any) -> float:
    """Check `solves`, and warn of arguments that the method does not use."""
    solves = check_real(solves, "solves", 1)
    if B is not None and method not in (*CHOOSING, "multilevel"):
        warn(f"B has no effect on the M of method={method!r}; for multigrid on it, call make_preconditioner(A, B)")
    if solves != 1 and method not in (*CHOOSING, "factor"):
        warn(f"solves has no effect, since method={method!r} leaves no choice; call make_preconditioner(A, solves=...)")
    return solves


def _choose(system: System, plan: Plan, solves: float) -> Any:
    """Run the policy on a trial solve, and return the M that it ends with."""
    plan.expect_foreign_solves(solves, scipy_surcharge(system.n, system.nnz, system.matrix.is_complex))
    with np.errstate(all="ignore"):
        trial = run_trial(system, plan)
    if trial is not None and trial.refusal is not None:
        raise trial.refusal
    if trial is not None and trial.columns[0].status is Status.INDEFINITE_MATRIX:
        raise NotPositiveDefiniteError(
            "A is not positive definite: conjugate gradients met a direction with pᴴAp ≤ 0; "
            "check the assembly, or precondition with a definite matrix that is near A"
        )
    M = plan.in_use().M
    M.grounds = tuple(plan.notes)
    return M


def _on_ranks(A: Any, B: Any, solves: Any, method: Any, max_memory: Any, runner: Runner) -> SubmatrixPreconditioner:
    """`make_preconditioner` under MPI: rank 0 runs the policy, and tells all ranks which factor to build together.

    If every rank chose for itself, rounding on different processors could lead them to different factors.
    """
    comm = runner.comm

    def check_options(n: int) -> float:
        if check_choice(method, "method", METHODS) not in (*CHOOSING, "factor"):
            raise InputError(f'ranks cannot share the set-up of method={method!r}; leave out comm, or take "factor"')
        check_max_memory(max_memory)
        return _checked_solves(solves, "factor", B)

    matrix, expected = admit(A, runner, check_options, {"solves": solves, "method": method, "max_memory": max_memory})
    build = partial(_build_together, matrix, runner)
    M, failure = None, None
    if comm.rank == 0:
        try:
            M = _lead(matrix, expected, max_memory, runner.workers, lambda *order: build(*comm.bcast(order)))
        except BaseException as error:
            failure = error
        comm.bcast(None)
    while comm.rank and (order := comm.bcast(None)):
        with suppress(Exception):  # Rank 0 has the same error, and either does without this factor or reports it.
            M = build(*order)
    with runner.together():
        if failure is not None:
            raise failure
    assert M is not None
    M.grounds = comm.bcast(M.grounds)
    return M


def _build_together(
    matrix: CheckedMatrix, runner: Runner, recipe: Recipe, precision: np.dtype
) -> SubmatrixPreconditioner:
    return SubmatrixPreconditioner.from_checked(matrix, recipe, precision, runner, quiet=True)


def _lead(matrix: CheckedMatrix, solves: float, max_memory: Any, workers: int, build: Callable[..., Any]) -> Any:
    """Rank 0's part: choose among the factors, and have `build` compute each on all ranks."""
    system, plan = prepare(matrix, None, "factor", max_memory, workers)
    for stage in plan.stages:
        assert isinstance(stage, Factor)
        stage.construct = build  # type: ignore[method-assign]
    return _choose(system, plan, solves)
