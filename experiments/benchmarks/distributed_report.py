"""The tables of the distributed benchmark."""

import math
from typing import Any

import pandas as pd

from experiments.benchmarks.page import figure, listed, paragraphs
from experiments.harness.timing import geometric_mean

CUBE = "Poisson"
PROJECTED_SIDE = 1000
PROJECTED_BOXES = (8, 8, 16)
SAME_COUNT = 0.02


def setup_table(runs: dict[int, Any], cores: int) -> pd.DataFrame:
    """Time and memory beside those of the fewest ranks. Times with more ranks than cores mean nothing."""
    fewest, rows = min(runs), []
    for entry, base in runs[fewest]["setups"].items():
        for ranks, run in runs.items():
            mine = run["setups"][entry]
            seconds = mine["seconds"] if ranks <= cores else math.nan
            rows.append(
                {
                    "set-up": entry,
                    "ranks": ranks,
                    "seconds": seconds,
                    "speed-up": base["seconds"] / seconds,
                    "MB a rank": mine["memory"] / 1e6,
                    "beside 1/ranks": mine["memory"] * ranks / (max(base["memory"], 1) * fewest),
                }
            )
    return pd.DataFrame(rows)


def solve_records(runs: dict[int, Any], cores: int) -> pd.DataFrame:
    records = pd.DataFrame([{"ranks": ranks} | solve for ranks, run in runs.items() for solve in run["solves"]])
    records.loc[records["ranks"] > cores, ["setup", "solve"]] = math.nan
    return records.assign(total=records["setup"] + records["solve"])


def _counts(records: pd.DataFrame) -> str:
    pairs = zip(records["iterations"], records["converged"], strict=True)
    return " / ".join(str(count) if converged else "dnc" for count, converged in pairs)


def iteration_table(records: pd.DataFrame) -> pd.DataFrame:
    """A row for each matrix; a cell has the counts for each number of ranks."""
    return pd.DataFrame(
        {"matrix": matrix} | {solver: _counts(own) for solver, own in group.groupby("solver", sort=False)}
        for matrix, group in records.groupby("matrix", sort=False)
    )


def adaptive_table(runs: dict[int, Any]) -> pd.DataFrame:
    """The counts with an adaptive K, and their largest change from that on the fewest ranks."""
    rows = []
    for matrix in runs[min(runs)]["adaptive"]:
        counts = [run["adaptive"][matrix] for run in runs.values()]
        change = 100 * max(abs(count / counts[0] - 1) for count in counts) if all(counts) else math.nan
        rows.append({"matrix": matrix, "iterations": " / ".join(str(c or "dnc") for c in counts), "change, %": change})
    return pd.DataFrame(rows)


def growth_table(records: pd.DataFrame) -> pd.DataFrame:
    """For each solver: how far the count rises above that of the fewest ranks, where all runs converge."""
    rows = []
    for solver, group in records.groupby("solver", sort=False):
        runs = [own for _, own in group.groupby("matrix", sort=False)]
        counts = [own["iterations"].to_numpy() for own in runs if own["converged"].all()]
        growths = [each.max() / each[0] - 1 for each in counts]
        rows.append(
            {
                "solver": solver,
                "converges on all rank counts": len(counts),
                "on only some": sum(own["converged"].any() for own in runs) - len(counts),
                "grows by at most 2%": sum(growth <= SAME_COUNT for growth in growths),
                "worst growth, %": 100 * max(growths, default=math.nan),
                "most ranks / fewest, geometric mean": _mean([each[-1] / each[0] for each in counts]),
            }
        )
    return pd.DataFrame(rows)


def _mean(ratios: list[float]) -> float:
    return geometric_mean(ratios) if ratios else math.nan


def time_table(records: pd.DataFrame) -> pd.DataFrame:
    """Set-up plus solve beside the first solver's, on the matrices where both converge. Above 1 is slower."""
    rows = []
    for ranks, group in records[records["converged"]].dropna(subset="total").groupby("ranks"):
        totals = group.pivot(index="matrix", columns="solver", values="total")
        totals = totals.reindex(columns=records["solver"].unique())
        for solver in totals:
            ratios = (totals[solver] / totals.iloc[:, 0]).dropna().tolist()
            rows.append({"solver": solver, "ranks": ranks, "matrices": len(ratios), "time ratio": _mean(ratios)})
    return pd.DataFrame(rows, columns=["solver", "ranks", "matrices", "time ratio"])


def traffic_table(measured: dict[str, dict[str, int]]) -> pd.DataFrame:
    return pd.DataFrame(
        {"partition": name}
        | {field.replace("_", " "): value for field, value in run.items()}
        | {"bytes a ghost": run["bytes_received"] / max(run["ghosts"], 1)}
        for name, run in measured.items()
    )


def projection_table(slabs: dict[str, int], boxes: dict[str, int]) -> pd.DataFrame:
    """An inner rank's traffic at 1024 ranks and 10⁹ unknowns: its ghosts times the bytes a ghost that were measured."""
    ranks = math.prod(PROJECTED_BOXES)
    rows = PROJECTED_SIDE**3 / ranks
    # A slab is then thinner than a plane: it has a ghost above and below each row, and a line at each end.
    ghosts = {
        "slabs": 2 * min(rows + PROJECTED_SIDE, PROJECTED_SIDE**2),
        "boxes": 2 * sum(rows * count / PROJECTED_SIDE for count in PROJECTED_BOXES),
    }
    table = []
    for name, run in ("slabs", slabs), ("boxes", boxes):
        if run["ghosts"]:
            received = ghosts[name] * run["bytes_received"] / run["ghosts"] + 8 * ranks * run["rounds"]
            table.append(
                {
                    "projection, not measured": f"{ranks} {name}",
                    "rows": round(rows),
                    "ghosts": round(ghosts[name]),
                    "MB received": received / 1e6,
                    "% of the rank's own A": 100 * received / (rows * (7 * 12 + 4)),
                }
            )
    return pd.DataFrame(table)


def summary(runs: dict[int, Any], boxes: dict[str, int], side: int, cores: int) -> str:
    """The figures for the manual."""
    timed, most = max((ranks for ranks in runs if ranks <= cores), default=min(runs)), max(runs)
    set_up = setup_table(runs, cores).set_index(["set-up", "ranks"]).loc["local_columns"]
    records, adaptive = solve_records(runs, cores), adaptive_table(runs)
    cube = records[(records["matrix"] == CUBE) & (records["ranks"] == timed)].sort_values("total")
    solves = [f"{figure(row.total)} s with {row.solver}" for row in cube.itertuples()]
    projected = projection_table(runs[most]["traffic"], boxes).itertuples(index=False)
    traffic = [f"{figure(megabytes)} MB with {name}" for name, _, _, megabytes, _ in projected]
    return paragraphs(
        f"""On a {side}³ Poisson problem in slabs, `local_columns` is {figure(set_up["speed-up"][timed])} times as fast
        on {timed} ranks as on {min(runs)}, and on {most} a rank needs {figure(set_up["beside 1/ranks"][most])} times
        its share of the memory. On {timed} ranks, PETSc's CG and its set-up take {listed(solves)}.""",
        f"""From {min(runs)} to {most} row blocks, the iterations with an adaptive K change by at most
        {adaptive["change, %"].max():.1f}%, on {adaptive["change, %"].count()} matrices. As a projection, not measured:
        at 10⁹ unknowns a rank's set-up receives {listed(traffic)}.""",
    )
