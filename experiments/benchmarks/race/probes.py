"""What decides which peers take part on a matrix, and which go first."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee


def has_negative_couplings(A: sp.csr_array) -> bool:
    return np.count_nonzero(A.data > 0) == np.count_nonzero(A.diagonal() > 0)


def envelope_width(A: sp.csr_array) -> float:
    """The mean distance from a row's first entry to the diagonal, after reverse Cuthill-McKee."""
    place = np.argsort(reverse_cuthill_mckee(A, symmetric_mode=True))
    return float(np.mean(place - np.minimum.reduceat(place[A.indices], A.indptr[:-1])))
