"""Networks, point clouds and surfaces."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import spatial

from experiments.benchmarks.systems.parts import System, field, fixing, incidence, rigid_body_modes, weighted


def neighbours(n: int, dimensions: int, k: int = 8, seed: int = 0) -> System:
    """Label propagation on a nearest-neighbour graph."""
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((n, dimensions)) + 2 * rng.standard_normal((10, dimensions))[np.arange(n) % 10]
    distance, other = spatial.KDTree(points).query(points, k + 1)
    weights = np.exp(-4 * (distance[:, 1:] / distance[:, -1:]) ** 2).ravel()
    L = weighted(incidence(np.repeat(np.arange(n), k), other[:, 1:].ravel(), n), weights)
    return fixing(L, np.arange(50), np.arange(50) % 2.0)


def network(n: int, links: int = 4, seed: int = 0) -> System:
    """Effective resistances in a graph with hubs."""
    import networkx as nx

    L = sp.csr_array(nx.laplacian_matrix(nx.powerlaw_cluster_graph(n, links, 0.5, seed)), dtype=float)
    return System(L[:-1, :-1], np.random.default_rng(seed).standard_normal(n - 1))


def surface(n: int, power: int, seed: int = 0) -> System:
    """One implicit step of smoothing an irregular triangle mesh: power 1 is heat flow, 2 is fairing."""
    import igl

    rng = np.random.default_rng(seed)
    points = rng.standard_normal((n, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    faces = spatial.ConvexHull(points).simplices.astype(np.int64)
    points *= 1 + 0.2 * np.sin(5 * points[:, :1]) * np.cos(4 * points[:, 1:2])
    L = -sp.csr_array(igl.cotmatrix(points, faces))
    mass = np.bincount(faces.ravel(), np.repeat(igl.doublearea(points, faces) / 6, 3))
    stiffness = 1e-2 * L if power == 1 else 1e-6 * weighted(L, 1 / mass)
    return System(sp.diags_array(mass) + stiffness, mass * (points[:, 0] + 0.01 * rng.standard_normal(n)))


def power_grid(side: int, layers: int = 4, seed: int = 0) -> System:
    """The voltage drop on a chip: layers of parallel wires that cross in turn, ever thicker and further apart."""
    rng = np.random.default_rng(seed)
    index = np.arange(layers * side**2).reshape(layers, side, side)
    links: list[tuple[Any, Any, float]] = []
    for layer in range(layers):
        pitch, nodes = 2**layer, index[layer].T if layer % 2 else index[layer]
        wires = nodes[::pitch, :: max(pitch // 2, 1)]
        links.append((wires[:, :-1], wires[:, 1:], 4.0**layer))
        if layer:
            vias = wires[:, :: 1 if layer > 1 else 2]
            links.append((vias, vias - side**2, 20.0))
    i, j = np.hstack([[start.ravel(), end.ravel()] for start, end, _ in links])
    conductances = np.concatenate([np.full(link[0].size, link[2]) for link in links]) * rng.lognormal(0, 0.3, len(i))
    L = sp.csr_array(weighted(incidence(i, j, index.size), conductances))
    pads, drawn = np.zeros(index.size), np.zeros(index.size)
    pads[wires[::8, ::16]] = 100.0
    drawn[: side**2] = 1e-5 * np.exp(field((side, side), side / 30, seed)).ravel()
    parts = sp.csgraph.connected_components(L)[1]
    live = np.isin(parts, parts[pads > 0])
    return System(sp.csr_array(L + sp.diags_array(pads))[live][:, live], drawn[live])


def cloth(side: int, stiffness: float = 1e4, seed: int = 0) -> System:
    """An implicit step of a wrinkled sheet of masses, with springs against stretching, shearing and bending."""
    index = np.arange(side**2).reshape(side, side)
    points = np.c_[np.argwhere(index >= 0), 0.02 * side * field(index.shape, side / 20, seed).ravel()]
    A = sp.eye_array(points.size)
    springs = [(index[:-1], index[1:], 1.0), (index[:, :-1], index[:, 1:], 1.0)]
    springs += [(index[:-1, :-1], index[1:, 1:], 0.1), (index[:-1, 1:], index[1:, :-1], 0.1)]
    springs += [(index[:-2], index[2:], 0.01), (index[:, :-2], index[:, 2:], 0.01)]
    for i, j, share in springs:
        D = incidence(i.ravel(), j.ravel(), index.size)
        along = D @ points
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        blocks = along[:, :, None] * along[:, None, :] + 1e-3 * np.eye(3)  # A slight tension resists sideways motion.
        moves = sp.kron(D, sp.eye_array(3), format="csr")
        springiness = sp.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()
        A = A + share * stiffness * (moves.T @ springiness @ moves)
    free = np.repeat(points[:, 0] > 0, 3)
    weight = np.tile([0.0, 0.0, -1.0], index.size)
    return System(sp.csr_array(A)[free][:, free], weight[free], rigid_body_modes(points)[free])
