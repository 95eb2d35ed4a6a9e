"""SciPy's SuperLU in its symmetric mode, for where rslab is missing or fails."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...inputs import CheckedMatrix
from ...parallel.threads import interruptible, serial_blas
from .analysis import Factor
from .costs import Graph


class SuperLUAnalysis:
    """SuperLU orders as it factorises, so the cost stays the probes' estimate."""

    name, ordering = "SuperLU", "amf"

    def __init__(self, graph: Graph) -> None:
        self.cost = graph.sparse

    def factorise(self, matrix: CheckedMatrix, scales: np.ndarray, shift: float) -> Factor | None:
        unit = matrix.scaled(scales).csr
        unit.data[matrix.upper] = 1 + shift
        options = {"SymmetricMode": True, "Equil": False}
        try:
            with serial_blas():
                lu = interruptible(lambda: splu(sp.csc_array(unit.T), "MMD_AT_PLUS_A", 0.0, options=options))
        except RuntimeError as error:
            if "singular" in str(error):
                return None
            raise MemoryError(str(error)) from error  # Its other failures are those of its allocations.
        least = float(lu.U.diagonal().min())
        return Factor(lu.solve, least) if least > 0 and np.array_equal(lu.perm_r, lu.perm_c) else None
