"""A team that stays together between the short runs that another library's iteration asks for.

Such a run is over before a sleeping thread has woken, so the followers wait for the next one, spinning.
"""

import time
from concurrent.futures import Future

import numpy as np

from ..kernels import team
from ..parallel import threads
from ..parallel.contention import Contention

_PATIENCE = 1_000_000  # nanoseconds: the rest of an iteration, on the largest system whose runs are short

# Apart from the solver's record: here the rivals may be BLAS's spinning threads, which `solve` does not wake.
_contention = Contention()


class StandingTeam:
    """For one caller at a time. The frame's source and target are its own."""

    def __init__(self, frame: team.Frame, dtype: type, worth_waking: int) -> None:
        """Followers are woken after that many runs in quick succession."""
        self._frame, self._source, self._target = frame, frame.source.view(dtype), frame.target.view(dtype)
        self._worth_waking, self._streak, self._ended = worth_waking, 0, 0
        self._followers: list[Future[None]] = []

    def apply(self, x: np.ndarray) -> np.ndarray:
        self._source[:] = x
        if self._frame.threads > 1:
            self._streak = self._streak + 1 if time.perf_counter_ns() - self._ended < _PATIENCE else 0
            if self._streak >= self._worth_waking:
                self._streak = 0
                self._wake()
        team.run(self._frame, 0, _PATIENCE)
        self._ended = time.perf_counter_ns()
        return self._target.copy()

    def _wake(self) -> None:
        if all(follower.done() for follower in self._followers):
            size = _contention.usable(self._frame.threads)
            self._followers = [each for k in range(1, size) for each in threads.start(_follow, self._frame, k, size)]


def _follow(frame: team.Frame, thread: int, size: int) -> None:
    began, used = time.perf_counter(), time.thread_time()
    team.run(frame, thread, _PATIENCE)
    _contention.record(size, time.perf_counter() - began, time.thread_time() - used)
