"""The strengths of an adaptive factor: the settings that limit how many entries each column of K may gain."""

from typing import NamedTuple


class Growth(NamedTuple):
    entries: int  # the most that a column gets beside its diagonal
    min_gain: float  # it stops sooner if no entry improves it by this fraction


STRENGTHS = {1: Growth(6, 1e-2), 2: Growth(15, 3e-3), 3: Growth(30, 1e-3), 4: Growth(64, 2e-4), 5: Growth(128, 2e-5)}
DEFAULT_STRENGTH = 2
