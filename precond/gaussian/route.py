"""Iterate or factorise. The solver's policy decides: by forecasts at first, then by what Lanczos's process shows."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..constants import BLOCK_SHARE, DOUBLE, OVERHEAD, WORK_UNIT
from ..errors import NotConvergedError, TooLargeError
from ..kernels.lanes import WIDTH
from ..operators.budget import Budget, OverBudgetError, OverMemoryError
from ..operators.direct import DETERMINANT, INVERSE, TRIANGLE, Analysis, Job
from ..operators.nullspace import stated_precision
from ..operators.submatrix import SubmatrixPreconditioner
from ..solver import Action, Direct, Factor, Forecast, Jacobi, System, choose_against
from ..submatrix.factor import check_recipe
from . import direct
from .corrected import EXPECTED_DIGITS, CorrectedInverse
from .lanczos import Spend, Split, singular
from .request import Request
from .root import InverseFactor, PolynomialFactor, spectrum_bounds
from .selection import Found, Selection, stored_pattern
from .trace import DIGITS, Estimator, LogDeterminant, Tolerance

Result = TypeVar("Result")

_ENCLOSING = 4  # digits, by which the residual of a normal vector falls before it bounds the spectrum
_LEAST_RATE = 2  # steps for a digit, even on the easiest A
_LONGEST_COLUMN = 96  # entries of K


class _Premium(NamedTuple):
    """What an exact result is worth: a factorisation may take `factor` times an iteration's work, and `extra` more."""

    factor: float = 1
    extra: float = 0


_EXACT_DETERMINANT = _Premium(factor=4)  # An optimiser does better without noise.
# Takahashi's recurrence doubles the factorisation's work, so this allows twice the estimate's time, and two seconds.
_EXACT_ENTRIES = _Premium(factor=1, extra=1 / WORK_UNIT)


def find_factor(request: Request, rtol: float, columns: int) -> InverseFactor:
    """Build W, by the route that takes the least work for this many columns."""

    def iterate(stage: Factor, spend: Spend) -> InverseFactor:
        split = _adaptive_split(request, stage, spend)
        return PolynomialFactor(split, spectrum_bounds(split, digits), rtol)

    digits = -max(math.ceil(columns / WIDTH), 1) * math.log10(rtol)
    rival = _Rival(request.system, TRIANGLE, request.budget, _Premium())
    return _iterate_or_factorise(request, digits, rival, partial(direct.CholeskyFactor, request, rtol), iterate)


def find_log_determinant(request: Request, tolerance: Tolerance, rng: np.random.Generator) -> LogDeterminant:
    """Compute log det A exactly, or estimate it if that is several times cheaper."""
    system, _, budget, bar = request

    def iterate(stage: Factor, spend: Spend) -> LogDeterminant:
        """K has the pattern that A stored. An adaptive one would jump with A's values, and the estimate with it."""
        matrix = system.matrix
        budget.hold((24 if matrix.stored is None else 60) * system.nnz)
        pattern = None if matrix.stored is None else stored_pattern(matrix)
        recipe = check_recipe(system.n, "fsai", pattern, max_size=_LONGEST_COLUMN)
        M = SubmatrixPreconditioner.from_checked(matrix, recipe, np.dtype(float), system.workers, quiet=True)
        return Estimator(Split(request, M, "A's pattern", spend), tolerance, rng).estimate()

    factorise = partial(direct.log_determinant, Job(system.graph, DETERMINANT, system.workers, budget), tolerance, bar)
    rival = _Rival(system, DETERMINANT, budget, _EXACT_DETERMINANT)
    return _iterate_or_factorise(request, DIGITS, rival, factorise, iterate)


def find_entries(request: Request, selection: Selection, rtol: float, rng: np.random.Generator) -> Found:
    """Compute entries of a real A⁻¹ exactly, or estimate them if that is much cheaper."""

    def iterate(stage: Factor, spend: Spend) -> Found:
        return CorrectedInverse(request, _adaptive_split(request, stage, spend), selection, rtol, rng).estimate()

    system = request.system
    with _refusing_excess(request.method):
        request.budget.reserve(selection.nbytes)
        if request.method != "iterative" and (padded := selection.padded(system.matrix)) is not system.matrix:
            request.budget.reserve(12 * padded.csr.nnz)
            system = System(padded, None, 1, system.workers)
    rival = _Rival(system, INVERSE, request.budget, _EXACT_ENTRIES)
    factorise = partial(direct.exact_entries, request, system.graph, selection, rtol)
    return _iterate_or_factorise(request, EXPECTED_DIGITS, rival, factorise, iterate)


