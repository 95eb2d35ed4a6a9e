"""Flow and structures on regular grids."""

import numpy as np
import scipy.sparse as sp
from scipy import ndimage

from experiments.benchmarks.systems.parts import (
    Shape,
    System,
    differences,
    field,
    fixing,
    laplacian,
    rigid_body_modes,
    weighted,
)


def pressure(shape: Shape, seed: int = 0) -> System:
    """The projection step of a flow solver: no boundary value is fixed, so A is singular and b consistent."""
    b = field(shape, 2, seed).ravel()
    return System(laplacian(shape), b - b.mean())


def reservoir(shape: Shape, spread: float = 3.0, seed: int = 0) -> System:
    """Finite volumes in thin layers of rock whose permeability spans many decades, with two wells."""
    permeability = np.exp(spread * field(shape, (4, 4, 0.7), seed)).ravel()
    axes = zip(differences(shape), (1, 1, 100), strict=True)
    L = sum(weighted(D, aspect / (abs(D) @ (1 / permeability))) for D, aspect in axes)
    wells = np.r_[np.arange(shape[2]), permeability.size - 1 - np.arange(shape[2])]
    return fixing(L, wells, np.repeat([1.0, 0.0], shape[2]))


def porous(shape: Shape, porosity: float = 0.2, seed: int = 0) -> System:
    """Diffusion from face to face through the connected pores of a scanned rock."""
    noise = field(shape, 2, seed)
    parts = ndimage.label(noise < np.quantile(noise, porosity))[0]
    pores = np.flatnonzero(np.isin(parts, np.intersect1d(parts[0], parts[-1])) & (parts > 0))
    throats = sp.vstack(list(differences(shape)), format="csc")[:, pores].tocsr()
    throats = throats[np.diff(throats.indptr) == 2]
    depth = np.unravel_index(pores, shape)[0]
    faces = np.flatnonzero((depth == 0) | (depth == shape[0] - 1))
    return fixing(throats.T @ throats, faces, 1.0 * (depth[faces] == 0))


class Cantilever:
    """Elasticity in bilinear or trilinear elements on a box, which is clamped where its first coordinate is 0."""

    def __init__(self, shape: Shape) -> None:
        d = len(shape)
        corners = np.array(list(np.ndindex(*[2] * d)))
        element = np.zeros((2**d, d, 2**d, d))
        for point in 0.5 + (corners - 0.5) / np.sqrt(3):
            factors = np.where(corners, point, 1 - point)
            g = (2 * corners - 1) * factors.prod(1, keepdims=True) / factors
            element += (
                0.577 * np.einsum("ai,bj->aibj", g, g)
                + 0.385 * np.einsum("aj,bi->aibj", g, g)
                + 0.385 * np.einsum("ak,bk,ij->aibj", g, g, np.eye(d))
            )
        grid = tuple(s + 1 for s in shape)
        nodes = np.ravel_multi_index(tuple((np.argwhere(np.ones(shape))[:, None] + corners).T), grid).T
        self.element = element.reshape(d * 2**d, -1)
        self.unknowns = (d * nodes[:, :, None] + np.arange(d)).reshape(len(nodes), -1).astype(np.int32)
        self.points = np.argwhere(np.ones(grid)).astype(float)
        self.free = np.repeat(self.points[:, 0] > 0, d)
        self.modes = rigid_body_modes(self.points)[self.free]

    def stiffness(self, density: np.ndarray) -> sp.csr_array:
        """Solid beside void of 1e-9 its stiffness."""
        m = len(self.element)
        places = np.repeat(self.unknowns, m, 1).ravel(), np.tile(self.unknowns, m).ravel()
        return sp.csr_array((np.outer(1e-9 + density**3, self.element).ravel(), places))[self.free][:, self.free]


def topology(shape: Shape, seed: int = 0) -> System:
    """A late step of topology optimisation."""
    d, beam = len(shape), Cantilever(shape)
    density = 1 / (1 + np.exp(np.clip(25 * (abs(field(shape, shape[1] / 12, seed)) - 0.6), -50, 50))).ravel()
    parts = ndimage.label(density.reshape(shape) > 0.5)[0]
    attached = np.isin(parts, parts[0][parts[0] > 0]).ravel()  # a floating island carries no load
    b = np.bincount(beam.unknowns[:, 1::d].ravel(), np.repeat(1.0 * attached, 2**d), len(beam.free))
    return System(beam.stiffness(density), b[beam.free], beam.modes)
