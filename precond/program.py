"""Linear operators as lists of sparse products, in the form that the crew's kernels run."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from . import threads
from .kernels import crew, products
from .kernels.lanes import WIDTH
from .kernels.layout import aligned_zeros
from .resources import core_count

_CHUNK_WORK = 1 << 14  # entries: some microseconds, far above the cost of claiming them
_SPLIT_FROM = 3000  # entries: below this, passing vectors between cores costs more than it saves
_THREADS_FROM = 400_000  # entries in a run: below this, it is over before a follower has woken
_CACHED_TILES = 1 << 23  # bytes


class Block(NamedTuple):
    """A sparse matrix by rows, or by tiles."""

    shape: tuple[int, int]
    starts: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    tiled: bool = False

    @classmethod
    def of(cls, A: sp.csr_array) -> "Block":
        return cls(A.shape, A.indptr.astype(np.int32, copy=False), A.indices.astype(np.int32, copy=False), A.data)

    def as_complex(self) -> "Block":
        return self._replace(values=self.values.astype(np.result_type(self.values, np.complex64), copy=False))

    def fastest(self) -> "Block":
        """By tiles, if neighbouring rows share enough columns for that to be faster."""
        rows, entries = self.shape[0], len(self.indices)
        if self.tiled or self.values.dtype.kind == "c" or entries < 4 * rows:
            return self
        seen = np.full(self.shape[1], -1, np.int32)
        tiles, sampled = products.count_tiles(self.starts, self.indices, max(rows // 256, 1) | 1, seen)
        fill = WIDTH * tiles / max(sampled, 1)
        # From memory, the bytes count. In the cache, the number of loads does.
        size = self.values.itemsize
        if fill > (28 / (size + 2) if fill * entries * size <= _CACHED_TILES else (size + 4) / (size + 0.5)):
            return self
        seen.fill(-1)
        tiles, _ = products.count_tiles(self.starts, self.indices, 1, seen)
        starts, columns = np.empty(-(-rows // WIDTH) + 1, np.int32), np.empty(tiles, np.int32)
        values = aligned_zeros(tiles * size).view(self.values.dtype)
        seen.fill(-1)
        products.fill_tiles((self.starts, self.indices), self.values, seen, (starts, columns), values)
        return Block(self.shape, starts, columns, values, tiled=True)


class Step(NamedTuple):
    """target = base + weight · matrix · source, for named vectors; or one of the crew's vector operations."""

    target: str
    matrix: Block | int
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


def _chunks(work: int) -> int:
    if work < _SPLIT_FROM:
        return 1
    return min(max(1 << (work // _CHUNK_WORK).bit_length() >> 1, 2), crew.MAX_CHUNKS)


class Program:
    """Steps laid out for the crew. "in" and "out" are the caller's arrays; other vectors lie in an arena."""

    def __init__(self, steps: Sequence[Step], n: int, is_complex: bool) -> None:
        self.steps = [
            step._replace(matrix=step.matrix.as_complex()) if is_complex and isinstance(step.matrix, Block) else step
            for step in steps
        ]
        self.n, self.is_complex = n, is_complex
        self.places: dict[str | None, int] = {None: crew.NOTHING, "in": crew.SOURCE, "out": crew.TARGET}
        self.arena_size = self.work = 0
        self.operations = np.array([self._operation(step) for step in self.steps], crew.OPERATION)

    def __reduce__(self) -> tuple[Any, ...]:
        # The operations hold addresses, which mean nothing in a copy.
        return Program, (self.steps, self.n, self.is_complex)

    def _place(self, name: str | None, length: int) -> int:
        if name not in self.places:
            self.places[name] = self.arena_size
            # A spare cache line keeps equal-sized vectors from falling on the same cache sets.
            self.arena_size += -(-length // WIDTH) * WIDTH + WIDTH
        return self.places[name]

    def _operation(self, step: Step) -> tuple[Any, ...]:
        parts, A = 1 + self.is_complex, step.matrix
        if isinstance(A, Block):
            length, width = parts * A.shape[0], parts * A.shape[1]
            kind = crew.TILED if A.tiled else crew.COMPLEX if self.is_complex else crew.REAL
            single, work = A.values.dtype.char in "fF", (2 if A.tiled else parts**2) * len(A.indices) + 2 * length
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
        leader: Callable[[crew.Frame], Any],
        arena: np.ndarray,
        source: np.ndarray,
        target: np.ndarray,
        workers: int,
        repeats: int = 1,
    ) -> Any:
        """Run the leader on this thread, with followers if the work is long enough to pay for waking them."""
        size = 1 if self.work * repeats < _THREADS_FROM or self.work < 4 * _SPLIT_FROM else min(workers, core_count())
        numbers = aligned_zeros(crew.BOARD_SIZE) if size > 1 else np.zeros(crew.BOARD_SIZE)
        frame = crew.Frame(self.operations, arena, source, target, numbers.view(np.int64), numbers, size)
        try:
            for thread in range(1, size):
                threads.start(crew.run, frame, thread)
            return leader(frame)
        finally:
            crew.dismiss_from_python(frame)

    def apply(self, x: np.ndarray, workers: int) -> np.ndarray:
        """A fresh array with "out" for "in" = x, which has the program's type."""
        y = np.empty(self.n, x.dtype)
        self.launch(_lead, np.empty(self.arena_size), x.view(np.float64), y.view(np.float64), workers)
        return y


def _lead(frame: crew.Frame) -> None:
    crew.run(frame, 0)
