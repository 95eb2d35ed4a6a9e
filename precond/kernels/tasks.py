"""The passes over all groups of columns that come before a set-up's threads can start."""

from typing import NamedTuple

from .declare import kernel, step
from .layout import Groups, Pattern
from .machine import atomic_add
from .signatures import In, Out, float64, int32, int64, uint32

_LONGEST, _MOST_MEMBERS = 4000, 7  # past these, groups count as alike


class Rates(NamedTuple):
    """A group with m real rows costs cube m³ + square m² + fixed, and for each column column_square m² + column m."""

    cube: float
    square: float
    fixed: float
    column_square: float = 0.0
    column: float = 0.0


@kernel
def costs(pattern: Pattern, groups: Groups, leaders: In[int32], parts: int, rates: Rates, out: Out[float64]) -> None:
    for k in range(len(leaders)):
        j = uint32(leaders[k])
        m = float(parts * (pattern.starts[j + uint32(1)] - pattern.starts[j]))
        columns = groups.members[j] * (rates.column_square * m + rates.column)
        out[k] = m * (m * (rates.cube * m + rates.square) + columns) + rates.fixed


def key_count(largest: int) -> int:
    return (_MOST_MEMBERS + 1) * (min(largest, _LONGEST) + 1)


@step
def _key(pattern: Pattern, groups: Groups, j: int) -> int:
    size = min(pattern.starts[j + uint32(1)] - pattern.starts[j], _LONGEST)
    return uint32((_MOST_MEMBERS + 1) * size + min(groups.members[j], _MOST_MEMBERS))


@kernel
def sort_by_size(pattern: Pattern, groups: Groups, leaders: In[int32], places: Out[int32], out: Out[int32]) -> None:
    """A stable counting sort by falling size, and then members. places comes in as `key_count` zeros."""
    for j in leaders:
        places[_key(pattern, groups, uint32(j))] += 1
    first = 0
    for key in range(len(places) - 1, -1, -1):
        places[key], first = first, first + places[key]
    for j in leaders:
        key = _key(pattern, groups, uint32(j))
        out[uint32(places[key])] = j
        places[key] += 1


@kernel
def draw_ticket(counter: Out[int64]) -> int:
    """The next number of a counter that several processes share."""
    return atomic_add(counter, 0, 1)
