"""What a contest comes to: its table, its means, and the sentences that report them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from experiments.benchmarks.page import figure, listed, paragraphs
from experiments.benchmarks.race.answers import RTOL
from experiments.benchmarks.race.contest import Contest, Locate
from experiments.benchmarks.race.log import WARM, Standing, log_in
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import cache
from experiments.harness.timing import geometric_mean
from precond import InputError


@dataclass(frozen=True)
class Results:
    """A view of the log. `dataclasses.replace` gives that for the other clock, or for some of the systems."""

    contest: Contest
    systems: Sequence[str]
    settings: Settings
    clock: str = WARM

    @cached_property
    def standings(self) -> dict[str, dict[str, Standing]]:
        """By system and contender, where ours has run."""
        log, names = log_in(self.settings.output), (*self.contest.sides(self.settings), *self.contest.peers)
        everyone = {
            system: {
                name: Standing(log[self.contest.key(system, name, self.settings)].runs, self.clock) for name in names
            }
            for system in self.systems
        }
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
        peer, lead = peers.get(name, Standing([])), self.settings.lead or self.contest.lead
        theirs = min(peer.at_least, lead * ours.seconds) if peer.stopped else peer.seconds
        ratio = theirs / ours.seconds if ours.solved and theirs < math.inf else math.nan
        if self.contest.capped and (ours.solved or peer.solved):
            patience = self.contest.seconds(self.settings)
            ratio = min(max(min(theirs, patience) / min(ours.seconds, patience), 0.01), lead)
        row: dict[str, Any] = {
            "system": system,
            "unknowns": last.get("unknowns"),
            "seconds": ours.median(self.clock),
            "iterations": last.get("iterations"),
            "stage": last.get("stage") or last.get("reason"),
            "fastest peer": name if peer.solved else "",
            "peer seconds": theirs if theirs < math.inf else math.nan,
            "bound": peer.stopped,
            "ratio": ratio,
        }
        for side in self.contest.sides(self.settings)[1:]:
            row["earlier seconds"] = standings[side].median(self.clock)
            row["gain"] = row["earlier seconds"] / row["seconds"]
        return row | {name: each.median(self.clock) for name, each in peers.items()}

    @property
    def mean(self) -> float:
        ratios = self.table.ratio.dropna()
        return geometric_mean(ratios) if len(ratios) else math.nan

    @property
    def forfeits(self) -> list[str]:
        """The systems that a peer solves and ours does not. Only a capped contest's mean holds them."""
        return list(self.table.system[self.table.seconds.isna() & (self.table["fastest peer"] != "")])

    def claims(self, true: bool) -> int:
        """On how many systems ours claims convergence, rightly or wrongly. The slack is for the residual's rounding."""
        runs = [each[self.contest.ours].runs[0] for each in self.standings.values()]
        return sum(bool(run.get("converged")) and (run["residual"] <= 1.1 * RTOL) == true for run in runs)

    @property
    def missing_runs(self) -> int:
        return sum(not standing.runs for each in self.standings.values() for standing in each.values())

    @property
    def is_publishable(self) -> bool:
        """A mean without some peer, or silently over part of a set, would mislead."""
        return not self.missing_runs and (self.settings.partial or len(self.standings) == len(self.systems))

    def findings(self, what: str, mean: float | None = None, least: float | None = None) -> list[Finding]:
        count = f"{self.table.ratio.count()} of {len(self.systems)}"
        return [
            Finding(f"{what}: the fastest peer over ours, geometric mean of {count}", self.mean, mean),
            Finding(f"{what}: the least ratio", self.table.ratio.min(), least),
            Finding(f"{what}: solved by a peer but not by ours", len(self.forfeits), at_most=0),
            Finding(f"{what}: false claims of convergence", self.claims(False), at_most=0),
            Finding(f"{what}: runs missing", self.missing_runs, at_most=0),
            *self.gains(what),
        ]

    def gains(self, what: str, mean: float | None = None) -> list[Finding]:
        """The earlier commit's time over the checkout's, where both finish. Empty unless one is raced."""
        if not self.settings.against or (gains := self.table.gain.dropna()).empty:
            return []
        what = f"{what}: {self.settings.against}"
        lost = self.table.seconds.isna() & self.table["earlier seconds"].notna()
        return [
            Finding(f"{what} over the checkout, geometric mean of {len(gains)}", geometric_mean(gains), mean),
            Finding(f"{what} over the checkout, at least", gains.min()),
            Finding(f"{what} finishes, and the checkout does not", lost.sum(), at_most=0),
        ]

    @property
    def speed(self) -> str:
        """The mean in words."""
        is_bound = (self.table.bound & self.table.ratio.notna()).any()
        return f"{'at least ' * bool(is_bound)}**{figure(self.mean)} times**"

    def summary(self, ours: str, rival: str = "the fastest peer", noun: str = "systems", most: int = 2) -> str:
        count, total = self.table.ratio.count(), len(self.systems)
        systems = f"{total} {noun}" if count == total else f"{count} of {total} {noun}"
        return f"On {systems}, {ours} is {self.speed} as fast as {rival}. {self.losses(most)}"

    def losses(self, most: int = 2) -> str:
        """Where a peer wins, worst first."""
        behind = self.table[self.table.ratio < 1].sort_values("ratio")
        lost, undecided = behind[~behind.bound], list(behind.system[behind.bound])
        cases = [
            f"{row['system'].removesuffix('_random')} ({row['fastest peer']}, {figure(1 / row['ratio'])}×)"
            for _, row in lost[:most].iterrows()
        ]
        sentences = [
            cases and f"A peer wins on {len(lost)}{', most on' if len(lost) > most else ':'} {listed(cases)}.",
            undecided and f"On {listed(undecided)}, ours took longer than the stopped peers were given.",
            self.forfeits and not self.contest.capped and f"Only a peer solves {listed(self.forfeits)}.",
        ]
        return " ".join(str(each) for each in sentences if each) or "No peer wins."

    @property
    def conditions(self) -> list[str]:
        """Whatever in these runs departs from the method on the page."""
        runs = [[run for standing in each.values() for run in standing.runs] for each in self.standings.values()]
        departures = {
            "`--pairs`": any(run.get("paired") for some in runs for run in some),
            f"`--lead {self.settings.lead:g}`": self.settings.lead,
            f"`--patience {self.settings.patience:g}`": self.settings.patience != Settings.patience,
            "times from separate runs": any(len({run["sitting"] for run in some}) > 1 for some in runs),
        }
        return [words for words, holds in departures.items() if holds]

    def versions(self) -> str:
        runs = (run for each in self.standings.values() for name in self.contest.peers for run in each[name].runs)
        return listed(sorted({run["version"] for run in runs if "version" in run}, key=str.lower))


def race(contest: Contest, systems: Sequence[str], settings: Settings, locate: Locate = cache.locate) -> Results:
    contest.run(systems, settings, locate)
    return Results(contest, systems, settings)


def report(races: Sequence[Results], findings: list[Finding], *blocks: str) -> Report:
    """The blocks of Markdown go onto the page only if every race is complete."""
    table = pd.concat(each.table.assign(ours=each.contest.ours, clock=each.clock) for each in races)
    conditions = tuple(dict.fromkeys(words for each in races for words in each.conditions))
    text = paragraphs(*blocks) if all(each.is_publishable for each in races) else ""
    return Report(table, findings, text, conditions=conditions)
