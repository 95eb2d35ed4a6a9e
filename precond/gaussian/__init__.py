"""Draws from N(0, A⁻¹), log det A, and entries of A⁻¹.

For any nonsingular K and B = KᴴAK, the operator W = K B^(-1/2) has W Wᴴ = A⁻¹, and log det A = tr log B - 2 log |det K|
(Chow and Saad, SIAM J. Sci. Comput. 36(2), 2014). The triangular submatrix factor brings B near the identity.

interface   the four functions. `request` has the arguments that they share.
route       chooses between iterating and a factorisation (`direct`)
lanczos     bounds B's eigenvalues. Then `root` applies W, and `trace` estimates tr log B.
selection   the wanted entries of A⁻¹. `blocks` approximates them by submatrices, and `corrected` estimates the rest
            from `draws`.
"""

from .interface import inverse_factor, logdet, sample, selected_inverse
from .selection import SelectedInverse
from .trace import LogDeterminant

__all__ = ["LogDeterminant", "SelectedInverse", "inverse_factor", "logdet", "sample", "selected_inverse"]
