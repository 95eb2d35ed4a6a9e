"""A contender's way through a sequence of systems."""

from typing import Any

from experiments.benchmarks.race.attempt import Contender, Run, Task, within


def through_sequence(contender: Contender, task: Task, limit: float) -> Run:
    """The seconds spent in solving, assembly aside. A set-up follows each new A, and a solve starts from the last x.

    The contender's `prepare` gives a new solver, which may remember what it likes of the earlier steps.
    """
    from experiments.benchmarks.systems.sequences import SEQUENCES  # It loads more of SciPy than a cold run may have.

    steps, prepare = SEQUENCES[task.source](), contender.prepare()
    last: Any = None
    x: Any = None
    total = 0.0
    while True:
        try:
            A, b, B = steps.send(x)
        except StopIteration:
            return {"outcome": "solved", "seconds": total, "unknowns": last.shape[0]}
        if A is not last:
            solve, seconds = within(limit - total, prepare(A, B, task.threads))
            last, total = A, total + seconds
        answer, seconds = within(limit - total, solve, b, x)
        x, total = answer.x, total + seconds
        if not contender.accepts(A, x, b):
            return {"outcome": "wrong"}
