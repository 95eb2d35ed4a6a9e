"""What a contest comes to: its table, its means, and the sentences that report them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from experiments.benchmarks.page import figure, listed
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.log import Log, Standing
from experiments.benchmarks.race.peers import RTOL
from experiments.benchmarks.report import Finding, Settings
from experiments.harness.tables import to_markdown
from experiments.harness.timing import geometric_mean
from precond import InputError


@dataclass(frozen=True)
class Results:
    contest: Contest
    log: Log
    systems: Sequence[str]

    @cached_property
    def standings(self) -> dict[str, dict[str, Standing]]:
        """By system and contender, where ours has run."""
        everyone = {system: self.contest.standings(self.log, system) for system in self.systems}
        if not (begun := {system: each for system, each in everyone.items() if each[self.contest.ours].runs}):
            raise InputError("--systems names none of this section's systems")
        return begun

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a system. `ratio` is the fastest peer's time over ours, and `bound` says that it is at least that."""
        return pd.DataFrame(self._row(system, standings) for system, standings in self.standings.items())

    def _row(self, system: str, standings: dict[str, Standing]) -> dict[str, Any]:
        ours, peers = standings[self.contest.ours], {name: standings[name] for name in self.contest.peers}
        last = (ours.solved or ours.runs)[-1]
        name = min(peers, key=lambda name: peers[name].at_least, default="")
        peer = peers.get(name, Standing([]))
        theirs = min(peer.at_least, self.contest.lead * ours.seconds) if peer.stopped else peer.seconds
        return {
            "system": system,
            "unknowns": last.get("unknowns"),
            "seconds": ours.median("seconds"),
            "iterations": last.get("iterations"),
            "stage": last.get("stage") or last.get("reason"),
            "fastest peer": name if peer.solved else "",
            "peer seconds": theirs if theirs < math.inf else math.nan,
            "bound": peer.stopped,
            "ratio": theirs / ours.seconds if ours.solved and theirs < math.inf else math.nan,
        }

    @property
    def mean(self) -> float:
        ratios = self.table.ratio.dropna()
        return geometric_mean(ratios) if len(ratios) else math.nan

    @property
    def forfeits(self) -> list[str]:
        """The systems that a peer solves and ours does not. No mean holds them."""
        return list(self.table.system[self.table.seconds.isna() & (self.table["fastest peer"] != "")])

    def claims(self, true: bool) -> int:
        """On how many systems ours claims convergence, rightly or wrongly. The slack is for the residual's rounding."""
        runs = [each[self.contest.ours].runs[0] for each in self.standings.values()]
        return sum(bool(run.get("converged")) and (run["residual"] <= 1.1 * RTOL) == true for run in runs)

    @property
    def missing_runs(self) -> int:
        return sum(not standing.runs for each in self.standings.values() for standing in each.values())

    def is_publishable(self, settings: Settings) -> bool:
        """A mean without some peer, or silently over part of a set, would mislead."""
        return not self.missing_runs and (settings.partial or len(self.standings) == len(self.systems))

    def findings(self, what: str, mean: float | None = None, least: float | None = None) -> list[Finding]:
        count = f"{self.table.ratio.count()} of {len(self.systems)}"
        return [
            Finding(f"{what}: the fastest peer over ours, geometric mean of {count}", self.mean, mean),
            Finding(f"{what}: the least ratio", self.table.ratio.min(), least),
            Finding(f"{what}: solved by a peer but not by ours", len(self.forfeits), at_most=0),
            Finding(f"{what}: false claims of convergence", self.claims(False), at_most=0),
            Finding(f"{what}: runs missing", self.missing_runs, at_most=0),
        ]

    def summary(self, ours: str, rival: str = "the fastest peer on each", noun: str = "systems") -> str:
        count, total, bounds = self.table.ratio.count(), len(self.systems), self.table.bound & self.table.ratio.notna()
        systems = f"{total} {noun}" if count == total else f"{count} of {total} {noun}"
        text = f"On {systems}, {ours} runs at **{figure(self.mean)} times** the speed of {rival}, as a geometric mean."
        if bounds.any():
            text += f" On {bounds.sum()} the peers were stopped, so that is a lower bound."
        return text

    def losses(self, most: int = 5) -> str:
        """Where a peer wins, worst first."""
        behind = self.table[self.table.ratio < 1].sort_values("ratio")
        lost, undecided = behind[~behind.bound], list(behind.system[behind.bound])
        cases = [
            f"{row['system'].removesuffix('_random')} ({row['fastest peer']}, by {figure(1 / row['ratio'])}×)"
            for _, row in lost[:most].iterrows()
        ]
        sentences = [
            cases and f"A peer wins on {len(lost)}{', most clearly on' if len(lost) > most else ':'} {listed(cases)}.",
            undecided and f"On {listed(undecided)}, ours took longer than the stopped peers were given.",
            self.forfeits and f"Only a peer solves {listed(self.forfeits)}, which the mean leaves out.",
        ]
        return " ".join(str(each) for each in sentences if each) or "No peer is faster on any of these."

    def conditions(self, settings: Settings) -> str:
        """The threads, and whatever in these runs departs from the method on the page."""
        runs = [[run for standing in each.values() for run in standing.runs] for each in self.standings.values()]
        is_paired = any(run.get("paired") for some in runs for run in some)
        text = f"On {settings.threads} threads{', with `--pairs`' * is_paired}."
        if any(len({run["sitting"] for run in some}) > 1 for some in runs):
            text += " Some times come from separate runs."
        return text

    def versions(self) -> str:
        runs = (run for each in self.standings.values() for name in self.contest.peers for run in each[name].runs)
        return listed(sorted({run["version"] for run in runs if "version" in run}, key=str.lower))

    def markdown(self) -> str:
        table, at_least = self.table, self.table.bound.map({True: "over ", False: ""})
        shown = {
            "System": table.system,
            "Unknowns": table.unknowns.map(lambda n: f"{n:,.0f}" if pd.notna(n) else ""),
            "Ours, s": table.seconds.map(figure),
            "Fastest peer": table["fastest peer"],
            "Its time, s": at_least + table["peer seconds"].map(figure),
            "Ratio": at_least + table.ratio.map(figure),
        }
        return to_markdown(pd.DataFrame(shown).loc[table.ratio.sort_values(ascending=False).index])

    def with_every_time(self) -> pd.DataFrame:
        """The table, with a column of seconds for each peer."""
        times = {
            name: [each[name].median("seconds") for each in self.standings.values()] for name in self.contest.peers
        }
        return self.table.assign(**times)
