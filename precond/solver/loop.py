"""The one loop from b to x: iterative refinement, x ← x + d with d ≈ A⁻¹(b - A x).

Every front end runs `refine`. They differ in the `LinearSystem` that computes residuals, in the stages of the `Plan`
that supplies corrections, and in the `Criterion` that each column carries.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..constants import ROUNDINGS, STALLED_RESTARTS
from ..errors import NotPositiveDefiniteError
from ..operators.nullspace import NullSpace, in_range
from .correction import Correction, Update
from .criteria import Criterion, Norms, Verifier
from .iterate import Column, Iterate, Run
from .linear_system import LinearSystem
from .plan import Plan
from .policy import Progress
from .status import Status

_MOST_NULL_CORRECTIONS = 2 * STALLED_RESTARTS


class Observer(NamedTuple):
    """Someone who follows the iteration: a callback, or a progress bar."""

    notify: Callable[[int, Callable[[], np.ndarray]], Any]  # of the steps just taken, with a function that returns x
    stride: float = math.inf  # the most steps between two calls


def refine(
    system: LinearSystem, plan: Plan, state: Iterate, pending: int = 0, observer: Observer | None = None
) -> Iterate:
    """Correct x until every column has ended. `pending` counts the right-hand sides that wait for later calls."""
    while state.open:
        try:
            correction, steps = plan.prepare_correction(_progress(state, plan, pending))
        except NotPositiveDefiniteError as refusal:
            state = _failed(_measured(system, state), Status.INDEFINITE_MATRIX)._replace(refusal=refusal)
            correction = None
        if correction is None:
            state = _given_up(system, state)
            continue
        if correction is not state.run.correction:
            state = _switched(system, state, correction)
            # The new stage's set-up may have found null vectors of A. With them, x may already pass as a solution, or b
            # may prove to lie outside A's range. In either case there is nothing left to iterate on.
            if not state.open or _failure(state):
                continue
        state = _improved(system, state, correction, steps, observer)
    plan.end_batch(state.run)
    return state


def _improved(
    system: LinearSystem, state: Iterate, correction: Correction, steps: float, observer: Observer | None
) -> Iterate:
    """One pass of the loop: compute d, add it to x, look for null vectors, and judge."""

    def watch(count: int, parts: Callable[[], tuple[np.ndarray | None, np.ndarray]]) -> None:
        assert observer is not None
        observer.notify(count, lambda: _sum(system, state, *parts()))

    try:
        update = correction.improve(system, state, steps, observer and watch, observer.stride if observer else math.inf)
    except MemoryError:
        return _failed(state, Status.OUT_OF_MEMORY)
    state = _advanced(system, state, update)
    null, obstacles = _examined(system, state, update)
    if null is not state.null:
        return _started_over(system, state, null)
    return _with_null_corrections(system, _judged(state, update, obstacles), update.checkpoints)


# Starting, and changing the correction.


def start(
    system: LinearSystem,
    b: np.ndarray,
    x0: np.ndarray | None,
    null: NullSpace | None,
    criterion_for: Callable[[int, float], Criterion],
) -> Iterate:
    """The first iterate: x0 or zero, judged. `criterion_for` is given a column's number and the norm of its b."""
    r, norms = system.measure(b, None, null)
    criteria = [criterion_for(k, own.plain) for k, own in enumerate(norms)]
    if x0 is not None:
        r, norms = system.measure(b, x0, null)
    columns = tuple(
        Column(criterion, own, criterion.restart(own, None), (np.array([own.residual]),))
        for criterion, own in zip(criteria, norms, strict=True)
    )
    state = Iterate(b, x0, np.zeros_like(b) if x0 is None else x0, r, null, columns)
    state = _guess_judged(system, state, range(len(columns)))
    return state._replace(digits=state.digits_left)


def with_projection(system: LinearSystem, state: Iterate, d: np.ndarray) -> Iterate:
    """The first iterate of a single column under a `Verifier`, with a combination d of earlier solutions added."""
    state = _with_x(system, state, _sum(system, state, state.x, in_range(d, state.null)), [0])
    (column,) = state.columns
    if not column.norms.in_range:
        return _guess_judged(system, state, [0])
    assert isinstance(column.criterion, Verifier)
    verdict = column.criterion.restart_from_projection(column.norms, column.verdict)
    return state._replace(columns=(column._replace(verdict=verdict),), digits=verdict.digits_left)


