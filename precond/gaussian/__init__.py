"""Draws from N(0, A⁻¹), and log det A.

For any nonsingular K and B = KᴴAK, the operator W = K B^(-1/2) has W Wᴴ = A⁻¹, and log det A = tr log B - 2 log |det K|
(Chow and Saad, SIAM J. Sci. Comput. 36(2), 2014). The triangular submatrix factor brings B near the identity.

`route` chooses between that and a factorisation (`direct`). `lanczos` bounds B's eigenvalues; `root` then applies the
inverse root, and `trace` estimates the trace.
"""

from .interface import inverse_factor, logdet, sample
from .trace import LogDeterminant

__all__ = ["LogDeterminant", "inverse_factor", "logdet", "sample"]
