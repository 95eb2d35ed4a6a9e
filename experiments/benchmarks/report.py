"""What a section of the benchmark is given, and what it gives back."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
import scipy.sparse as sp
from tqdm import tqdm

from experiments.benchmarks.systems.catalogue import APPLICATIONS, TINY
from precond.comparison.matrices import collection
from precond.comparison.matrices.download import UnavailableError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SETS = ("paper", "large", "elasticity")


class Finding(NamedTuple):
    """A measured figure, and the bounds of its target if it has one."""

    what: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    def __str__(self) -> str:
        bounds = [
            f"{word} {bound:g}"
            for word, bound in (("at least", self.at_least), ("at most", self.at_most))
            if bound is not None
        ]
        verdict = f" (target: {', '.join(bounds)}; {'met' if self.met else 'MISSED'})" if bounds else ""
        return f"{self.what}: {self.value:.3g}{verdict}"


class Report(NamedTuple):
    table: pd.DataFrame
    findings: list[Finding]
    text: str = ""  # Markdown for the section's region of the performance page: the method, then the figures
    headline: str = ""  # the same for its region of the README
    picture: "Figure | None" = None  # saved as docs/pictures/SECTION.svg
    conditions: tuple[str, ...] = ()  # what departs from the method on the page


@dataclass(frozen=True)
class Settings:
    folder: str | None = None
    offline: bool = False
    threads: int = 2
    quick: bool = False  # a few small inputs, to see that it runs
    sets: tuple[str, ...] = SETS  # of the solves
    patience: float = 15.0  # seconds, after which a peer's solve is given up
    lead: float = 0.0  # Peers are stopped at this multiple of our time; 0 leaves it to each section.
    horizon: float = 3.0  # of the performance profile
    output: Path = Path("results/benchmark")
    systems: tuple[str, ...] = ()  # to measure, in place of all of a section's
    resume: bool = False  # keep the stored runs, and add what they lack
    only_ours: bool = False  # time precond again, beside the stored runs of the peers
    pairs: bool = False  # two peers of one thread may have their first runs at the same time
    partial: bool = False  # write the page even from some of a section's systems
    against: str = ""  # a commit whose library runs in turn with the checkout's

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def applications(self, names: Iterable[str] = APPLICATIONS) -> list[str]:
        return list(TINY if self.quick else names)

    def chosen(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if not self.systems or name in self.systems]

    def matrices(self, set_name: str) -> Iterator[tuple[str, sp.csr_array]]:
        entries = collection.entries(set_name)
        chosen = sorted(entries, key=lambda entry: entry.nnz)[:1] if self.quick else entries
        for entry in tqdm(chosen, desc=set_name, disable=not sys.stderr.isatty(), leave=False):
            try:
                yield entry.name, collection.load(entry, self.folder, self.offline)
            except UnavailableError as error:
                raise UnavailableError(
                    f"{error}; a mean over part of a set would mislead, so pass --matrices"
                ) from None
