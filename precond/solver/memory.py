"""How `max_memory` is shared among the probes, the M in use and a set-up."""

from collections.abc import Sequence

from ..operators.budget import Budget
from .correction import Correction, Form
from .stage import Stage

_AMPLE = 1000  # bytes for each entry of A: room for the copies of any iterative stage


class Allowance:
    """The rules without `max_memory`: a set-up may take a share of what is free, and nothing is counted."""

    def take_form(self, wanted: Form, stage: int, correction: Correction | None) -> Form:
        """Settle the form of the next batch's vectors, and return it."""
        return wanted

    def held(self, correction: Correction | None) -> float:
        """The bytes of this correction that count against the limit."""
        return 0

    def budget(self, work: float, stage: int, beside: Correction | None) -> Budget:
        """The budget for a stage's probe or set-up, while the correction `beside` is still held."""
        return Budget(work, None)

    def admitted(self, stage: int, correction: Correction) -> Correction:
        """Return a new correction if there will be room to apply it, and otherwise raise OverMemoryError."""
        return correction


class LimitedAllowance(Allowance):
    """The rules under `max_memory`."""

    def __init__(self, max_memory: float, stages: Sequence[Stage], entries: int) -> None:
        self.max_memory, self.stages, self.entries, self.form = max_memory, stages, entries, Form()

    def _room(self, stage: int) -> float:
        """The bytes that a stage may take, beside what the probes of all stages hold."""
        kept = sum(other.kept_bytes for k, other in enumerate(self.stages) if k != stage)
        return self.max_memory - kept - self.stages[stage].shared_bytes

    def take_form(self, wanted: Form, stage: int, correction: Correction | None) -> Form:
        """A block is allowed only if the copies of M that it needs are known to fit."""
        needs = _AMPLE * self.entries if correction is None else correction.nbytes(wanted)
        self.form = wanted._replace(is_block=wanted.is_block and needs <= self._room(stage))
        return self.form

    def held(self, correction: Correction | None) -> float:
        return 0 if correction is None else correction.nbytes(self.form)

    def budget(self, work: float, stage: int, beside: Correction | None) -> Budget:
        Budget(memory=self.max_memory).hold(self.stages[stage].shared_bytes)
        return Budget(work, self._room(stage) - self.held(beside))

    def admitted(self, stage: int, correction: Correction) -> Correction:
        """The old M does not count here, since it is gone before the new one's copies and vectors are made."""
        if nbytes := self.held(correction):
            Budget(memory=self._room(stage)).hold(nbytes)
        return correction
