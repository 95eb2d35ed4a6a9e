"""A list of vector operations, run by a leader and whichever followers turn up.

Each operation is cut into chunks that depend on its size alone, and sums are added chunk by chunk, so the
result is the same for any number of threads. A thread claims its own share of the chunks and then steals.
The leader waits only for chunks that someone has claimed: a late or absent follower costs nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from . import products, slices
from .declare import inlined, kernel, step
from .lanes import WIDTH, Lanes, as_lanes, fma, splat, total
from .layout import Pattern
from .machine import array_at, atomic_add, atomic_load, atomic_max, atomic_swap, give_way, nanoseconds, pause
from .signatures import In, Out, float32, float64, int32, int64, uint8, uint32

# Kinds of operation. The first four are target = base + weight · matrix · source. In a BLOCK, each lane is a column.
# Pickled preconditioners contain these numbers, so they must not change.
REAL, COMPLEX, SLICED, BLOCK = 0, 1, 2, 4
SCALE = 5  # target = base ∘ source
COMBINE = 6  # target = base + scalar · source
ADVANCE = 7  # target -= scalar · source, and other += scalar · base
DOT = 8  # nothing but the sum

# A vector is an offset in the arena, or one of these.
NOTHING, SOURCE, TARGET = -1, -2, -3

# What an operation has in single precision. Only a SLICED one can have vectors so. Those are stored times the scalar,
# which keeps them in range.
SINGLE_VALUES, SINGLE_SOURCE, SINGLE_TARGET, SINGLE_BASE = 1, 2, 4, 8

# length and width are those of target and source, in numbers. A chunk is a multiple of `grain` times eight of them.
# The operation's sum is target · dot.
_FIELDS = "kind singles length width chunks grain source target base other dot layout height"
_ARRAYS = "starts indices values windows places"  # of the matrix: each is an address and a length
MATRIX_ARRAYS = len(_ARRAYS.split())
OPERATION = np.dtype(
    [(name, np.int64) for name in _FIELDS.split()]
    + [(name + suffix, np.int64) for name in _ARRAYS.split() for suffix in ("", "_length")]
    + [("weight", np.float64)]
)

MAX_CHUNKS = 256
_MAX_OPERATIONS = 1 << 12
_SHIFT = 30  # times its patience: then a follower reports whether it had a core to itself
_SPINS = 400  # before a waiting thread offers its core to others
# The mailbox has a cache line for each of these, and then two for each chunk: its claim and its sums.
_ORDER, SCALARS, SUMS, _FINISHED, _LEADER, _CLAIMS = (WIDTH * line for line in range(6))
_CANCELLED = _ORDER + 1  # on the line that every thread reads anyway
_DISMISSED = -1


def mailbox_size(chunks: int) -> int:
    return _CLAIMS + 2 * WIDTH * chunks


class Frame(NamedTuple):
    """Everything that one run touches."""

    operations: In[OPERATION]
    arena: Out[float64]  # vectors, each padded with zeros to whole lanes
    source: In[float64]
    target: Out[float64]
    mailbox: Out[int64]  # int64
    numbers: Out[float64]  # the mailbox as doubles: each column's scalar and sum
    threads: int
    columns: int  # 1, or one in each lane


@inlined
def _vector(frame: Frame, place: int, length: int) -> np.ndarray:
    if place >= 0:
        return frame.arena[place : place + (length + WIDTH - 1) // WIDTH * WIDTH]
    if place == SOURCE:  # No operation writes to it, but all vectors need one type.
        return array_at(frame.source.ctypes.data, len(frame.source), float64)
    return frame.target if place == TARGET else frame.arena[:0]


@inlined
def _singles(frame: Frame, place: int, length: int, is_single: bool) -> np.ndarray:
    """A vector of the arena in single precision, or an empty one."""
    return array_at(int64(frame.arena.ctypes.data) + 8 * place, -(-length // WIDTH) * WIDTH * is_single, float32)


@step
def _multiply_rows(op: Any, operands: products.Operands, first: int, stop: int) -> None:
    structure = Pattern(array_at(op.starts, op.starts_length, int32), array_at(op.indices, op.indices_length, uint32))
    singles, doubles = array_at(op.values, op.values_length, float32), array_at(op.values, op.values_length, float64)
    if op.kind == BLOCK:
        products.block_rows(structure, singles, doubles, op.singles != 0, operands, first, stop)
    elif op.kind == REAL and op.singles:
        products.real_rows(structure, singles, operands, first, min(stop, op.length))
    elif op.kind == REAL:
        products.real_rows(structure, doubles, operands, first, min(stop, op.length))
    elif op.singles:
        products.complex_rows(structure, singles, operands, first, min(stop, op.length))
    else:
        products.complex_rows(structure, doubles, operands, first, min(stop, op.length))


@step
def _multiply_slices(frame: Frame, op: Any, scale: Lanes, first: int, stop: int) -> None:
    structure = slices.Slices(
        op.layout,
        op.height,
        array_at(op.starts, op.starts_length, int32),
        array_at(op.indices, op.indices_length, uint32),
        array_at(op.windows, op.windows_length, int32),
        array_at(op.places, op.places_length, uint8),
    )
    single_source, single_base = op.singles & SINGLE_SOURCE != 0, op.singles & SINGLE_BASE != 0
    single_target, one = op.singles & SINGLE_TARGET != 0, splat(1.0)
    change = scale if single_target else one / scale  # for an operand in the other precision than the target
    result = slices.Result(
        op.weight * (one if single_source == single_target else change),
        one if single_base == single_target or op.base == NOTHING else change,
        _vector(frame, NOTHING if single_base else op.base, op.length),
        _singles(frame, op.base, op.length, single_base),
        _vector(frame, NOTHING if single_target else op.target, op.length),
        _singles(frame, op.target, op.length, single_target),
    )
    singles, doubles = array_at(op.values, op.values_length, float32), array_at(op.values, op.values_length, float64)
    x = _vector(frame, op.source, op.width)[: op.width]
    if single_source:
        single_x = _singles(frame, op.source, op.width, single_source)[: op.width]
        slices.multiply(structure, singles, single_x, frame.columns, result, first, stop)
    elif op.singles & SINGLE_VALUES:
        slices.multiply(structure, singles, x, frame.columns, result, first, stop)
    else:
        slices.multiply(structure, doubles, x, frame.columns, result, first, stop)


@step
def _run_chunk(frame: Frame, op: Any, chunk: int) -> None:
    blocks = (op.length + WIDTH - 1) // WIDTH
    grains = (blocks + op.grain - 1) // op.grain
    first, stop = grains * chunk // op.chunks * op.grain, min(grains * (chunk + 1) // op.chunks * op.grain, blocks)
    source, target = _vector(frame, op.source, op.width), _vector(frame, op.target, op.length)
    base = _vector(frame, op.base, op.length)
    x, y, b, numbers = as_lanes(source), as_lanes(target), as_lanes(base), as_lanes(frame.numbers)
    scalar = numbers[SCALARS // WIDTH] if frame.columns > 1 else splat(frame.numbers[SCALARS])
    if op.kind == SLICED:
        _multiply_slices(frame, op, scalar, WIDTH * first, WIDTH * stop)
    elif op.kind <= BLOCK:
        _multiply_rows(op, (source[: op.width], op.weight, base, target), WIDTH * first, WIDTH * stop)
    elif op.kind == SCALE:
        for i in range(first, stop):
            y[i] = b[i] * x[i]
    elif op.kind == COMBINE:
        for i in range(first, stop):
            y[i] = fma(scalar, x[i], b[i])
    elif op.kind == ADVANCE:
        other = as_lanes(_vector(frame, op.other, op.length))
        for i in range(first, stop):
            y[i] = fma(-scalar, x[i], y[i])
            other[i] = fma(scalar, b[i], other[i])
    if op.dot != NOTHING:
        partner, summed = as_lanes(_vector(frame, op.dot, op.length)), splat(0.0)
        for i in range(first, stop):
            summed = fma(y[i], partner[i], summed)
        numbers[_CLAIMS // WIDTH + 2 * chunk + 1] = summed if frame.columns > 1 else splat(total(summed))


@step
def _take_part(frame: Frame, order: int, thread: int) -> int:
    """Do what is unclaimed of an order: one's own share forwards, then the others' backwards."""
    op, done = frame.operations[order % _MAX_OPERATIONS], 0
    for turn in range(frame.threads):
        owner = (thread + turn) % frame.threads
        first, stop = -(-op.chunks * owner // frame.threads), -(-op.chunks * (owner + 1) // frame.threads)
        for k in range(stop - first):
            chunk = stop - 1 - k if turn else first + k
            claim = _CLAIMS + 2 * WIDTH * chunk
            if frame.threads > 1 and atomic_max(frame.mailbox, claim, order) >= order:
                break
            if not atomic_load(frame.mailbox, _CANCELLED):
                _run_chunk(frame, op, chunk)
            done += 1
    return done


@step
def _wait(spins: int) -> int:
    if spins < _SPINS:
        pause()
    else:
        give_way()
    return spins + 1


@step
def lead(frame: Frame, first: int, stop: int) -> None:
    """Run operations[first:stop] in order with the SCALARS, and leave the last one's SUMS."""
    mailbox, numbers = frame.mailbox, as_lanes(frame.numbers)
    for index in range(first, stop):
        op = frame.operations[index]
        mailbox[_LEADER] += _MAX_OPERATIONS
        order = mailbox[_LEADER] + index
        if frame.threads > 1 and op.chunks > 1:
            atomic_swap(mailbox, _ORDER, order)
        mailbox[_LEADER + 1] += op.chunks - _take_part(frame, order, int64(0))
        spins = int64(0)
        while atomic_load(mailbox, _FINISHED) < mailbox[_LEADER + 1]:
            spins = _wait(spins)
        summed = splat(0.0)
        for chunk in range(op.chunks if op.dot != NOTHING else 0):
            summed += numbers[_CLAIMS // WIDTH + 2 * chunk + 1]
        numbers[SUMS // WIDTH] = summed


@step
def dismiss(frame: Frame) -> None:
    atomic_swap(frame.mailbox, _ORDER, _DISMISSED)


def dismiss_from_python(frame: Frame) -> None:
    frame.mailbox[_ORDER] = _DISMISSED


def cancel(frame: Frame) -> None:
    """Stop a run early, by making its threads skip all remaining chunks of rows. Its vectors are then invalid."""
    frame.mailbox[_CANCELLED] = 1


@kernel
def run(frame: Frame, thread: int, patience: int) -> None:
    """Thread 0 leads the whole list once. Any other follows orders until it is dismissed.

    With patience, in nanoseconds, followers stay for further runs: until they have had no order for that long,
    or their shift is over.
    """
    if thread == 0:
        lead(frame, thread, len(frame.operations))
        if not patience:
            dismiss(frame)
        return
    seen, spins = int64(0), int64(0)
    began = last = nanoseconds()
    while seen != _DISMISSED:
        order = atomic_load(frame.mailbox, _ORDER)
        if order == seen:
            spins = _wait(spins)
        elif order != _DISMISSED:
            done, spins = _take_part(frame, order, thread), int64(0)
            if done:
                atomic_add(frame.mailbox, _FINISHED, done)
        if patience and (spins == 0 or spins > _SPINS):
            now = nanoseconds()
            last = now if order != seen else last
            if now - last > patience or now - began > _SHIFT * patience:
                break
        seen = order
    return None
