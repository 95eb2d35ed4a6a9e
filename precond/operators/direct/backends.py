"""Which factorisation to use. `BACKENDS` lists them all, and `first_analysis` alone picks among them."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...constants import COST_MODELS, DOUBLE, ILL_SCALED
from ...inputs import check_matrix
from ...inputs.square import Square
from ...parallel.threads import Kept
from ..budget import Budget
from .analysis import Analysis
from .band import BandAnalysis
from .costs import Graph, dominant_hubs, longest_row, sparse_cost
from .lapack import BandLU
from .pivoting import SuperLUGeneral
from .rslab_calls import LibraryError
from .simplicial import SimplicialAnalysis
from .superlu import SuperLUAnalysis
from .supernodal import SupernodalAnalysis, SupernodalLU

# What a back end can do, and a job may need.
DEFINITE = frozenset({"definite"})  # It takes the `Graph` of a Hermitian matrix, and refuses one that is not definite.
GENERAL = frozenset({"general"})  # It takes any `Square`.
TRIANGLE = DEFINITE | {"triangle"}  # It can solve with L alone.
DETERMINANT = DEFINITE | {"determinant"}
INVERSE = DEFINITE | {"inverse"}  # It can give A⁻¹ on A's pattern.

_SUPERLU = "SuperLU's LU"
_SCALED, _UNTIDIED, _NUDGED = (f"{_SUPERLU} of {what}" for what in ("scaled rows", "A as given", "a raised diagonal"))
_INSTEAD = f"{SupernodalLU.name}, in place of SuperLU's"

_TINY = COST_MODELS["minimum_degree"].coefficients[0]  # work that any ordering takes just to start
_WIDEST_BAND = 32  # diagonals on either side. Past it, LAPACK's calls to BLAS start threads.
_BAND_STORAGE = 24  # times A's entries
_FEW_ENTRIES = 20_000  # SuperLU has finished before rslab has started
_TREE_LIKE = 3.5  # entries in a row, under which a graph has next to no fill
# Operations for each entry of A, from which rslab's longer analysis pays, and from which nested dissection does.
_SUPERNODAL, _DISSECTED = 200, 20_000


class Job(NamedTuple):
    """A matrix to factorise, and what is needed of its factors."""

    A: Any  # a Graph, or a Square if the need is GENERAL
    needs: frozenset[str]
    workers: int
    budget: Budget  # Its work is for the ordering alone.
    ordering: str | None = None  # that is prescribed: one of ORDERINGS, or for GENERAL one of SuperLU's
    most_work: float = math.inf  # Finite for a small job, whose factors are of no use if they take more.
    may_nudge: bool = False  # whether an LU may be of A within rounding, if A itself has a zero pivot
    tuning: Mapping[str, Any] = MappingProxyType({})  # `splu`'s other keywords, for SuperLU's first attempt
    has_overfilled: bool = False  # whether SuperLU's pivots have made more fill than the budget holds


class Backend(NamedTuple):
    name: str
    abilities: frozenset[str]
    offer: Callable[[Job], Any]  # returns its analysis, or None if a later back end suits the job better


def first_analysis(job: Job, after: str = "") -> Any:
    """The analysis of the first back end that can do the job and suits it, or None. A Hermitian matrix always has one.

    It is an `Analysis`, or a `GeneralAnalysis` for a GENERAL job. If a back end has failed, `after` names it, and
    only later ones are asked. Raises OverBudgetError if the analysis would exceed the budget.
    """
    for name, abilities, offer in BACKENDS:
        if after:
            after = "" if name == after else after
        elif job.needs <= abilities:
            try:
                if (analysis := offer(job)) is not None:
                    return analysis
            except LibraryError:
                pass
    return None


def analyse(graph: Graph, workers: int, budget: Budget, ordering: str | None = None) -> Analysis:
    """The fastest analysis for solving with a Hermitian matrix."""
    analysis: Analysis = first_analysis(Job(graph, DEFINITE, workers, budget, ordering))
    return analysis


def explicit_lu(A: sp.csc_array, budget: Budget, keywords: Mapping[str, Any]) -> Kept[Any] | None:
    """Factorise A by SuperLU, the only back end that can hand out L and U. Returns as `SuperLUGeneral.factors`."""
    return SuperLUGeneral(_SUPERLU, A, budget, keywords).factors()


# When each back end for a Hermitian matrix suits.


def _band_for(job: Job) -> BandAnalysis:
    """The band in A's own order or in that of a search, whichever is better and is allowed."""
    graph = job.A
    # L must keep the real and imaginary parts of each unknown together, or it would not be complex-linear.
    keeps_order = job.needs >= TRIANGLE and graph.matrix.is_complex
    search = COST_MODELS["search"](graph.n, graph.nnz)
    is_quick = job.most_work < math.inf and graph.natural_band.cost.total <= 4 * search
    return BandAnalysis(graph.natural_band if keeps_order or is_quick else graph.band)


