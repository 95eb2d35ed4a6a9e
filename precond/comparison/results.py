"""The data of a comparison: the `Protocol` of its solves, and a `Row` of runs for each matrix."""

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from .cases import Case, Selection
from .machine import machine
from .measure import Run
from .methods import LABELS, Method, kind_of


@dataclass(frozen=True)
class Protocol:
    """How each system is solved.

    Attributes
    ----------
    rtol : float
        The relative residual to reach.
    maxiter : int, optional
        By default twice the order of the matrix.
    stop : {"true", "split"}
        The residual on which SM stops: that of A x = b, as the other methods do, or the paper's,
        that of the split system.
    repeats : int
        Times are medians of this many runs.
    kappa : bool
        Compute condition numbers.
    threads : int
        For every method, BLAS included. On one, the serial peers are at no disadvantage.
    """

    rtol: float = 1e-6
    maxiter: int | None = None
    stop: str = "true"
    repeats: int = 1
    kappa: bool = True
    threads: int = 1

    def __post_init__(self) -> None:
        if not 0 < self.rtol < 1:
            raise InputError(f"rtol must lie between 0 and 1, not {self.rtol}")
        for name, count in (("maxiter", self.maxiter), ("repeats", self.repeats), ("threads", self.threads)):
            if count is not None and count < 1:
                raise InputError(f"{name} must be at least 1, not {count}")

    def limit(self, case: Case) -> int:
        """The most iterations on this system."""
        return self.maxiter or 2 * case.A.shape[0]


class Runs(dict[str, Run]):
    """The runs on one matrix, by method. A built-in method's run is also found under its aliases."""

    def __missing__(self, key: str) -> Run:
        for name, run in self.items():
            if kind_of(name) and kind_of(name) == kind_of(key):
                return run
        raise KeyError(key)


@dataclass(frozen=True)
class Row:
    """One matrix, its condition number, and each method's run by name."""

    case: Case
    kappa: float
    runs: dict[str, Run]


@dataclass(frozen=True, repr=False)
class Results:
    """The runs of all methods on all matrices, with the settings and the machine that they were measured with.

    `labels` and `styles` hold the texts and the line styles that the author gave to methods or matrices.
    """

    rows: list[Row]
    methods: list[Method]
    protocol: Protocol
    selection: Selection
    ranks: int = 1
    labels: Mapping[str, str] = field(default_factory=dict)
    styles: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    close_up: str = ""
    machine: str = field(default_factory=machine)

    @property
    def names(self) -> list[str]:
        return [method.name for method in self.methods]

    def method(self, name: str) -> Method:
        """Give the method with this name or, if it is built in, with any of its spellings."""
        found = [method for method in self.methods if method.name == name]
        found += [method for method in self.methods if method.kind == kind_of(name)]
        if not found:
            raise InputError(f"{name!r} was not compared; choose from {', '.join(self.names)}")
        return found[0]

    def label(self, name: str) -> str:
        """What tables and figures call a method."""
        method = self.method(name)
        if method.name in self.labels:
            return self.labels[method.name]
        if method.kind:
            return LABELS.get(method.kind, method.kind)
        is_taken = any(LABELS.get(other.kind) == name for other in self.methods)
        return f"{name} (own)" if is_taken else name

    def title(self, case: Case) -> str:
        """What tables and figures call a matrix."""
        return self.labels.get(case.name, case.label)

    def row(self, matrix: str) -> Row:
        """Give the row of the matrix with this name."""
        names = [row.case.name for row in self.rows]
        return self.rows[names.index(among(matrix, names, "the matrix"))]

    def name_or_first(self, matrix: str) -> str:
        """Give this name if it has a row, and else that of the first row."""
        names = [row.case.name for row in self.rows]
        return matrix if matrix in names else names[0]

    def runs(self) -> Iterator[tuple[Case, str, Run]]:
        """Go through every run, with its matrix and its method's name."""
        return ((row.case, name, run) for row in self.rows for name, run in row.runs.items())

    def stops_split(self, name: str) -> bool:
        """Tell whether a method stopped as in the paper, on Kᴴ(b − Ax) in place of the true residual b − Ax."""
        return self.method(name).kind == "SM" and self.protocol.stop == "split"

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.names)} on {len(self.rows)} matrices>"


def among(name: str, names: list[str], what: str) -> str:
    """Give the name back if it is one of the names. Otherwise raise an error that suggests one."""
    if name not in names:
        close = difflib.get_close_matches(str(name), names, n=1)
        remedy = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}"
        raise InputError(f"{what} {name!r} is not among those compared; {remedy}")
    return name


def by_name(given: Mapping[str, Any] | None, methods: list[Method], selection: Selection) -> dict[str, Any]:
    """Check that each key names a method or a matrix, and spell it as the comparison does."""
    names = [*(method.name for method in methods), *selection.names]
    spelt = {method.kind: method.name for method in methods if method.kind}
    return {
        among(key if key in names else spelt.get(kind_of(key) or "", key), names, "the method or matrix"): value
        for key, value in (given or {}).items()
    }
