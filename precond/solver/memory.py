"""How `max_memory` is shared among the probes, the M in use and a set-up."""

from collections.abc import Sequence

from ..operators.budget import Budget
from .stage import Form, Iteration, Stage

_AMPLE = 1000  # bytes for each entry of A: room for the copies of any iterative stage


class Allowance:
    """With no `max_memory`, a set-up may take a share of what is free, and nothing is counted."""

    def take_form(self, wanted: Form, stage: int, iteration: Iteration | None) -> Form:
        """That of the next batch."""
        return wanted

    def held(self, iteration: Iteration | None) -> float:
        return 0

    def budget(self, work: float, stage: int, beside: Iteration | None) -> Budget:
        return Budget(work, None)

    def admitted(self, stage: int, iteration: Iteration) -> Iteration:
        return iteration


class LimitedAllowance(Allowance):
    def __init__(self, max_memory: float, stages: Sequence[Stage], entries: int) -> None:
        self.max_memory, self.stages, self.entries, self.form = max_memory, stages, entries, Form()

    def _room(self, stage: int) -> float:
        """Beside what the probes hold."""
        kept = sum(other.kept_bytes for k, other in enumerate(self.stages) if k != stage)
        return self.max_memory - kept - self.stages[stage].shared_bytes

    def take_form(self, wanted: Form, stage: int, iteration: Iteration | None) -> Form:
        """A block takes an M whose copies are known to fit."""
        needs = _AMPLE * self.entries if iteration is None else iteration.nbytes(wanted)
        self.form = wanted._replace(is_block=wanted.is_block and needs <= self._room(stage))
        return self.form

    def held(self, iteration: Iteration | None) -> float:
        return 0 if iteration is None else iteration.nbytes(self.form)

    def budget(self, work: float, stage: int, beside: Iteration | None) -> Budget:
        Budget(memory=self.max_memory).hold(self.stages[stage].shared_bytes)
        return Budget(work, self._room(stage) - self.held(beside))

    def admitted(self, stage: int, iteration: Iteration) -> Iteration:
        """Its copies and vectors are made only once the old M has gone."""
        if nbytes := self.held(iteration):
            Budget(memory=self._room(stage)).hold(nbytes)
        return iteration