def _banded_cholesky(job: Job) -> Analysis | None:
    """It suits if no ordering could pay."""
    graph = job.A
    if job.ordering:
        return _band_for(job) if job.ordering == "band" else None
    if job.most_work < math.inf:  # A small ordering is cheaper than a forecast that can be trusted.
        if graph.natural_band.cost.total <= _TINY:
            return BandAnalysis(graph.natural_band)
        band, ordering = _band_for(job), COST_MODELS["minimum_degree"](graph.n, graph.nnz, graph.nnz)
        return band if min(band.cost.total, job.most_work) <= 2 * ordering else None
    if job.needs >= TRIANGLE and graph.matrix.is_complex:  # The forecasts are for an order that it cannot take.
        return None
    return _band_for(job) if graph.is_banded and job.budget.fits(graph.band.cost.nbytes) else None


def _sparse_cholesky(job: Job) -> Analysis | None:
    """It suits while the factor's columns are short. Its ordering tells whether they are."""
    graph, budget = job.A, job.budget
    if job.needs >= INVERSE:  # No other back end could take over.
        return SimplicialAnalysis.at_any_cost(graph.real, budget, job.workers)
    if job.needs >= TRIANGLE:
        return _sparse_or_band(job)
    if job.ordering:
        return SimplicialAnalysis(graph.real, budget, workers=job.workers) if job.ordering == "amd" else None
    return by_minimum_degree(graph, budget, job.workers) if graph.may_be_simplicial else None


def by_minimum_degree(graph: Graph, budget: Budget, workers: int = 1) -> Analysis | None:
    """Our own ordering, or None if it shows that a library would be faster. The graph then keeps what it has shown."""
    own = SimplicialAnalysis(graph.real, budget, graph.sparse.total, workers)
    supernodal = sparse_cost(graph.n, graph.nnz, own.fill, own.flops)
    if own.cost.factor + 2 * own.cost.solve < supernodal.total:
        return own
    graph.rule_out_simplicial(supernodal)
    return None


def _sparse_or_band(job: Job) -> Analysis:
    """No library gives its L away, so the band is the only rival, and is taken if the ordering turns out worse."""
    graph, band = job.A, _band_for(job)
    limit = min(band.cost.total, job.most_work) if job.most_work < math.inf else math.inf
    # A complex matrix is ordered by its own pattern.
    own = SimplicialAnalysis(graph.matrix, job.budget, limit, job.workers)
    if graph.matrix.is_complex:
        own.extend_to_real_form(graph)
    if job.ordering:
        return own
    offers: list[Analysis] = [band, own]
    spent = own.cost.analysis if job.most_work < math.inf else 0
    return min(
        offers, key=lambda each: (not job.budget.fits(each.cost.nbytes), each.cost.total - spent * (each is own))
    )


# When each back end for any square matrix suits.


def has_narrow_band(A: Square) -> bool:
    """Whether LAPACK's banded LU suits A."""
    return bool(A.bandwidth <= _WIDEST_BAND and A.n * (3 * A.bandwidth + 1) <= _BAND_STORAGE * A.nnz)


def _banded_lu(job: Job) -> BandLU | None:
    A = job.A
    if not has_narrow_band(A):
        return None
    job.budget.hold(A.stored.values.itemsize * A.n * (3 * A.bandwidth + 1))
    return BandLU(A)


def _supernodal_lu(job: Job) -> SupernodalLU | None:
    """Choose rslab's LU if the factors will fill in heavily, if A has hubs, or if memory may be short.

    In the last case it helps that rslab knows its memory before it factorises, which SuperLU does not.
    """
    A, budget, has_hubs = job.A, job.budget, _has_hubs(job.A)
    if not (has_hubs or _may_fill_in(job)):
        return None
    nbytes, flops = _lu_forecast(A)
    if flops <= _SUPERNODAL * A.nnz and budget.fits(nbytes) and not has_hubs:
        return None
    return SupernodalLU(A, job.workers, budget, flops, "metis" if flops > _DISSECTED * A.nnz else "amd")


def _superlu(job: Job) -> SuperLUGeneral:
    """It is what SciPy's `spsolve` would use. So unless the caller has set a limit on memory, it is always tried."""
    if job.budget.is_prescribed and _may_fill_in(job):
        job.budget.hold(_lu_forecast(job.A)[0])
    keywords = {"permc_spec": job.ordering, **job.tuning}
    return SuperLUGeneral(_SUPERLU, job.A.stored_as(sp.csc_array), job.budget, keywords, not job.A.is_by_columns)


