"""The arguments that the four functions share, and their progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from ..inputs import CheckedMatrix, check_choice, check_max_memory, check_workers
from ..operators.budget import Budget
from ..solver import System


class ProgressBar:
    """One bar that shows the phases of a call in turn, or that does nothing if it is not wanted."""

    def __init__(self, is_shown: bool = False) -> None:
        self._is_shown = is_shown
        self._bar: Any = None

    def begin(self, phase: str, unit: str, total: int | None = None) -> None:
        """Close the current bar, and open one labelled `phase`. A total of None means that it is not known."""
        if self._is_shown:
            from tqdm.auto import tqdm

            self.close()
            self._bar = tqdm(desc=phase, unit=f" {unit}", total=total)

    def advance(self, count: int, total: int | None = None) -> None:
        """Count finished units, and revise their total if one is given. Any thread may call this."""
        if self._bar is not None:
            with self._bar.get_lock():
                self._bar.total = total or self._bar.total
                self._bar.update(count)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class Request(NamedTuple):
    """A matrix, and the caller's options for how to work on it."""

    system: System
    method: str
    budget: Budget
    bar: ProgressBar


@contextmanager
def requested(matrix: CheckedMatrix, method: Any, max_memory: Any, workers: Any, progress: Any) -> Iterator[Request]:
    """Check the options, and close the progress bar at the end.

    The matrix is not copied: only `inverse_factor` keeps it, and that passes its own.
    """
    method = check_choice(method, "method", ("auto", "iterative", "direct"))
    budget, bar = Budget(memory=check_max_memory(max_memory)), ProgressBar(bool(progress))
    try:
        yield Request(System(replace(matrix, borrowed=False), None, 1, check_workers(workers)), method, budget, bar)
    finally:
        bar.close()
