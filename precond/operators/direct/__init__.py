"""Factorisations: our own Cholesky in a band or by minimum degree, and rslab's, SuperLU's and LAPACK's.

backends         the table of all of them, and `first_analysis`, which picks from it. Start here.
costs            forecasts from A's graph
analysis         what a back end offers. The back ends themselves are in `band`, `simplicial`, `supernodal`,
                 `superlu`, `pivoting` and `lapack`.
factorisation    A⁻¹ of a Hermitian matrix, which `singular` extends to semidefinite ones
preconditioner   that as an M
takahashi        entries of A⁻¹, from the factor of `simplicial`
"""

from typing import TYPE_CHECKING

from ...aliases import lazy
from .costs import Cost, Graph

if TYPE_CHECKING:
    from .analysis import Analysis, EntryReader, Factors, GeneralAnalysis, Tally, no_tally
    from .backends import (
        DEFINITE,
        DETERMINANT,
        GENERAL,
        INVERSE,
        TRIANGLE,
        Job,
        analyse,
        by_minimum_degree,
        explicit_lu,
        first_analysis,
        has_narrow_band,
    )
    from .factorisation import Factorisation
    from .preconditioner import DirectPreconditioner
    from .rslab_calls import LibraryError
    from .singular import has_tiny_pivot

__all__ = [
    "DEFINITE",
    "DETERMINANT",
    "GENERAL",
    "INVERSE",
    "TRIANGLE",
    "Analysis",
    "Cost",
    "DirectPreconditioner",
    "EntryReader",
    "Factorisation",
    "Factors",
    "GeneralAnalysis",
    "Graph",
    "Job",
    "LibraryError",
    "Tally",
    "analyse",
    "by_minimum_degree",
    "explicit_lu",
    "first_analysis",
    "has_narrow_band",
    "has_tiny_pivot",
    "no_tally",
]

# A solve that only forecasts a factorisation should not wait for the back ends.
_HOMES = {
    "analysis": "Analysis EntryReader Factors GeneralAnalysis Tally no_tally",
    "backends": "DEFINITE DETERMINANT GENERAL INVERSE TRIANGLE Job "
    "analyse by_minimum_degree explicit_lu first_analysis has_narrow_band",
    "factorisation": "Factorisation",
    "preconditioner": "DirectPreconditioner",
    "rslab_calls": "LibraryError",
    "singular": "has_tiny_pivot",
}
__getattr__ = lazy(globals(), _HOMES)
