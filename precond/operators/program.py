"""Linear operators as lists of sparse products, in the form that the team's kernels run."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..kernels import team
from ..kernels.lanes import WIDTH
from ..kernels.layout import aligned_zeros
from ..parallel import threads
from ..parallel.resources import core_count
from .packing import Packed

_CHUNK_WORK = 1 << 14  # entries: some microseconds, far above the cost of claiming them
_SPLIT_FROM = 3000  # entries: below this, passing vectors between cores costs more than it saves
_THREADS_FROM = 1_000_000  # entries in a run: below this, it is over before a follower has woken


Repacked = dict[int, tuple[Packed, Packed]]  # by the identity of the values, which the first block keeps alive


class Step(NamedTuple):
    """target = base + weight · matrix · source, for named vectors; or one of the team's vector operations."""

    target: str
    matrix: Packed | int
    source: str
    base: str | None = None
    weight: float = 1.0
    dot: str | None = None
    other: str | None = None


def renamed(steps: Sequence[Step], prefix: str, source: str, target: str) -> list[Step]:
    """Steps that map "in" to "out", made to map other vectors."""
    names = {"in": source, "out": target, None: None}

    def name(old: Any) -> Any:
        return names.get(old, f"{prefix}{old}")

    return [s._replace(target=name(s.target), source=name(s.source), base=name(s.base)) for s in steps]


def repack(steps: Sequence[Step], known: Repacked) -> None:
    """Add the fastest storage of each matrix that is not yet known."""
    for _, block, *_ in steps:
        if isinstance(block, Packed) and id(block.values) not in known:
            known[id(block.values)] = block, block.fastest()


def repacked(steps: Sequence[Step], known: Repacked) -> list[Step]:
    """The steps with each known matrix in its fastest storage."""
    return [
        step._replace(matrix=known[id(step.matrix.values)][1])
        if isinstance(step.matrix, Packed) and id(step.matrix.values) in known
        else step
        for step in steps
    ]


def _chunks(work: int) -> int:
    if work < _SPLIT_FROM:
        return 1
    return min(max(1 << (work // _CHUNK_WORK).bit_length() >> 1, 2), team.MAX_CHUNKS)


class Program:
    """Steps laid out for the team. "in" and "out" are the caller's arrays; other vectors lie in an arena.

    The operations hold the matrices' addresses, so a program is never copied.
    """

    def __init__(self, steps: Sequence[Step], n: int, is_complex: bool, earlier: "Program | None" = None) -> None:
        """The vectors of an earlier program keep their places."""
        self.steps = [
            step._replace(matrix=step.matrix.as_complex()) if is_complex and isinstance(step.matrix, Packed) else step
            for step in steps
        ]
        self.n, self.is_complex = n, is_complex
        self.places: dict[str | None, int] = {None: team.NOTHING, "in": team.SOURCE, "out": team.TARGET}
        self.arena_size = self.work = 0
        if earlier is not None:
            self.places, self.arena_size = earlier.places, earlier.arena_size
        self.operations = np.array([self._operation(step) for step in self.steps], team.OPERATION)
        self.mailbox_size = team.mailbox_size(int(self.operations["chunks"].max()))

    def _place(self, name: str | None, length: int) -> int:
        if name not in self.places:
            self.places[name] = self.arena_size
            # A spare cache line keeps equal-sized vectors from falling on the same cache sets.
            self.arena_size += -(-length // WIDTH) * WIDTH + WIDTH
        return self.places[name]

    def _operation(self, step: Step) -> tuple[Any, ...]:
        parts, A = 1 + self.is_complex, step.matrix
        if isinstance(A, Packed):
            length, width = parts * A.shape[0], parts * A.shape[1]
            kind = team.COMPLEX if self.is_complex else A.kind
            single, work = (
                A.values.dtype.char in "fF",
                (parts**2 if A.kind == team.REAL else 3) * len(A.indices) + 2 * length,
            )
            arrays = A.starts.ctypes.data, A.indices.ctypes.data, A.values.ctypes.data, len(A.indices)
            chunks = _chunks(work)
        else:
            length = width = work = parts * self.n
            kind, single, arrays, chunks = A, False, (0, 0, 0, 0), _chunks(max(length, _SPLIT_FROM * (length > 500)))
        self.work += work
        vectors = [self._place(name, length) for name in (step.target, step.base, step.other, step.dot)]
        return kind, single, length, width, chunks, *arrays, self._place(step.source, width), *vectors, step.weight

    def vector(self, arena: np.ndarray, name: str) -> np.ndarray:
        """A view of one of the vectors of length n."""
        doubles = arena[self.places[name] :][: (1 + self.is_complex) * self.n]
        return doubles.view(np.complex128) if self.is_complex else doubles

    def launch(
        self,
        leader: Callable[[team.Frame], Any],
        arena: np.ndarray,
        source: np.ndarray,
        target: np.ndarray,
        workers: int,
        repeats: int = 1,
    ) -> Any:
        """Run the leader on this thread, with followers if the work is long enough to pay for waking them."""
        size = 1 if self.work * repeats < _THREADS_FROM or self.work < 4 * _SPLIT_FROM else min(workers, core_count())
        numbers = aligned_zeros(self.mailbox_size) if size > 1 else np.zeros(self.mailbox_size)
        frame = team.Frame(self.operations, arena, source, target, numbers.view(np.int64), numbers, size)
        try:
            for thread in range(1, size):
                threads.start(team.run, frame, thread)
            return leader(frame)
        finally:
            team.dismiss_from_python(frame)

    def apply(self, x: np.ndarray, workers: int) -> np.ndarray:
        """A fresh array with "out" for "in" = x, which has the program's type."""
        y = np.empty(self.n, x.dtype)
        self.launch(_lead, np.empty(self.arena_size), x.view(np.float64), y.view(np.float64), workers)
        return y


def _lead(frame: team.Frame) -> None:
    team.run(frame, 0)
