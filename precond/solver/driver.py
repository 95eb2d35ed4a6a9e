"""The whole solve, for `solve`, `Solver`, `split_cg`, `make_preconditioner` and `petsc.solve` alike."""

from .batch import Batch
from .plan import Plan
from .policy import Action, choose
from .trial import TrialSolve
from .verifier import Status


def solve_batch(plan: Plan, batch: Batch | TrialSolve, n: int, pending: int) -> None:
    """Solve a prepared batch of n unknowns, with `pending` more right-hand sides to come."""
    while batch.running:
        progress = batch.progress(plan.iteration, pending)
        move = choose(plan.forecasts, plan.ledger, progress, n)
        if move.action is Action.ITERATE:
            batch.iterate(plan.in_use(), move.limit)
            batch.verify()
        elif move.action is Action.KEEP:
            break
        elif move.action is not Action.STOP:
            plan.carry_out(move, progress, batch.let_go)
        elif batch.fault in (None, Status.OUT_OF_MEMORY):
            raise MemoryError("memory ran out while the preconditioner was applied")
        else:
            batch.end(batch.fault)
    plan.end_batch(batch.progress(plan.iteration, pending))
