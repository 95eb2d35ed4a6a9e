"""How the solve of one right-hand side stands, or why it has ended."""

from enum import Enum, auto


class Status(Enum):
    """The state of one right-hand side. Pickles store the numbers, so a new member goes at the end."""

    RUNNING = auto()
    CONVERGED = auto()
    ROUNDING = auto()  # x misses the tolerance, but is as good as rounding allows
    STAGNATED = auto()  # the residual has stopped falling, above the level of rounding
    MAXITER = auto()
    OUTSIDE_RANGE = auto()  # A is singular, b is not in its range, and x is the least-squares solution
    UNBOUNDED = auto()  # x grows along null vectors that cannot be projected out
    INDEFINITE_MATRIX = auto()
    INDEFINITE_PRECONDITIONER = auto()
    OVERFLOWED = auto()  # inside CG
    UNREPRESENTABLE = auto()  # x is outside the range of float64
    OUT_OF_MEMORY = auto()


# These end a right-hand side at once. After any other failure, the plan may first try another correction.
FINAL = Status.CONVERGED, Status.ROUNDING, Status.MAXITER, Status.UNREPRESENTABLE
# These are faults of M alone, so any other preconditioner may avoid them.
PRECONDITIONER_FAILURES = Status.INDEFINITE_PRECONDITIONER, Status.OVERFLOWED, Status.OUT_OF_MEMORY
