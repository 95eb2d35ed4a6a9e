"""Every method on every matrix."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from experiments.comparison.cases import Case, Selection, gather
from experiments.comparison.measure import Run, measure, warm_up
from experiments.comparison.methods import PAPER_METHODS, Method, Setup, select
from experiments.comparison.spectrum import condition_number
from precond.errors import InputError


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
    """

    rtol: float = 1e-6
    maxiter: int | None = None
    stop: str = "true"
    repeats: int = 1
    kappa: bool = True

    def __post_init__(self) -> None:
        if not 0 < self.rtol < 1:
            raise InputError(f"rtol must lie between 0 and 1, not {self.rtol}")
        for name, count in (("maxiter", self.maxiter), ("repeats", self.repeats)):
            if count is not None and count < 1:
                raise InputError(f"{name} must be at least 1, not {count}")


@dataclass(frozen=True)
class Row:
    """One matrix, its condition number, and each method's run by name."""

    case: Case
    kappa: float
    runs: dict[str, Run]


@dataclass(frozen=True, repr=False)
class Comparison:
    """The rows, and what they were measured with."""

    rows: list[Row]
    methods: list[Method]
    protocol: Protocol
    selection: Selection
    ranks: int = 1

    @property
    def names(self) -> list[str]:
        return [method.name for method in self.methods]

    def row(self, matrix: str) -> Row:
        """Give the row of the matrix with this name."""
        for row in self.rows:
            if row.case.name == matrix:
                return row
        raise InputError(f"{matrix!r} is not among {', '.join(row.case.name for row in self.rows)}")

    def name_or_first(self, matrix: str) -> str:
        """Give this name if it has a row, and else that of the first row."""
        names = [row.case.name for row in self.rows]
        return matrix if matrix in names else names[0]

    def runs(self) -> Iterator[tuple[Case, str, Run]]:
        """Go through every run, with its matrix and its method's name."""
        return ((row.case, name, run) for row in self.rows for name, run in row.runs.items())

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.names)} on {len(self.rows)} matrices>"


def run(
    selection: Selection, methods: list[Method], protocol: Protocol, progress: bool = False, ranks: int = 1
) -> Comparison:
    """Measure each method on each loaded matrix."""
    rows = []
    with tqdm(total=len(selection.cases), unit="matrix", leave=False, disable=not progress) as bar:
        for method in methods:
            bar.set_description_str(f"compiling {method.name}")
            for dtype in {case.A.dtype for case in selection.cases}:
                warm_up(method, dtype)
        bar.reset()
        for case in selection.cases:
            maxiter = protocol.maxiter or 2 * case.A.shape[0]
            runs = {}
            for method in methods:
                bar.set_description_str(f"{case.name!r:<18.18} {method.name:<10.10}")
                runs[method.name] = measure(case, method, protocol.rtol, maxiter, protocol.repeats)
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
    own: Mapping[str, Setup] | None = None,
    *,
    rhs: Mapping[str, Any] | None = None,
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
        Built-in methods, from `methods.NAMES`.
    own : dict, optional
        From a name to a function that takes A and gives a LinearOperator, matrix or function for M ≈ A⁻¹.
    rhs : dict, optional
        From a matrix's name to its right-hand side; by default all ones.
    offline : bool
        Never download.
    progress : bool
        Show progress bars.
    **protocol
        `rtol`, `maxiter`, `stop`, `repeats` and `kappa`, as in `Protocol`.

    Raises
    ------
    InputError
        If no matrix can be used. Otherwise, those that cannot are named in the report.
    """
    settings = Protocol(**protocol)
    chosen = select(methods, own, settings.stop)
    selection = gather(matrices, rhs, offline=offline, progress=progress)
    selection.require_cases()
    return run(selection, chosen, settings, progress)
