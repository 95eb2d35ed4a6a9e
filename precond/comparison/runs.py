"""`compare`: every method on every matrix."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..errors import InputError
from ..parallel.collectives import agreed, check_comm
from .cases import Case, Selection, gather
from .gallery import FIGURES, check_figures, save_figures
from .measure import measure, warm_up
from .methods import PAPER_METHODS, Method, select
from .ranks import lead
from .report import Report
from .results import Protocol, Results, Row, Runs, among, by_name
from .spectrum import condition_number

__all__ = ["Comparison", "Protocol", "Row", "by_name", "compare", "run"]

_Runs = Runs  # Stored pickles have this name.


@dataclass(frozen=True, repr=False)
class Comparison(Results):
    """The result of `compare`. Printing it shows its tables, and the functions of `precond.plots` draw it.

    Attributes
    ----------
    rows : list of Row
        One for each matrix, with its `case` (`name`, `A`, `b`), its `kappa`, and its `runs` by method. A run has
        `converged`, `reason`, `iterations`, `residual`, `history`, `setup_time`, `solve_time` and `size`.
    names : list of str
        The methods.
    close_up : str
        The matrix whose curves, spectra and patterns `save` draws.
    """

    is_writer: bool = True  # False on the ranks other than 0

    @property
    def report(self) -> Report:
        """The tables one by one, the `notes()`, the `errors()`, and all figures as a data `frame()`."""
        return Report(self)

    def save(
        self,
        folder: str | Path,
        width: str | float = "text",
        *,
        figures: Sequence[str] = FIGURES,
        matrices: Sequence[str] | None = None,
    ) -> list[Path]:
        """Write the tables, as LaTeX, Markdown and CSV, and the figures, as PDF. Give the paths of the files.

        Under MPI, only rank 0 writes, and the others get an empty list at once.

        Parameters
        ----------
        folder : path
            It is made if need be. Files of the same names are replaced.
        width : "text", "column" or a number of points
            The room for the LaTeX tables. Figures are always as wide as a column.
        figures : list of str
            By default all: "iterations", "convergence", "convergence_time", "profile_iterations", "profile_time",
            "times", "spectra" and "patterns". "times" is left out if no method has a set-up.
        matrices : list of str, optional
            The figures of single matrices get a page for each of these; by default only for `close_up`.
        """
        wanted = self.name_or_first(self.close_up) if matrices is None else matrices
        matrices = [self.row(name).case.name for name in ([wanted] if isinstance(wanted, str) else wanted)]
        figures = check_figures(figures)
        if not self.is_writer:
            return []
        return [*self.report.save(folder, width=width), *save_figures(self, Path(folder), figures, matrices)]

    def __str__(self) -> str:
        return self.report.text() + "".join(f"{line}\n" for line in self.report.problems())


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
            runs = Runs()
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
    comm: Any = None,
    **protocol: Any,
) -> Comparison:
    """Compare preconditioners for CG on some matrices. The result's `save` writes tables and figures for a paper.

    Parameters
    ----------
    matrices : list
        Each item is a set ("paper", "large", "small"), a listed matrix or pattern ("bcsstk08", "nasa*"),
        a file, or a dict from a name to a file or a matrix.
    methods : list of str
        Built-in methods: "None", "Jacobi", "ILU(0)", "IC(0)", "AMG", "Direct", "SM", "Scaled SM", "FSAI",
        "Adaptive FSAI", "Multilevel", "make_preconditioner" and "solve".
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
        The matrix whose curves, spectra and patterns `save` draws; by default the first.
    offline : bool
        Never download.
    progress : bool
        Show progress bars.
    comm : mpi4py communicator, optional
        Makes the call collective. The ranks compute each K together, and rank 0 does the rest. All name the same
        methods, and all get the result. Only rank 0 needs the matrices.
    **protocol
        `rtol` (1e-6), `maxiter` (twice the order), `stop` ("true", or "split" to stop SM as the paper does), `repeats`
        (1), `kappa` (True, to compute condition numbers) and `threads` (1, for every method).

    Raises
    ------
    InputError
        If no matrix can be used. Otherwise, those that cannot are named in the report.

    Examples
    --------
    >>> from scipy.sparse import diags_array
    >>> A = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    >>> runs = compare({"chain": A}, ["None", "IC(0)"]).row("chain").runs
    >>> runs["None"].iterations, runs["IC(0)"].iterations
    (50, 1)
    """
    with agreed(check_comm(comm)):
        settings = Protocol(**protocol)
        chosen = select(methods, own, settings.stop, threads=settings.threads)

    def measure_all() -> Comparison:
        selection = gather(matrices, rhs, modes=modes, offline=offline, progress=progress)
        selection.require_cases()
        texts, looks = by_name(labels, chosen, selection), by_name(styles, chosen, selection)
        if close_up is not None:
            among(close_up, selection.names, "the close-up")
        built_in = [method.name for method in chosen if method.kind]
        on_ranks = select(built_in, own, settings.stop, comm, settings.threads)
        found = run(selection, on_ranks, settings, progress, 1 if comm is None else comm.size)
        return replace(found, labels=texts, styles=looks, close_up=found.name_or_first(close_up or ""), methods=[])

    # The result keeps `chosen`, whose methods need no communicator: a figure builds M again, on one rank alone.
    if comm is None:
        return replace(measure_all(), methods=chosen)
    names = [method.name for method in chosen]
    if any(theirs != names for theirs in comm.allgather(names)):
        raise InputError("the ranks name different methods; give all of them the same `methods` and `own`")
    with agreed(comm):
        comparison = lead(comm, measure_all)
    return replace(comm.bcast(comparison), methods=chosen, is_writer=comm.rank == 0)
