"""A proof that each line of a text holds just its indices and numbers, 64 bytes at a time.

Each class of character becomes a word with one bit for each byte. Every line gets a cursor bit, and all cursors move
through the grammar at once: adding a cursor to a run of ones carries it to the run's end. A line is clean if its cursor
arrives at its line break. Each addition has a place k in `carries`, which holds its carry for the next 64 bytes.
"""

from typing import Any

from .declare import kernel, step
from .machine import bytes_between, count_bits
from .signatures import In, Out, int64, uint8, uint64

CARRIES_PER_FIELD = 12

Bits = Any
Carries = Any

_TAB, _LINE_FEED, _RETURN, _SPACE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _UPPER_E, _LOWER_E = b"\t\n\r +-.09Ee"


@step
def _find(text: Any, first: int, character: int) -> Bits:
    return bytes_between(text, first, character, character)


@step
def _add(a: Bits, b: Bits, carries: Carries, k: int) -> Bits:
    summed = a + b + carries[uint64(k)]
    carries[uint64(k)] = ((a & b) | ((a | b) & ~summed)) >> uint64(63)
    return summed


@step
def _maybe(cursors: Bits, members: Bits, carries: Carries, k: int) -> Bits:
    return _add(cursors, cursors & members, carries, k)


@step
def _any_of(cursors: Bits, members: Bits, carries: Carries, k: int) -> Bits:
    return _add(cursors, members, carries, k) & ~members


@step
def _some_of(cursors: Bits, members: Bits, carries: Carries, k: int) -> Bits:
    return _any_of(cursors & members, members, carries, k)


@step
def _past_number(at: Bits, classes: tuple[Bits, ...], carries: Carries, k: int) -> Bits:
    """Move over -?(d+.?d*|.d+)(e[+-]?d+)?, with nine carries."""
    digit, point, minus, sign, e = classes
    at = _maybe(at, minus, carries, k)
    whole = _maybe(_some_of(at, digit, carries, k + 1), point, carries, k + 2)
    fraction = _maybe(at & point, point, carries, k + 3)
    at = _any_of(whole, digit, carries, k + 4) | _some_of(fraction, digit, carries, k + 5)
    exponent = _maybe(_add(at & e, at & e, carries, k + 6), sign, carries, k + 7)
    return (at & ~e) | _some_of(exponent, digit, carries, k + 8)


@kernel
def clean_lines(text: In[uint8], indices: int, numbers: int, carries: Out[uint64]) -> int:
    """The line breaks in the text's whole runs of 64 bytes, or -1 if one of them ends an unclean line."""
    lines, missed = 0, uint64(0)
    for first in range(0, len(text) - 63, 64):
        breaks, minus = _find(text, first, _LINE_FEED), _find(text, first, _MINUS)
        digit, blank = bytes_between(text, first, _ZERO, _NINE), _find(text, first, _SPACE) | _find(text, first, _TAB)
        e = _find(text, first, _LOWER_E) | _find(text, first, _UPPER_E)
        classes = digit, _find(text, first, _POINT), minus, minus | _find(text, first, _PLUS), e
        at = _any_of(_add(breaks, breaks, carries, int64(0)), blank, carries, int64(1))
        for field in range(indices + numbers):
            k = CARRIES_PER_FIELD * (field + 1)
            if field:
                at = _some_of(at, blank, carries, k)
            at = _some_of(at, digit, carries, k + 1) if field < indices else _past_number(at, classes, carries, k + 1)
        at = _maybe(_any_of(at, blank, carries, int64(2)), _find(text, first, _RETURN), carries, int64(3))
        lines, missed = lines + count_bits(breaks), missed | (breaks & ~at)
    return -1 if missed else lines