def _superlu_again(name: str, A: sp.sparray, job: Job, row_scales: np.ndarray | None = None) -> SuperLUGeneral:
    """Prepare another attempt with SuperLU, after the first has failed.

    It uses partial pivoting and ignores the caller's other `splu` keywords, which may have caused that failure.
    """
    return SuperLUGeneral(name, sp.csc_array(A), job.budget, {"permc_spec": job.ordering}, row_scales=row_scales)


def _superlu_scaled(job: Job) -> SuperLUGeneral | None:
    """If the rows differ much in size, their units may have misled the pivoting. Powers of two even them out."""
    sizes = job.A.row_sizes
    if not sizes.max() > (2 if job.has_overfilled else ILL_SCALED**2) * sizes.min() > 0:
        return None
    scales = np.ldexp(1.0, -np.frexp(sizes)[1].clip(-1000, 1000))
    return _superlu_again(_SCALED, sp.diags_array(scales) @ job.A.csr, job, scales)


def _superlu_untidied(job: Job) -> SuperLUGeneral | None:
    """Factorise the very arrays that SciPy's `factorized` would, so as to meet the same pivots.

    On a singular A, rounding decides whether a pivot is exactly zero.
    """
    A = job.A
    if A.is_by_columns and not job.tuning:  # It was factorised as it was given.
        return None
    return _superlu_again(_UNTIDIED, sp.csc_array(A.given, dtype=A.dtype, copy=True), job)


def _superlu_nudged(job: Job) -> SuperLUGeneral | None:
    """A semidefinite matrix has no zero pivot once its diagonal is raised by two units in the last place."""
    if not job.may_nudge:
        return None
    A = job.A.csr
    return _superlu_again(_NUDGED, A + sp.diags_array(2 * DOUBLE * A.diagonal()), job)


def _supernodal_lu_instead(job: Job) -> SupernodalLU | None:
    """Fall back on rslab's LU if SuperLU's pivoting has made more fill than `max_memory` allows.

    rslab exchanges rows only within a supernode, so its fill does not depend on the values.
    """
    if not job.has_overfilled:
        return None
    analysis = SupernodalLU(job.A, job.workers, job.budget, _lu_forecast(job.A)[1], "amd")
    analysis.name = _INSTEAD
    return analysis


def _may_fill_in(job: Job) -> bool:
    """Whether the factors could be large enough to be worth a forecast."""
    A = job.A
    return A.nnz > _FEW_ENTRIES and (job.budget.is_prescribed or A.nnz > _TREE_LIKE * A.n) and not has_narrow_band(A)


def _has_hubs(A: Square) -> bool:
    """Tell whether A has hubs, for which SuperLU's ordering would cause far too much fill.

    That ordering works on the pattern of AᵀA, in which a row of length k becomes a full k × k block. It ignores
    dense rows, so those do not count here.
    """
    if A.nnz <= _FEW_ENTRIES:
        return False
    lengths = np.bincount(A.stored.indices)  # of the rows that SuperLU would see, which are A's columns for CSR
    return dominant_hubs(lengths[lengths <= longest_row(A.n)], A.n, A.nnz) is not None


def _lu_forecast(A: Square) -> tuple[float, float]:
    """The bytes and the operations of an LU, as for a Cholesky factor on the pattern of A + Aᵀ."""
    ones = sp.csr_array((np.ones(A.nnz), A.stored.indices, A.stored.starts), (A.n, A.n))
    _, fill, flops = Graph(check_matrix(ones + ones.T + sp.eye_array(A.n))).mesh_factor()
    return 2 * (A.stored.values.itemsize + 4) * fill, flops


# Among those that can do a job, an earlier one is faster where it suits, and a later one is surer.
BACKENDS = (
    Backend(BandAnalysis.name, TRIANGLE | DETERMINANT, _banded_cholesky),
    Backend(SimplicialAnalysis.name, TRIANGLE | DETERMINANT | INVERSE, _sparse_cholesky),
    Backend(
        SupernodalAnalysis.name,
        DETERMINANT,
        lambda job: SupernodalAnalysis(job.A, job.workers, job.budget, job.ordering),
    ),
    Backend(SuperLUAnalysis.name, DETERMINANT, lambda job: SuperLUAnalysis(job.A, job.budget)),
    Backend(BandLU.name, GENERAL, _banded_lu),
    Backend(SupernodalLU.name, GENERAL, _supernodal_lu),
    Backend(_SUPERLU, GENERAL, _superlu),
    Backend(_SCALED, GENERAL, _superlu_scaled),
    Backend(_UNTIDIED, GENERAL, _superlu_untidied),
    Backend(_NUDGED, GENERAL, _superlu_nudged),
    Backend(_INSTEAD, GENERAL, _supernodal_lu_instead),
)
