"""Linear operators as lists of sparse products, in the form that the team's kernels run."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence, Set
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..constants import SLICED_SHARE
from ..kernels import team
from ..kernels.lanes import WIDTH
from ..kernels.layout import aligned_zeros
from ..kernels.slices import WINDOW
from ..parallel import blas_pool, threads
from ..parallel.contention import contention
from ..parallel.resources import core_count
from .packing import Matrix, Sliced
from .standing import StandingTeam

STEP_WORK = 200  # entries: what an operation costs before it has done anything
_CHUNK_WORK = 1 << 14  # entries: some microseconds, far above the cost of claiming them
_SPLIT_FROM = 3000  # entries: below this, passing vectors between cores costs more than it saves
_LONG_RUN = 10**8  # entries: a single run over more would keep Ctrl-C waiting
_THREADS_FROM = 1_000_000  # entries in a run: below this, it is over before a follower has woken
_STANDING_FROM = 30_000  # entries in a run whose vectors come from one core and go back to it
_LONGEST_WAIT = 10**8  # nanoseconds, for a follower whose leader has not come: a pool may run its jobs in turn


class External(ABC):
    """A square operator that a library applies, such as a factorisation. A program pauses for it."""

    n: int
    work: float  # of one application, in entries of a sparse product

    @abstractmethod
    def solve(self, b: np.ndarray) -> np.ndarray:
        """A fresh array for b of shape (n,) or (n, k)."""


class Step(NamedTuple):
    """target = base + weight · matrix · source, for named vectors; a vector operation; or target = External(source)."""

    target: str
    matrix: Matrix | External | int
    source: str
    base: str | None = None
    weight: float = 1.0
    dot: str | None = None
    other: str | None = None


def renamed(steps: Sequence[Step], prefix: str, source: str, target: str) -> list[Step]:
    """Steps that map "in" to "out", made to map other vectors."""
    names = {"in": source, "out": target, None: None}

    def name(old: Any) -> Any:
        return names[old] if old in names else prefix + old

    return [Step(name(s.target), s.matrix, name(s.source), name(s.base), *s[4:]) for s in steps]


def with_matrices(steps: Sequence[Step], change: Callable[[Matrix], Matrix]) -> list[Step]:
    """The steps with each sparse matrix changed. One that several steps share is changed once."""
    distinct = {id(A.values): A for _, A, *_ in steps if isinstance(A, Matrix)}
    changed = {key: change(A) for key, A in distinct.items()}
    return [s._replace(matrix=changed[id(s.matrix.values)]) if isinstance(s.matrix, Matrix) else s for s in steps]


def in_single_precision(steps: Sequence[Step]) -> tuple[list[Step], set[str]]:
    """Prepare steps for intermediate vectors in single precision. Returns the new steps and those vectors' names.

    Only the last of the new steps writes "out", which like "in" stays double. So does any vector that a matrix in
    double precision multiplies, or that is touched by a step whose matrix is not in slices.
    """
    *earlier, last = renamed(steps, "", "in", "unfinished")
    singles = {step.target for step in earlier}
    for target, A, source, base, *_ in (*earlier, last):
        if not isinstance(A, Sliced):
            singles -= {target, source, base}
        elif A.values.dtype != np.float32:
            singles -= {source}
    return [*earlier, last._replace(target="out")], singles


def work_of(steps: Sequence[Step]) -> float:
    """One run's cost, in entries of a sparse product. Reading and writing a row's vector entries costs two."""
    return sum(_work_of_one(step.matrix) for step in steps if not isinstance(step.matrix, int))


def _work_of_one(A: Matrix | External) -> float:
    if isinstance(A, External):
        return A.work
    return (A.entries + 2 * A.shape[0]) * (SLICED_SHARE if isinstance(A, Sliced) else 1) + STEP_WORK


def to_lanes(X: np.ndarray, lanes: np.ndarray) -> None:
    """Copy up to eight columns into a block of real rows."""
    if len(lanes) == len(X):
        lanes[:, : X.shape[1]] = X
    else:
        lanes[::2, : X.shape[1]], lanes[1::2, : X.shape[1]] = X.real, X.imag


def from_lanes(lanes: np.ndarray, n: int, columns: int) -> np.ndarray:
    """The first columns of a block of n rows: a view, unless they are complex."""
    return lanes[:, :columns] if len(lanes) == n else lanes[::2, :columns] + 1j * lanes[1::2, :columns]


def _chunks(work: int) -> int:
    if work < _SPLIT_FROM:
        return 1
    return min(max(1 << (work // _CHUNK_WORK).bit_length() >> 1, 2), team.MAX_CHUNKS)


def _addresses(A: Matrix) -> list[int]:
    """The address and length of each of A's arrays, by which the compiled kernel finds them.

    A complex value counts as two numbers. Zeros fill the fields of a `team.OPERATION` that A does not use.
    """
    own = [number for array in A.arrays for number in (array.ctypes.data, array.size << (array.dtype.kind == "c"))]
    return own + [0] * (2 * team.MATRIX_ARRAYS - len(own))


class Program:
    """Steps laid out for the team. "in" and "out" are the caller's arrays; other vectors lie in an arena.

    The operations hold the matrices' addresses, so a program is never copied.
    """

    def __init__(
        self, steps: Sequence[Step], n: int, is_complex: bool, columns: int = 1, singles: Set[str] = frozenset()
    ) -> None:
        """Each vector has one column, or eight. Those named in `singles` are in single precision: see `team`."""
        self.n, self.is_complex, self.columns, self.singles = n, is_complex, columns, singles
        if columns > 1:
            steps = with_matrices(steps, lambda A: A.for_block(is_complex))
        elif is_complex:
            steps = with_matrices(steps, lambda A: A.as_complex())
        self.steps = list(steps)
        self.places: dict[str | None, int] = {None: team.NOTHING, "in": team.SOURCE, "out": team.TARGET}
        self.arena_size = self.work = self._most_chunks = 0
        self._addresses: dict[int, list[int]] = {}  # A cycle uses most of its matrices twice.
        self.operations = np.array([self._operation(step) for step in self.steps], team.OPERATION)
        self._pauses = [k for k, step in enumerate(self.steps) if isinstance(step.matrix, External)]
        self._spare_scratch: list[tuple[np.ndarray, ...]] = []
        self._standing: dict[int, StandingTeam] = {}  # by its workers

    def _place(self, name: str | None, length: int) -> int:
        if name not in self.places:
            self.places[name] = self.arena_size
            # A spare cache line keeps equal-sized vectors from falling on the same cache sets.
            self.arena_size += -(-length // (WIDTH * (1 + (name in self.singles)))) * WIDTH + WIDTH
        return self.places[name]

    def _operation(self, step: Step) -> tuple[Any, ...]:
        """Translate a step into the record that the compiled kernel executes, whose fields are `team.OPERATION`."""
        A, each = step.matrix, (1 + self.is_complex) * self.columns  # the numbers in a row of a vector
        grain, singles, layout, arrays = 1, 0, (0, 0), [0] * 2 * team.MATRIX_ARRAYS
        if isinstance(A, Matrix):
            each = WIDTH if self.columns > 1 else each  # A complex block has real rows.
            length, width, singles = each * A.shape[0], each * A.shape[1], A.values.dtype.char in "fF"
            work = (3 if each == WIDTH else each**2) * A.entries + 2 * length
            if not (arrays := self._addresses.get(id(A.values), [])):
                arrays = self._addresses[id(A.values)] = _addresses(A)
            if isinstance(A, Sliced):
                kind, grain, layout = team.SLICED, each * WINDOW // WIDTH, A.structure[:2]
                flags = {team.SINGLE_TARGET: step.target, team.SINGLE_SOURCE: step.source, team.SINGLE_BASE: step.base}
                singles += sum(flag for flag, name in flags.items() if name in self.singles)
            else:
                kind = team.COMPLEX if each == 2 else A.kind
            chunks = min(_chunks(work), -(-length // (WIDTH * grain)) or 1)
        else:
            kind, rows = (A, self.n) if isinstance(A, int) else (team.DOT, A.n)
            length = width = work = each * rows
            chunks = _chunks(max(length, _SPLIT_FROM * (length > 500)))
        self.work, self._most_chunks = self.work + work, max(self._most_chunks, chunks)
        places, names = self.places, (step.target, step.base, step.other, step.dot)
        vectors = [places[name] if name in places else self._place(name, length) for name in names]
        source = self._place(step.source, width)
        return kind, singles, length, width, chunks, grain, source, *vectors, *layout, *arrays, step.weight

    def _shaped(self, doubles: np.ndarray, n: int) -> np.ndarray:
        doubles = doubles[: (1 + self.is_complex) * self.columns * n]
        return (doubles.view(np.complex128) if self.is_complex and self.columns == 1 else doubles).reshape(
            -1, self.columns
        )

    def vector(self, arena: np.ndarray, name: str) -> np.ndarray:
        """A view of one of the vectors of n rows, for `to_lanes` and `from_lanes`."""
        return self._shaped(arena[self.places[name] :], self.n)

    def _frame(
        self, operations: np.ndarray, arena: np.ndarray, source: np.ndarray, target: np.ndarray, size: int
    ) -> team.Frame:
        numbers = (aligned_zeros if size > 1 else np.zeros)(team.mailbox_size(self._most_chunks))
        return team.Frame(operations, arena, source, target, numbers.view(np.int64), numbers, size, self.columns)

    def _lead_with(self, leader: Callable[[team.Frame], Any], frame: team.Frame) -> Any:
        """Call the leader. A long run is led from another thread, so that this one sees Ctrl-C and can cancel it."""
        if self.work <= _LONG_RUN:
            return leader(frame)
        return threads.interruptible(partial(leader, frame), partial(team.cancel, frame))

    def launch(
        self,
        leader: Callable[[team.Frame], Any],
        arena: np.ndarray,
        source: np.ndarray,
        target: np.ndarray,
        workers: int,
        repeats: int = 1,
        operations: np.ndarray | None = None,
    ) -> None:
        """Run the leader on this thread, with followers if the work is long enough to pay for waking them."""
        size = 1
        if self.work * repeats >= _THREADS_FROM and self.work >= 4 * _SPLIT_FROM:
            size = contention.usable(min(workers, core_count()))
        frame = self._frame(self.operations if operations is None else operations, arena, source, target, size)
        if size == 1:
            self._lead_with(leader, frame)
            return
        ended: list[float] = []
        began, used = time.perf_counter(), time.thread_time()
        try:
            for thread in range(1, size):
                threads.start(contention.follow, ended, began, team.run, frame, thread, 0)
            self._lead_with(leader, frame)
            ended.append(time.perf_counter())
        finally:
            team.dismiss_from_python(frame)
        if repeats > 1:  # Inside another solver, it is BLAS's spinning threads that take the cores, whatever we do.
            contention.record(size, ended[0] - began, time.thread_time() - used)

    def run(
        self, arena: np.ndarray, source: np.ndarray, target: np.ndarray, workers: int, borrows: bool = False
    ) -> None:
        """Run every step once, on vectors of doubles. With `borrows`, use OpenBLAS's threads if they are available."""
        length = (1 + self.is_complex) * self.columns * self.n
        if not len(source) == len(target) == length:
            raise ValueError(f"the kernels would index {length} doubles, but got {len(source)} and {len(target)}")
        first, on_blas_threads = 0, partial(self._lead_with, _on_blas_threads)
        for stop in [*self._pauses, len(self.steps)]:
            some = self.operations[first:stop]
            if first < stop and not (borrows and on_blas_threads(self._frame(some, arena, source, target, workers))):
                self.launch(_lead, arena, source, target, workers, operations=some)
            if stop < len(self.steps) and isinstance(A := self.steps[stop].matrix, External):
                b, x = (
                    self._shaped({"in": source, "out": target}.get(name, arena[self.places[name] :]), A.n)
                    for name in (self.steps[stop].source, self.steps[stop].target)
                )
                to_lanes(A.solve(from_lanes(b, A.n, self.columns)), x)
            first = stop + 1

    def apply(self, x: np.ndarray, workers: int, borrows: bool = False) -> np.ndarray:
        """A fresh array with "out" for "in" = x, which has the program's type."""
        y = np.empty(self.n, x.dtype)
        self.run(np.empty(self.arena_size), x.view(np.float64), y.view(np.float64), workers, borrows)
        return y

    def apply_repeatedly(self, x: np.ndarray, workers: int) -> np.ndarray:
        """`apply` for another library's iteration, which will soon call again. x may have any narrower type."""
        dtype = complex if self.is_complex else float
        borrows = self.n >= blas_pool.THREADED_FROM and 1 < (workers := min(workers, core_count())) <= blas_pool.size()
        if borrows or self._pauses or self.work >= _THREADS_FROM:
            return self.apply(np.require(x, dtype, ("C", "A", "W")), workers, borrows)
        standing = self._standing.pop(workers, None)  # Another thread may be applying this program too.
        if standing is None:
            size = min(workers, core_count()) if self.work >= _STANDING_FROM else 1
            source, target = (aligned_zeros((1 + self.is_complex) * self.n) for _ in range(2))
            frame = self._frame(self.operations, aligned_zeros(self.arena_size), source, target, size)
            standing = StandingTeam(frame, dtype, _THREADS_FROM // self.work)
        y = standing.apply(x)
        self._standing[workers] = standing
        return y

    def apply_to_columns(self, X: np.ndarray, workers: int) -> np.ndarray:
        """The same for the columns of X, eight at a time."""
        Y, parts = np.empty(X.shape, complex if self.is_complex else float), 1 + self.is_complex
        try:
            scratch = self._spare_scratch.pop()
        except IndexError:
            scratch = aligned_zeros(self.arena_size), *aligned_zeros(2, parts * self.n, WIDTH)
        arena, source, target = scratch

        def load(columns: slice, rows: slice) -> None:
            to_lanes(X[rows, columns], source.reshape(self.n, -1)[rows].reshape(-1, WIDTH))

        def store(columns: slice, rows: slice) -> None:
            some = Y[rows, columns]
            some[:] = from_lanes(target.reshape(self.n, -1)[rows].reshape(-1, WIDTH), *some.shape)

        for columns in (slice(first, first + WIDTH) for first in range(0, X.shape[1], WIDTH)):
            threads.in_slices(partial(load, columns), X[:, columns], workers)
            self.run(arena, source.ravel(), target.ravel(), workers)
            threads.in_slices(partial(store, columns), Y[:, columns], workers)
        self._spare_scratch[:] = [scratch]  # Fresh pages would cost as much as the product.
        return Y


def _lead(frame: team.Frame) -> None:
    team.run(frame, 0, 0)


def _on_blas_threads(frame: team.Frame) -> bool:
    followers = ((frame, thread, _LONGEST_WAIT) for thread in range(1, frame.threads))
    return blas_pool.run(team.run, [(frame, 0, 0), *followers])
