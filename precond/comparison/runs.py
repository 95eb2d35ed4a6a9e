"""Every method on every matrix."""

import difflib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..errors import InputError
from .cases import Case, Selection, gather
from .machine import machine
from .measure import Run, measure, warm_up
from .methods import LABELS, PAPER_METHODS, Method, kind_of, select
from .spectrum import condition_number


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


class _Runs(dict[str, Run]):
    """A built-in method's run is also found under its other spellings."""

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
class Comparison:
    """The rows, and what they were measured with. `labels` and `styles` are the author's, by name."""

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
        taken = not method.kind and any(LABELS.get(other.kind) == name for other in self.methods)
        return self.labels.get(method.name, f"{name} (own)" if taken else LABELS.get(method.kind, method.name))

    def title(self, case: Case) -> str:
        """What tables and figures call a matrix."""
        return self.labels.get(case.name, case.label)

    def row(self, matrix: str) -> Row:
        """Give the row of the matrix with this name."""
        names = [row.case.name for row in self.rows]
        return self.rows[names.index(_among(matrix, names, "the matrix"))]

    def name_or_first(self, matrix: str) -> str:
        """Give this name if it has a row, and else that of the first row."""
        names = [row.case.name for row in self.rows]
        return matrix if matrix in names else names[0]

    def runs(self) -> Iterator[tuple[Case, str, Run]]:
        """Go through every run, with its matrix and its method's name."""
        return ((row.case, name, run) for row in self.rows for name, run in row.runs.items())

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.names)} on {len(self.rows)} matrices>"


def _among(name: str, names: list[str], what: str) -> str:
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
        _among(key if key in names else spelt.get(kind_of(key) or "", key), names, "the method or matrix"): value
        for key, value in (given or {}).items()
    }


def run(
    selection: Selection, methods: list[Method], protocol: Protocol, progress: bool = False, ranks: int = 1
) -> Comparison:
    """Measure each method on each loaded matrix."""
    rows = []
    with tqdm(total=len(selection.cases), unit="matrix", leave=False, disable=not progress) as bar:
        for method in methods:
            bar.set_description_str(f"loading {method.name}")
            for dtype in {case.A.dtype for case in selection.cases}:
                warm_up(method, dtype)
        bar.reset()
        for case in selection.cases:
            runs = _Runs()
            with threadpool_limits(protocol.threads):
                for method in methods:
                    bar.set_description_str(f"{case.name!r:<18.18} {method.name!r:<12.12}")
                    runs[method.name] = measure(case, method, protocol.rtol, protocol.limit(case), protocol.repeats)
            rows.append((case, runs))
            bar.update()
    # These come last, as the threads that BLAS leaves spinning would slow the timed runs.
    timed = tqdm(rows, "condition numbers", unit="matrix", leave=False, disable=not progress)
    finished = [Row(case, _kappa(case) if protocol.kappa else math.nan, runs) for case, runs in timed]
    return Comparison(finished, methods, protocol, selection, ranks)


def _kappa(case: Case) -> float:
    try:
        return condition_number(case.A)
    except MemoryError:
        return math.nan


def compare(
    matrices: Any,
    methods: Sequence[str] = PAPER_METHODS,
    own: Mapping[str, Any] | None = None,
    *,
    rhs: Any = None,
    modes: Any = None,
    labels: Mapping[str, str] | None = None,
    styles: Mapping[str, dict[str, Any]] | None = None,
    close_up: str | None = None,
    offline: bool = False,
    progress: bool = False,
    **protocol: Any,
) -> Comparison:
    """Compare preconditioners for CG on some matrices.

    Parameters
    ----------
    matrices : list
        Each item is a set ("paper", "large", "small"), a listed matrix or pattern ("bcsstk08", "nasa*"),
        a file, or a dict from a name to a file or a matrix.
    methods : list of str
        Built-in methods, from `methods.CHOICES`.
    own : dict, optional
        From a name to a function that takes A, and the modes if it has a parameter B, and gives M ≈ A⁻¹: a
        LinearOperator, a matrix, a function, or an object with `solve`. Such an object may also stand for itself.
    rhs, modes : optional
        The right-hand side, by default all ones, and the rigid-body modes. Each is an array or a file for all
        matrices, or a dict from some matrices' names to one.
    labels : dict, optional
        From a method's or matrix's name to the text, or the `Math`, that tables and figures show.
    styles : dict, optional
        From a method's name to options of `Axes.plot`, such as {"color": "red"}.
    close_up : str, optional
        A matrix's name, which is checked before any run and kept as `close_up`; by default the first.
    offline : bool
        Never download.
    progress : bool
        Show progress bars.
    **protocol
        `rtol`, `maxiter`, `stop`, `repeats`, `kappa` and `threads`, as in `Protocol`.

    Raises
    ------
    InputError
        If no matrix can be used. Otherwise, those that cannot are named in the report.
    """
    settings = Protocol(**protocol)
    chosen = select(methods, own, settings.stop, threads=settings.threads)
    selection = gather(matrices, rhs, modes=modes, offline=offline, progress=progress)
    selection.require_cases()
    labels, styles = by_name(labels, chosen, selection), by_name(styles, chosen, selection)
    if close_up is not None:
        _among(close_up, selection.names, "the close-up")
    comparison = run(selection, chosen, settings, progress)
    return replace(comparison, labels=labels, styles=styles, close_up=comparison.name_or_first(close_up or ""))
