"""Which columns share a submatrix, what each submatrix costs, and how they are cut into tasks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...kernels import structure
from ...kernels import tasks as kernels
from ...kernels.lanes import WIDTH
from ...kernels.layout import Groups, Pattern
from ...kernels.quadrature import MAX_WHOLE_POWER
from ...parallel.threads import serially

_WINDOW = 1 << 14  # groups sorted by size together: neighbours share rows of A in the cache
_SHORTEST_TASK = 1.5e5  # nanoseconds: far above the cost of handing one out
_LONGEST_TASK = 1e8  # nanoseconds: Ctrl-C waits for one
_TASKS_PER_WORKER = 12
_BY_CHOLESKY = kernels.Rates(cube=0.012, square=0.5, fixed=30, column_square=0.1, column=4)
_BY_REDUCTION = kernels.Rates(cube=0.035, square=0.5, fixed=30, column_square=0.1, column=20)
_BY_LAPACK = kernels.Rates(cube=0.2, square=70, fixed=1500)


@dataclass(frozen=True)
class Rule:
    """What is done to each submatrix: a power, a function of the eigenvalues, or else the triangular factor."""

    exponent: float | None = None
    function: Callable[[np.ndarray], np.ndarray] | None = None
    single: bool = False  # a submatrix that is singular to single precision counts as singular

    @property
    def triangular(self) -> bool:
        return self.exponent is None and self.function is None

    @property
    def compiled(self) -> bool:
        return self.function is None and abs(self.exponent or 0) <= MAX_WHOLE_POWER

    @property
    def by_cholesky(self) -> bool:
        return self.triangular or self.exponent == -1


@dataclass(frozen=True)
class Plan:
    pattern: Pattern
    groups: Groups
    leaders: np.ndarray  # each group's first column
    largest: int

    def sizes(self, columns: np.ndarray) -> np.ndarray:
        return self.pattern.starts[1:][columns] - self.pattern.starts[columns]

    def members(self, leaders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every column of these groups, and the place of its group among them."""
        columns, places = [leaders], [np.arange(len(leaders))]
        while len(columns[-1]):
            following = self.groups.following[columns[-1]]
            columns.append(following[following >= 0])
            places.append(places[-1][following >= 0])
        return np.concatenate(columns), np.concatenate(places)

    def costs(self, leaders: np.ndarray, rule: Rule, parts: int = 1) -> np.ndarray:
        """Rough nanoseconds for each group on the dense path: reduction, gathering, and a solve a column."""
        rates = _BY_LAPACK if not rule.compiled else _BY_CHOLESKY if rule.by_cholesky else _BY_REDUCTION
        kernels.costs(self.pattern, self.groups, leaders, parts, rates, costs := np.empty(len(leaders)))
        return costs

    def by_falling_size(self, leaders: np.ndarray) -> np.ndarray:
        places, ordered = np.zeros(kernels.key_count(self.largest), np.int32), np.empty_like(leaders)
        kernels.sort_by_size(self.pattern, self.groups, leaders, places, ordered)
        return ordered


def make_plan(pattern: Pattern, triangular: bool) -> Plan:
    n = len(pattern.starts) - 1
    groups = Groups(np.empty(n, np.int32), np.empty(n, np.int32))
    serially(len(pattern.rows), lambda: structure.find_groups(pattern, triangular, groups))
    return Plan(
        pattern,
        groups,
        groups.members.nonzero()[0].astype(np.int32),
        int((pattern.starts[1:] - pattern.starts[:-1]).max()),
    )


def cut_tasks(
    plan: Plan, leaders: np.ndarray, rule: Rule, parts: int, workers: int, batched: int = 0
) -> list[np.ndarray]:
    """Runs of groups of falling size, so that those in one batch are alike. Batches have up to `batched` rows."""
    tasks, windows = [], -(-len(leaders) // _WINDOW)
    for first in range(0, len(leaders), _WINDOW):
        window = plan.by_falling_size(leaders[first : first + _WINDOW])
        spent = (costs := plan.costs(window, rule, parts)).cumsum()
        share = spent[-1] * windows / (_TASKS_PER_WORKER * workers) if workers > 1 else np.inf
        length = min(max(share, _SHORTEST_TASK), _LONGEST_TASK)
        if spent[-1] <= length:
            tasks.append(window)
            continue
        begins, marks = [0], np.floor((spent - costs) / length)  # by where each group starts
        alone = 0 if parts * plan.largest <= batched else np.count_nonzero(parts * plan.sizes(window) > batched)
        for end in (np.flatnonzero(marks[1:] != marks[:-1]) + 1).tolist():
            if end > alone:  # A task is whole batches.
                end = begins[-1] + (end - begins[-1]) // WIDTH * WIDTH
            if end > begins[-1]:
                begins.append(end)
        tasks += [window[begin:end] for begin, end in zip(begins, [*begins[1:], len(window)], strict=True)]
    return tasks
