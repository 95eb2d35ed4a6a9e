"""The state of a solve, as plain data. Each step of the loop returns a new one.

Up to eight right-hand sides iterate together, as the columns of (n, k) arrays. Each is judged, and ends, on its own.
"""

from typing import Any, NamedTuple

import numpy as np

from ..operators.nullspace import NullSpace
from .criteria import Criterion, Norms, Verdict
from .status import FINAL, Status


class Column(NamedTuple):
    """One right-hand side."""

    criterion: Criterion
    norms: Norms
    verdict: Verdict
    history: tuple[np.ndarray, ...]  # ‖r‖ at the start and after each iteration, in pieces
    iterations: int = 0
    null_corrections: int = 0
    is_given_up: bool = False  # It has failed, and the plan has no other correction to try.

    @property
    def status(self) -> Status:
        return self.verdict.status

    @property
    def is_open(self) -> bool:
        """Whether it is running, or has failed and waits for another correction."""
        return not self.is_given_up and self.verdict.status not in FINAL

    def with_status(self, status: Status) -> "Column":
        return self._replace(verdict=self.verdict._replace(status=status))

    def with_verdict(self, verdict: Verdict) -> "Column":
        """The column after a judgement of its true residual, which replaces CG's own in the history."""
        last = self.history[-1].copy()
        last[-1] = self.norms.residual
        return Column(self.criterion, self.norms, verdict, (*self.history[:-1], last), *self[4:])


class Recurrence(NamedTuple):
    """Where CG last started. It keeps its direction through a checkpoint, so its correction d is counted from there."""

    x: np.ndarray
    norms: list[Norms]  # of each column of that x
    residuals: list[float]  # ‖r‖ of each column, as CG was given it
    energies: list[float] | None  # and rᴴD⁻¹r, if the system knows it
    units: np.ndarray | None  # by which each column was divided for CG


class Run(NamedTuple):
    """The use of one correction in this solve."""

    correction: Any = None
    width: int = 1  # open columns at its start
    digits: float = 0.0  # left at its start
    steps: int = 0
    measured_at: int = 0  # `steps`, when the true residual was last computed
    recurrence: Recurrence | None = None  # None if CG has to start afresh


class Iterate(NamedTuple):
    """x, its residual, and the verdicts on its columns."""

    b: np.ndarray
    x0: np.ndarray | None  # the caller's guess
    x: np.ndarray
    r: np.ndarray  # the part of b - A x that is in the range of A, when it was last computed
    null: NullSpace | None  # as far as it is known
    columns: tuple[Column, ...]
    digits: float = 0.0  # that the slowest column had to gain at the start
    run: Run = Run()
    refusal: Exception | None = None  # from a set-up that has found A indefinite

    @property
    def open(self) -> list[int]:
        """The numbers of the columns that have not ended."""
        return [k for k, column in enumerate(self.columns) if column.is_open]

    @property
    def digits_left(self) -> float:
        """The most that an open column has still to gain."""
        return max((column.verdict.digits_left for column in self.columns if column.is_open), default=0.0)

    def with_columns(self, changed: dict[int, Column], **fields: Any) -> "Iterate":
        """A copy with these columns, and any other fields, replaced."""
        return self._replace(columns=tuple(map(changed.get, range(len(self.columns)), self.columns)), **fields)
