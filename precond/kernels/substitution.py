"""Right-hand sides of a substitution, in the order of its factor: one alone, or up to eight in lanes."""

from typing import NamedTuple

from .declare import step
from .lanes import WIDTH
from .signatures import In, Out, float64, int32, uint32, uint64

_TOGETHER = 3  # right-hand sides, from which a pass with all eight lanes is faster than one for each


class Sides(NamedTuple):
    order: In[int32]
    b: In[float64]  # its rows in a line, like x's
    x: Out[float64]
    own: Out[float64]  # room for one vector as long as L, or for eight


@step
def take_columns(sides: Sides, first: int, size: int) -> tuple[int, int]:
    """From the first, padded with zeros to this many rows. Returns how many it took, and in how many lanes."""
    order, b, _, own = sides
    width = len(b) // len(order)
    count, lanes = (min(width - first, WIDTH), WIDTH) if width - first >= _TOGETHER else (1, 1)
    for k in range(lanes * (len(order) if count == lanes else 0), lanes * size):
        own[uint64(k)] = 0.0
    for row in range(len(order)):
        at = uint32(order[row]) * width + first
        own[uint64(lanes * row)] = b[uint64(at)]
        for k in range(1, count):
            own[uint64(lanes * row + k)] = b[uint64(at + k)]
    return count, lanes


@step
def put_columns(sides: Sides, first: int, count: int, lanes: int) -> None:
    order, _, x, own = sides
    width = len(x) // len(order)
    for row in range(len(order)):
        at = uint32(order[row]) * width + first
        x[uint64(at)] = own[uint64(lanes * row)]
        for k in range(1, count):
            x[uint64(at + k)] = own[uint64(lanes * row + k)]
