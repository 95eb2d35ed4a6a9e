"""The null space of a semidefinite matrix.

CG, Cholesky's factorisation and multigrid all come upon vectors that may be null, but they only propose them.

admission           `classify`, the one test that admits a vector
space               the admitted vectors, the projection on them, and the unknowns to pin for a factorisation
constants           the search for constants on floating components, by A's row sums
inverse_iteration   the search for any other null vectors, with a factorisation
"""

from .admission import Energy, Kind, Rounding, classify, likely_precision, stated_precision
from .constants import evident_null_space, floating_constants
from .inverse_iteration import count_null, lowest_vectors
from .space import Apply, NullSpace, Projection, deepest_reduction, extended, in_range, pinned_unknowns

__all__ = [
    "Apply",
    "Energy",
    "Kind",
    "NullSpace",
    "Projection",
    "Rounding",
    "classify",
    "count_null",
    "deepest_reduction",
    "evident_null_space",
    "extended",
    "floating_constants",
    "in_range",
    "likely_precision",
    "lowest_vectors",
    "pinned_unknowns",
    "stated_precision",
]
