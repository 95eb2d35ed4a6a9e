"""The paper's printed figures, and whether ours agree. They are for display and checking only."""

import math
from dataclasses import dataclass
from functools import cache

from .cases import Case
from .matrices.collection import read_facts
from .measure import Run
from .results import Results

# Method: (share of the paper's count, iterations). A count agrees if it is within either.
TOLERANCES = {"None": (0.03, 0), "SM": (0.03, 2), "ILU(0)": (0.15, 0)}


@dataclass(frozen=True)
class Published:
    """A row of the paper's table. A count of None means that CG did not converge."""

    kappa: float
    counts: dict[str, int | None]


@cache
def _table() -> dict[str, Published]:
    return {
        f"{row['group']}/{row['name']}": Published(
            float(row["kappa"]), {name: None if row[name] == "dnc" else int(row[name]) for name in TOLERANCES}
        )
        for row in read_facts("published.csv")
    }


def published(case: Case) -> Published | None:
    """Give the paper's row for a matrix of the collection, if it has one."""
    return _table().get(str(case.entry))


def agrees(method: str, run: Run, count: int | None) -> bool:
    """Tell whether both failed to converge, or both converged in counts within the method's tolerance."""
    if run.error:
        return False
    if count is None or not run.converged:
        return count is None and not run.converged
    share, slack = TOLERANCES[method]
    return abs((run.iterations or 0) - count) <= max(share * count, slack)


def differences(comparison: Results) -> list[str]:
    """Describe each run that does not agree with the paper."""
    found = []
    for case, method, run in comparison.runs():
        paper = published(case)
        if paper and method in paper.counts and not agrees(method, run, paper.counts[method]):
            ours = f"{run.iterations} iterations" if run.converged else run.reason
            found.append(f"{method} on {case.name}: {ours}; the paper: {paper.counts[method] or 'none'}.")
    return found


def verdict(comparison: Results) -> list[str]:
    """Sum up the rows that the paper has too."""
    pairs = [(row, paper) for row in comparison.rows if (paper := published(row.case))]
    if not pairs:
        return ["None of these matrices is in the paper's table."]
    lines = []
    for method in comparison.names:
        if method not in TOLERANCES:
            continue
        outcomes = [(row.runs[method], paper.counts[method]) for row, paper in pairs]
        gaps = [abs((run.iterations or 0) / count - 1) for run, count in outcomes if count and run.converged]
        lines.append(
            f"{method} converges on {sum(run.converged for run, _ in outcomes)} of {len(pairs)} "
            f"(the paper: {sum(count is not None for _, count in outcomes)})"
            + (f"; counts differ by at most {math.ceil(1000 * max(gaps)) / 10:g}%." if gaps else ".")
        )
    scope = f"the {len(pairs)} of its {len(_table())} matrices that were run"
    scope = f"all {len(pairs)} matrices" if len(pairs) == len(_table()) else scope
    found = differences(comparison)
    if found:
        return [*lines, f"The table DIFFERS from the paper in {len(found)} of its counts:", *found]
    limits = ", ".join(
        f"{method} {share:.0%}" + f" or {slack} iterations" * bool(slack)
        for method, (share, slack) in TOLERANCES.items()
    )
    return [*lines, f"The table agrees with the paper on {scope} (tolerances: {limits})."]