def _adaptive_split(request: Request, stage: Factor, spend: Spend) -> Split:
    return Split(request, stage.preconditioner(request.budget), stage.name, spend)


class _Rival:
    """The solver's direct stage, as the rival of an iteration that is under way."""

    def __init__(self, system: System, needs: frozenset[str], budget: Budget, premium: _Premium) -> None:
        self.stage, self.budget, self._premium, self._spent_in_vain = Direct(system), budget, premium, 0.0
        self.stage.needs = needs

    def _forecast(self) -> Forecast:
        """Discount the stage's forecast by the premium. A probe keeps its price, since it may be wasted."""
        forecast, (factor, extra) = self.stage.forecast(), self._premium
        if self.stage.analysis is None:  # A solid's fill is often underestimated, which would waste the ordering.
            factor = math.sqrt(factor)
        setup, least_setup = (max(work - extra, 0) / factor for work in (forecast.setup, forecast.least_setup))
        return forecast._replace(setup=setup, least_setup=least_setup, step_work=forecast.step_work / factor)

    def beats(self, work: float) -> bool:
        """Whether the policy would factorise rather than do this much work. It probes A as the policy asks."""
        stage, (factor, extra) = self.stage, self._premium
        while (move := choose_against(work, self._forecast(), self._spent_in_vain)).action is not Action.ITERATE:
            if move.action is Action.BUILD and stage.analysis is not None:
                return self.budget.fits(stage.analysis.cost.nbytes)
            budget = Budget(factor * move.limit + extra, self.budget.memory)
            try:  # The iteration cannot be taken up again once it is left, so a set-up's ordering comes first.
                (stage.probe if move.action is Action.PROBE else stage.analysed)(budget)
            except OverBudgetError as error:
                self._spent_in_vain += math.inf if isinstance(error, OverMemoryError) else max(move.limit, work / 2)
                break
        return False

    def fits(self) -> bool:
        """Whether the factors fit in memory."""
        try:
            return self.budget.fits(self.stage.analysed(Budget(memory=self.budget.memory)).cost.nbytes)
        except OverMemoryError:
            return False


def _iterate_or_factorise(
    request: Request,
    digits: float,
    rival: _Rival,
    factorise: Callable[[Analysis], Result],
    iterate: Callable[[Factor, Spend], Result],
) -> Result:
    """Iterate until the work ahead exceeds a factorisation's. The job is as long as CG's for so many digits."""
    system, method, budget, _ = request
    null = system.null
    # A doubtful constant may have a true eigenvalue. Its sign and its size then show on either route.
    if null is not None and (not null.is_doubtful.all() or stated_precision(system.matrix) > DOUBLE):
        raise singular("a row is empty, or the rows of a connected part sum to zero")

    def spend(work: float) -> None:
        if method == "direct" or (method == "auto" and rival.beats(work)):
            raise OverBudgetError

    with _refusing_excess(method):
        try:
            spend(OVERHEAD + _products(digits, 0) * system.iteration_work(0))
            work, stage = _cheapest_factor(system, digits)
            spend(work)
            return iterate(stage, spend)
        except (OverBudgetError, NotConvergedError):
            if method == "iterative" or (method == "auto" and not rival.fits()):
                raise
        return factorise(rival.stage.analysed(budget))


@contextmanager
def _refusing_excess(method: str) -> Iterator[None]:
    """Turn a budget's lack of memory into the error that callers see."""
    try:
        yield
    except OverMemoryError as error:
        raise TooLargeError(f"method={method!r} is refused, since {error}; raise max_memory") from None


def _products(digits: float, rate: float) -> float:
    """The products with B that the job takes, counted in products with a single vector."""
    return (_ENCLOSING + digits) * max(rate, _LEAST_RATE) * WIDTH * BLOCK_SHARE


def _cheapest_factor(system: System, digits: float) -> tuple[float, Factor]:
    """The least work for the whole job, and the adaptive K that has it."""
    system.graph.search()
    jacobi_rate, offers = Jacobi(system).forecast().rate, []
    for strength in 2, 3, 4:
        (stage := Factor(system, strength=strength)).probe(Budget())
        forecast = stage.forecast()
        offers.append((forecast.setup + _products(digits, jacobi_rate / forecast.gain) * forecast.step_work, stage))
    return min(offers, key=lambda offer: offer[0])
