"""What the generators are built from."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

Shape = tuple[int, ...]


class System(NamedTuple):
    """A x = b, with the rigid-body modes B where the application knows them."""

    A: sp.csr_array
    b: np.ndarray
    B: np.ndarray | None = None


def incidence(i: np.ndarray, j: np.ndarray, n: int) -> sp.csr_array:
    """A row for each edge, with 1 at i and -1 at j."""
    edges, ones = np.arange(len(i)), np.ones(len(i))
    return sp.csr_array((np.r_[ones, -ones], (np.r_[edges, edges], np.r_[i, j])), shape=(len(i), n))


def differences(shape: Shape) -> Iterator[sp.csr_array]:
    """For each axis, the matrix that subtracts neighbours along it."""
    index = np.arange(np.prod(shape)).reshape(shape)
    for axis in range(len(shape)):
        yield incidence(np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel(), index.size)


def laplacian(shape: Shape) -> sp.csr_array:
    return sum(D.T @ D for D in differences(shape))


def weighted(D: sp.csr_array, weights: np.ndarray) -> sp.csr_array:
    return D.T @ sp.diags_array(weights) @ D


def field(shape: Shape | int, length: Any, seed: int) -> np.ndarray:
    """Smooth noise of unit variance."""
    from scipy import ndimage  # A cold run imports this module, and must not find more of SciPy loaded.

    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), length)
    return smooth / smooth.std()


def fixing(L: sp.csr_array, nodes: np.ndarray, values: np.ndarray) -> System:
    """The system for the other unknowns, once these have their values."""
    free = np.setdiff1d(np.arange(L.shape[0]), nodes)
    rows = sp.csr_array(L)[free]
    return System(rows[:, free], -rows[:, nodes] @ values)


def rigid_body_modes(points: np.ndarray) -> np.ndarray:
    """Translations and rotations, with the unknowns numbered node by node."""
    d = points.shape[1]
    modes = [np.tile(direction, len(points)) for direction in np.eye(d)]
    for i, j in zip(*np.triu_indices(d, 1), strict=True):
        turn = np.zeros_like(points)
        turn[:, i], turn[:, j] = -points[:, j], points[:, i]
        modes.append(turn.ravel())
    return np.array(modes).T
