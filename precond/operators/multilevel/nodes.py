"""The size of a node, where the caller's arguments show it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

LARGEST_NODE = 6


def node_size(A: Any, B: np.ndarray | None) -> int:
    """The unknowns at each node, if A's format says, or if B holds a translation: one component of every node."""
    if sp.issparse(A) and A.format == "bsr" and 1 < A.blocksize[0] == A.blocksize[1] <= LARGEST_NODE:
        return int(A.blocksize[0])
    for vector in () if B is None or B.shape[1] == 1 else B.T:
        places = (abs(vector) > 1e-10 * abs(vector).max()).nonzero()[0]
        for size in range(LARGEST_NODE, 1, -1):
            if (
                len(vector) % size == 0
                and len(places) > size
                and not ((places[:50] - places[0]) % size).any()
                and not ((places - places[0]) % size).any()
            ):
                return size
    return 1
