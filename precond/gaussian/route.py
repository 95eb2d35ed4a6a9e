"""Iterate or factorise: by the solver's forecasts at first, and then by what the Lanczos process shows of B."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from ..constants import BLOCK_SHARE, DOUBLE, OVERHEAD, OVERRUN, SHARE
from ..errors import NotConvergedError, TooLargeError
from ..kernels.lanes import WIDTH
from ..operators.budget import Budget, OverBudgetError, OverMemoryError
from ..operators.direct import DETERMINANT, TRIANGLE, Analysis, Job, first_analysis
from ..operators.nullspace import stated_precision
from ..operators.submatrix import SubmatrixPreconditioner
from ..solver import Factor, Jacobi, System
from ..submatrix.factor import check_recipe
from . import direct
from .lanczos import Spend, Split, singular
from .root import InverseFactor, PolynomialFactor
from .trace import DIGITS, Estimator, LogDeterminant, Tolerance

Result = TypeVar("Result")

_ENCLOSING = 4  # digits, by which the residual of a normal vector falls before it bounds the spectrum
_LEAST_RATE = 2  # steps for a digit, even on the easiest A
_LONGEST_COLUMN = 96  # entries of K


def find_factor(system: System, method: str, budget: Budget, rtol: float, columns: int) -> InverseFactor:
    def iterate(stage: Factor, spend: Spend) -> InverseFactor:
        split = Split(system.matrix, stage.preconditioner(budget), stage.name, budget, spend)
        return PolynomialFactor(split, rtol, digits)

    digits, graph = -max(math.ceil(columns / WIDTH), 1) * math.log10(rtol), system.graph
    order, factorise = (
        lambda own: first_analysis(Job(graph, TRIANGLE, 1, own)),
        partial(direct.CholeskyFactor, graph, budget, rtol),
    )
    return _choose(system, method, budget, digits, order, factorise, iterate)


def find_log_determinant(
    system: System, method: str, budget: Budget, tolerance: Tolerance, rng: np.random.Generator
) -> LogDeterminant:
    def iterate(stage: Factor, spend: Spend) -> LogDeterminant:
        """K has the pattern that A stored. An adaptive one would jump with A's values, and the estimate with it."""
        matrix, pattern = system.matrix, None
        budget.hold((24 if matrix.stored is None else 60) * system.nnz)
        if matrix.stored is not None:
            pattern = sp.csr_array((np.ones(len(matrix.stored.rows), bool), *matrix.stored[::-1]), matrix.csr.shape)
            pattern = pattern + pattern.T
        recipe = check_recipe(system.n, "fsai", pattern, max_size=_LONGEST_COLUMN)
        M = SubmatrixPreconditioner.from_checked(matrix, recipe, np.dtype(float), system.workers, quiet=True)
        return Estimator(Split(matrix, M, "A's pattern", budget, spend), tolerance, rng).estimate()

    order = lambda own: first_analysis(Job(system.graph, DETERMINANT, system.workers, own))
    factorise = partial(direct.log_determinant, Job(system.graph, DETERMINANT, system.workers, budget), tolerance)
    return _choose(system, method, budget, DIGITS, order, factorise, iterate)


def _choose(
    system: System,
    method: str,
    budget: Budget,
    digits: float,
    order: Callable[[Budget], Analysis],
    factorise: Callable[[Analysis], Result],
    iterate: Callable[[Factor, Spend], Result],
) -> Result:
    """Iterate until the work ahead exceeds a factorisation's. The job is as long as CG's for so many digits."""
    null, analysis, tried = system.null, None, 0.0
    if null is not None and (not null.is_doubtful.all() or stated_precision(system.matrix) > DOUBLE):
        raise singular("a row is empty, or the rows of a connected part sum to zero")

    def prefers_direct(work: float) -> bool:
        """A search may misjudge the fill. An ordering tells it, and may take no more than the work at stake."""
        nonlocal analysis, tried
        if method != "auto":
            return method == "direct"
        guess = system.graph.expected()
        if analysis is None and max(min(guess.total, (guess.analysis or math.inf) / SHARE**2), OVERRUN * tried) < work:
            with suppress(OverBudgetError):
                analysis = order(Budget(tried := work, budget.memory))
        cost = None if analysis is None else analysis.cost
        return cost is not None and budget.fits(cost.nbytes) and cost.total - cost.analysis < work

    def spend(work: float) -> None:
        if prefers_direct(work):
            raise OverBudgetError

    try:
        try:
            spend(OVERHEAD + _products(digits, 0) * system.iteration_work(0))
            work, stage = _cheapest_factor(system, digits)
            spend(work)
            return iterate(stage, spend)
        except (OverBudgetError, NotConvergedError):
            if not prefers_direct(math.inf):
                raise
        return factorise(analysis or order(budget))
    except OverMemoryError as error:
        raise TooLargeError(f"method={method!r} is refused, since {error}; raise max_memory") from None


def _products(digits: float, rate: float) -> float:
    """In those with one vector."""
    return (_ENCLOSING + digits) * max(rate, _LEAST_RATE) * WIDTH * BLOCK_SHARE


def _cheapest_factor(system: System, digits: float) -> tuple[float, Factor]:
    """The adaptive K with which the whole job would take the least work, after that work."""
    system.graph.search()
    hardness, offers = Jacobi(system).forecast().rate, []
    for strength in 2, 3, 4:
        (stage := Factor(system, strength=strength)).probe(Budget())
        forecast = stage.forecast()
        offers.append((forecast.setup + _products(digits, hardness / forecast.gain) * forecast.step, stage))
    return min(offers, key=lambda offer: offer[0])
