"""Sequences of systems. Each is a generator that is sent the solution of the system that it last gave."""

from collections.abc import Callable, Generator
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy import ndimage, optimize

from experiments.benchmarks.systems.grids import Cantilever
from experiments.benchmarks.systems.parts import Shape, System, differences, field, weighted

Steps = Generator[System, np.ndarray, None]


def heat_flow(shape: Shape, steps: int = 100, seed: int = 0) -> Steps:
    """Implicit Euler steps in an uneven material, as a torch circles over it. Every step has the same A."""
    conductivity = np.exp(field(shape, shape[0] / 20, seed)).ravel()
    L = sum(weighted(D, 2 / (abs(D) @ (1 / conductivity))) for D in differences(shape))
    A = sp.csr_array(sp.eye_array(conductivity.size) + 0.002 * shape[0] ** 2 * L)
    points, temperature = np.argwhere(np.ones(shape)) / shape, np.zeros(conductivity.size)
    for angle in np.linspace(0, 2 * np.pi, steps):
        torch = 0.5 + 0.3 * np.array([np.cos(angle), np.sin(angle), 0])[: len(shape)]
        temperature = yield System(A, temperature + np.exp(-400 * ((points - torch) ** 2).sum(axis=1)))


def _redistribute(density: np.ndarray, gain: np.ndarray, volume: float) -> np.ndarray:
    """The optimality criterion: material moves to where it stiffens most, by at most 0.2 a step."""

    def at(log_price: float) -> np.ndarray:
        wanted = density * np.sqrt(gain / gain.mean()) * np.exp(-log_price)
        return np.clip(wanted, np.maximum(density - 0.2, 1e-3), np.minimum(density + 0.2, 1))

    return at(optimize.brentq(lambda log_price: at(log_price).mean() - volume, -40, 40))


def topology_optimisation(shape: Shape, steps: int = 30, volume: float = 0.4) -> Steps:
    """The stiffest cantilever under a load at its tip, by SIMP. The values of A change, and its pattern stays."""
    beam, density = Cantilever(shape), np.full(np.prod(shape), volume)
    load, u = np.zeros(beam.points.shape), np.zeros(len(beam.free))
    load[(beam.points[:, 0] == shape[0]) & (beam.points[:, 1] == 0), 1] = -1
    for _ in range(steps):
        u[beam.free] = yield System(beam.stiffness(density), load.ravel()[beam.free], beam.modes)
        energy = np.einsum("ei,ij,ej->e", u[beam.unknowns], beam.element, u[beam.unknowns]).clip(0)
        gain = ndimage.gaussian_filter((density**3 * energy).reshape(shape), 1).ravel() / density
        density = _redistribute(density, gain, volume)


SEQUENCES: dict[str, Callable[[], Steps]] = {
    "heat 300×300": partial(heat_flow, (300, 300)),
    "heat 40×40×40": partial(heat_flow, (40, 40, 40)),
    "topology 240×80": partial(topology_optimisation, (240, 80)),
    "topology 36×14×14": partial(topology_optimisation, (36, 14, 14)),
    "heat_tiny": partial(heat_flow, (12, 12), 4),
    "topology_steps_tiny": partial(topology_optimisation, (12, 6), 3),
}