def _switched(system: LinearSystem, state: Iterate, correction: Correction) -> Iterate:
    """The iterate from which a new correction goes on. Columns that had failed are running again."""
    state, is_first = _measured(system, state), state.run.correction is None and not _failure(state)
    if correction.null is not None and (state.null is None or correction.null.found):
        state = _started_over(system, state, correction.null)
    elif not correction.needs_definite and state.null is not None:
        state = _started_over(system, state, None)
    elif not is_first:
        state = _restarted(state)
    return state._replace(run=Run(correction, len(state.open), state.digits_left))


def _started_over(system: LinearSystem, state: Iterate, null: NullSpace | None) -> Iterate:
    """The open columns back at x0, with another null space. Their corrections held unknown amounts of its vectors."""
    open_, x = state.open, state.x.copy()
    x[:, open_] = 0 if state.x0 is None else state.x0[:, open_]
    return _guess_judged(system, _restarted(_with_x(system, state._replace(null=null), x, open_)), open_)


def _restarted(state: Iterate) -> Iterate:
    """The open columns running, with their criteria's memory of stalls cleared, and CG to start afresh."""
    columns = {k: state.columns[k] for k in state.open}
    changed = {k: own._replace(verdict=own.criterion.restart(own.norms, own.verdict)) for k, own in columns.items()}
    return state.with_columns(changed, run=state.run._replace(recurrence=None))


# Changing x.


def _sum(system: LinearSystem, state: Iterate, x: np.ndarray | None, d: np.ndarray) -> np.ndarray:
    """x + d, where an x of None is zero."""
    return np.ascontiguousarray(d) if x is None else system.corrected(state.b, x, d)


def _with_x(system: LinearSystem, state: Iterate, x: np.ndarray, some: Iterable[int]) -> Iterate:
    """The iterate with this x and its true residual. The columns that are named get its norms."""
    r, norms = system.measure(state.b, x, state.null)
    changed = {k: state.columns[k]._replace(norms=norms[k]) for k in some}
    return state.with_columns(changed, x=x, r=r, run=state.run._replace(measured_at=state.run.steps))


def _measured(system: LinearSystem, state: Iterate) -> Iterate:
    """The iterate with its true residual, if CG's own has stood in for that."""
    return state if state.run.measured_at == state.run.steps else _with_x(system, state, state.x, state.open)


def _advanced(system: LinearSystem, state: Iterate, update: Update) -> Iterate:
    """The iterate with the update's x + d, its steps counted, and its residual: the true one, unless CG only paused."""
    x, changed, steps = _sum(system, state, update.x, update.d), {}, state.run.steps + update.steps
    r, measured = system.measure(state.b, x, state.null) if update.is_measured else (state.r, None)
    for k, history in update.histories.items():
        own = state.columns[k]
        norms = measured[k] if measured else own.norms._replace(in_range=float(history[-1]))
        pieces = (*own.history, history) if len(history) else own.history
        changed[k] = own._replace(norms=norms, history=pieces, iterations=own.iterations + len(history))
    measured_at = steps if measured else state.run.measured_at
    run = state.run._replace(steps=steps, measured_at=measured_at, recurrence=update.recurrence)
    return state.with_columns(changed, x=x, r=r, run=run)


def _with_null_corrections(system: LinearSystem, state: Iterate, some: Iterable[int]) -> Iterate:
    """Add to the named columns what the system says that their x lacks along the null vectors.

    Corrections keep to the range of A. But a null vector's eigenvalue may be tiny without being zero.
    """
    if (null := state.null) is None:
        return state
    for k in some:
        while _may_take_null_correction(own := state.columns[k]):
            is_needed = own.status is Status.OUTSIDE_RANGE
            if (d := system.null_correction(state.b[:, k], state.x[:, k].copy(), null, is_needed)) is None:
                break
            x = state.x.copy()
            x[:, k] += d
            own = (state := _with_x(system, state, x, [k])).columns[k]
            verdict = own.criterion.judge_null_correction(own.norms, own.verdict, own.iterations, null)
            own = own.with_verdict(verdict)._replace(null_corrections=own.null_corrections + 1)
            state = state.with_columns({k: own}, run=state.run._replace(recurrence=None))
    return state


def _may_take_null_correction(column: Column) -> bool:
    """A column gets a few while b is outside the range, or else a single one when it has converged."""
    if column.status is Status.CONVERGED:
        return not column.null_corrections and column.iterations > 0
    return column.status is Status.OUTSIDE_RANGE and column.null_corrections < _MOST_NULL_CORRECTIONS


# Judging. Nothing here changes x.


