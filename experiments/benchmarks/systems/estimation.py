"""Statistics, fitting and optimisation."""

import numpy as np
import scipy.sparse as sp
from scipy import spatial

from experiments.benchmarks.systems.parts import Shape, System, differences, field, incidence, laplacian, weighted


def kriging(shape: Shape, reach: float = 30, seed: int = 0, observed: float = 0.01) -> System:
    """The posterior precision of a Matérn field that is observed at this share of its points."""
    n, rng = int(np.prod(shape)), np.random.default_rng(seed)
    root = 8 / reach**2 * sp.eye_array(n) + laplacian(shape)
    seen = 1.0 * (rng.random(n) < observed)
    return System(reach**2 / 100 * root @ root + sp.diags_array(10 * seen), seen * rng.standard_normal(n))


def membrane(shape: Shape, seed: int = 0) -> System:
    """The posterior precision of an intrinsic field of the first order, observed at one point in a hundred."""
    n, rng = int(np.prod(shape)), np.random.default_rng(seed)
    seen = 1.0 * (rng.random(n) < 0.01)
    return System(laplacian(shape) + sp.diags_array(10 * seen), seen * rng.standard_normal(n))


def whittaker(n: int, smoothness: float = 1e6, seed: int = 0) -> System:
    """Baseline removal from a spectrum: five diagonals."""
    rng = np.random.default_rng(seed)
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    weights = np.where(field(n, 40, seed) > 0.8, 1e-3, 1.0)
    return System(sp.diags_array(weights) + smoothness * D.T @ D, weights * rng.standard_normal(n).cumsum())


def interior_point(shape: Shape, goods: int = 3, spread: float = 4.0, seed: int = 0) -> System:
    """The normal equations of a multi-commodity flow problem near its optimum."""
    rng = np.random.default_rng(seed)
    N = sp.vstack(list(differences(shape))).T.tocsr()[1:]
    identity = sp.eye_array(N.shape[1])
    A = sp.block_array([[sp.block_diag([N] * goods), None], [sp.hstack([identity] * goods), identity]])
    scaling = 10 ** rng.uniform(-spread, spread, A.shape[1])
    return System(weighted(sp.csr_array(A.T), scaling), A @ (np.sqrt(scaling) * rng.standard_normal(A.shape[1])))


def fixed_effects(workers: int, firms: int, years: int = 6, moving: float = 0.05, seed: int = 0) -> System:
    """A regression with an effect for every worker and every firm; workers move seldom, and not far."""
    rng = np.random.default_rng(seed)
    moves = (rng.random((workers, years)) < moving) * np.round(15 * rng.standard_normal((workers, years))).astype(int)
    firm = ((firms * rng.random((workers, 1)) ** 2).astype(int) + moves.cumsum(1)).ravel() % firms
    X = abs(incidence(np.repeat(np.arange(workers), years), workers + firm, workers + firms))
    return System(X.T @ X + 1e-6 * sp.eye_array(workers + firms), X.T @ rng.standard_normal(X.shape[0]))


def pose_graph(poses: int, seed: int = 0) -> System:
    """A Gauss-Newton step of mapping: a robot roams a town, and recognises the corners that it has passed before."""
    rng = np.random.default_rng(seed)
    heading = np.pi / 2 * np.repeat(rng.integers(-1, 2, poses // 5 + 1).cumsum(), 5)[:poses]
    side = 5 * round(np.sqrt(poses) / 4)
    walk = np.round(np.c_[np.cos(heading), np.sin(heading)]).cumsum(0)
    where = abs(walk % (2 * side) - side)  # It turns back at the town's edge.
    place = where @ [side + 1, 1]
    visits = np.argsort(place, kind="stable")
    again = (np.diff(place[visits]) == 0) & (rng.random(poses - 1) < 0.5)
    i, j = np.r_[np.arange(poses - 1), visits[:-1][again]], np.r_[np.arange(1, poses), visits[1:][again]]
    where += 0.1 * rng.standard_normal(where.shape)
    # Turning pose i moves pose j at right angles to the line between them.
    lever, rows = (where[j] - where[i])[:, ::-1] * [-1, 1], 3 * np.arange(len(i))[:, None] + [0, 1]
    J = sp.kron(incidence(i, j, poses), sp.eye_array(3), format="csr")
    J = (J + sp.csr_array((lever.ravel(), (rows.ravel(), np.repeat(3 * i + 2, 2))), shape=J.shape))[:, 3:]
    precision = np.tile([100.0, 100.0, 2500.0], len(i))
    return System(weighted(J, precision), J.T @ (np.sqrt(precision) * rng.standard_normal(len(precision))))


def animal_model(animals: int, generations: int = 8, herd: int = 50, seed: int = 0) -> System:
    """Henderson's equations for breeding values: a pedigree with few sires, and an effect for every herd."""
    rng = np.random.default_rng(seed)
    size = animals // generations
    n = size * generations
    young = np.arange(size, n)
    elders = young - young % size - size
    sire = elders + (size / 50 * rng.random(len(young)) ** 3).astype(int)
    dam = elders + (young + rng.integers(-herd, herd, len(young))) % size
    inherited = sp.csr_array((np.full(2 * len(young), 0.5), (np.r_[young, young], np.r_[sire, dam])), shape=(n, n))
    kinship = weighted(sp.eye_array(n) - inherited, np.where(np.arange(n) < size, 1.0, 2.0))
    herds = (young - size) // herd
    X = abs(incidence(young, n + herds, n + herds[-1] + 1))
    prior = sp.block_diag([3 * kinship, sp.csr_array((herds[-1] + 1,) * 2)])
    return System(X.T @ X + prior, X.T @ (10 + rng.standard_normal(len(young))))


def scattered(n: int, reach: float = 40, seed: int = 0) -> System:
    """Fitting scattered heights by Wendland's functions, each over about `reach` points: every entry is positive."""
    points = np.random.default_rng(seed).random((n, 2))
    radius = np.sqrt(reach / (np.pi * n))
    i, j = spatial.KDTree(points).query_pairs(radius, output_type="ndarray").T
    r = np.linalg.norm(points[i] - points[j], axis=1) / radius
    upper = sp.csr_array(((1 - r) ** 4 * (4 * r + 1), (i, j)), shape=(n, n))
    return System(upper + upper.T + (1 + 1e-6) * sp.eye_array(n), np.sin(9 * points[:, 0]) * np.cos(7 * points[:, 1]))
