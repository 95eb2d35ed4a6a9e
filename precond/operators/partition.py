"""How the unknowns are divided among processes. Code that sums through a partition serves one process or many."""

from typing import Any

import numpy as np

from ..inputs import CheckedMatrix
from ..kernels.probes import join_clusters
from ..kernels.spectrum import norm


class Partition:
    """One process has all unknowns. Among ranks, each method is collective, and a reduction gives all the same bits."""

    def sum(self, values: Any) -> Any:
        return values

    def max(self, values: Any) -> Any:
        return values

    def norm(self, v: np.ndarray) -> float:
        return norm(v)

    def with_ghosts(self, X: np.ndarray) -> np.ndarray:
        """All the rows of X that this process's rows of A multiply."""
        return X

    def components(self, matrix: CheckedMatrix, matters: np.ndarray) -> tuple[int, np.ndarray]:
        """Their number, and each unknown's. Those with an unknown that does not matter may count as one."""
        firsts = np.arange(matrix.n, dtype=np.int32)
        if (count := join_clusters(matrix.rows, np.empty(0), 0.0, firsts)) == 1:
            return 1, firsts
        return count, ((firsts == np.arange(matrix.n)).cumsum(dtype=np.int32) - np.int32(1))[firsts]


WHOLE = Partition()


def partition_of(matrix: CheckedMatrix) -> Partition:
    """A rank's rows of a larger matrix name theirs."""
    return getattr(matrix, "partition", WHOLE)