def _examined(system: LinearSystem, state: Iterate, update: Update) -> tuple[NullSpace | None, dict[int, Status]]:
    """The null space, extended if CG has come upon a null vector; and the columns on which CG cannot go on, with why.

    A search direction without curvature may be a null vector. So may an x that has grown until its rounding matters.
    """
    obstacles = {}
    for k, checkpoint in update.checkpoints.items():
        column = state.columns[k]
        if checkpoint.breakdown is Status.INDEFINITE_MATRIX and update.directions is not None:
            candidate = update.directions[:, k]
        elif checkpoint.log is not None and checkpoint.is_measured and _has_grown(column.norms, column.criterion):
            candidate = state.x[:, k]
        else:
            continue
        finding = system.examine(candidate.copy(), state.b[:, k], column.criterion.tolerance, state.null)
        if isinstance(finding, NullSpace):
            return finding, {}
        if finding is not None:
            obstacles[k] = finding
    return state.null, obstacles


def _has_grown(norms: Norms, criterion: Criterion) -> bool:
    """Whether x is so large that rounding it could keep the residual above the tolerance."""
    return criterion.tolerance < min(norms.residual, ROUNDINGS * norms.rounding)


def _guess_judged(system: LinearSystem, state: Iterate, some: Iterable[int]) -> Iterate:
    """The iterate with verdicts on the named columns, which no correction has produced."""
    changed = {}
    for k in some:
        own = state.columns[k]
        verdict = own.criterion.judge_guess(own.norms, own.verdict, own.iterations, state.r[:, k], state.null)
        changed[k] = own.with_verdict(verdict)
    return _with_null_corrections(system, state.with_columns(changed), changed)


def _judged(state: Iterate, update: Update, obstacles: dict[int, Status]) -> Iterate:
    """The iterate with the criteria's verdicts. A column that has not converged fails at an obstacle or a breakdown."""
    changed, must_restart = {}, False
    for k, checkpoint in update.checkpoints.items():
        own = state.columns[k]
        verdict = own.criterion.judge(own.norms, own.verdict, own.iterations, state.r[:, k], state.null, checkpoint)
        if checkpoint.is_proposal and verdict.status is Status.RUNNING:
            # A column of a block loses its direction when it stops. With a null space, r needs projecting again.
            must_restart |= verdict.must_restart or len(state.columns) > 1 or state.null is not None
        if k in obstacles and verdict.status is not Status.CONVERGED:
            verdict = verdict._replace(status=obstacles[k])
        elif verdict.status is Status.RUNNING and checkpoint.breakdown not in (None, Status.INDEFINITE_MATRIX):
            verdict = verdict._replace(status=checkpoint.breakdown)
        changed[k] = own.with_verdict(verdict) if checkpoint.is_proposal else own._replace(verdict=verdict)
    return state.with_columns(changed, run=state.run._replace(recurrence=None) if must_restart else state.run)


# Failures, and what the policy is told.


def _failure(state: Iterate) -> Status | None:
    """The status of the first column that has failed and waits for another correction."""
    return next((own.status for own in state.columns if own.is_open and own.status is not Status.RUNNING), None)


def _failed(state: Iterate, status: Status) -> Iterate:
    """All open columns with this failure."""
    changed = {k: state.columns[k].with_status(status) for k in state.open}
    return state.with_columns(changed, run=state.run._replace(recurrence=None))


def _given_up(system: LinearSystem, state: Iterate) -> Iterate:
    """End the columns that have failed, or all if none has: the plan has no correction for them."""
    if _failure(state) is Status.OUT_OF_MEMORY:
        raise MemoryError("memory ran out while the preconditioner was applied")
    ended = [k for k in state.open if state.columns[k].status is not Status.RUNNING] or state.open
    return state.with_columns({k: state.columns[k]._replace(is_given_up=True) for k in ended})


def _progress(state: Iterate, plan: Plan, pending: int) -> Progress:
    """What the policy is told of this solve."""
    open_, run = state.open, state.run
    digits_left, slowest = max(((state.columns[k].verdict.digits_left, k) for k in open_), default=(0.0, 0))
    maxiter, failure = state.columns[slowest].criterion.maxiter, _failure(state)
    progress = Progress(state.digits, digits_left, len(open_), pending, maxiter, failure, len(open_))
    if plan.correction is None or run.correction is not plan.correction:
        return progress
    log = None if run.recurrence is None else plan.correction.log(slowest)
    return progress._replace(width=run.width, taken=run.steps, gained=max(run.digits - digits_left, 0), log=log)
