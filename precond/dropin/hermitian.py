"""Whether `solve`'s stages can take a matrix: A must be Hermitian and may be definite, perhaps in disguise."""

import math

import numpy as np
import scipy.sparse as sp

from ..constants import AIM, DOUBLE, ROUNDINGS
from ..inputs import CheckedMatrix, check_matrix
from ..inputs.disguise import Disguise, see_through
from ..inputs.inspection import inspect
from ..inputs.matrix import SINGLE_ROUNDING
from ..inputs.square import Square
from ..kernels import structure
from ..operators.direct import Graph
from ..solver import Status, solve


def hermitian_form(A: Square, workers: int | None) -> tuple[Graph, Disguise | None] | None:
    """The graph of the Hermitian matrix, and how A differs from that. None if there is none, or it is not definite."""
    csr, disguise, upper = A.csr, None, np.empty(A.n, np.int32)
    finding, survey = inspect(csr, upper, workers)
    if finding == structure.CLEAN:
        matrix = CheckedMatrix(csr, csr, upper, A.rounding).knowing(survey)
    elif disguise := see_through(csr, A.rounding):
        matrix = check_matrix(disguise.hermitian, rounding=A.rounding, workers=workers)
    else:
        return None
    return None if _is_indefinite(graph := Graph(matrix)) else (graph, disguise)


def _is_indefinite(graph: Graph) -> bool:
    """Whether a vector v with vᴴAv < 0 is found cheaply. That spares building a preconditioner which would fail.

    The constant vector is tried first. If most rows of A have a negative sum, so are the search directions of up to
    √n steps of Jacobi-preconditioned CG.
    """
    matrix = graph.matrix
    # The constant vector has negative energy, and rounding does not explain it.
    if matrix.constant_energy < -ROUNDINGS * DOUBLE and (
        graph.null is None or (graph.null.is_doubtful.any() and matrix.rounding < SINGLE_ROUNDING)
    ):
        return True
    # Where most rows sum to less than zero, as in Helmholtz's equation, CG soon meets a direction with negative energy.
    diagonal = matrix.diagonal()
    if np.mean((matrix.csr @ np.ones(matrix.n)).real < -SINGLE_ROUNDING * diagonal) < 2 / 3:
        return False
    trial = solve(matrix, diagonal, sp.diags_array(1 / diagonal), rtol=AIM, maxiter=math.isqrt(matrix.n), workers=1)
    return trial.status is Status.INDEFINITE_MATRIX
