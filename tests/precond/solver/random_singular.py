"""Seeded semidefinite matrices whose null spaces are known from dense LAPACK, and shifts of them."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tests.precond.solver.systems import free_membrane, free_solid, free_truss, gradient, laplacian, odometry


def _solid(rng):
    cells = [(1, 1, 1), (2, 2, 2), (rng.integers(2, 12), 1, 1), tuple(rng.integers(1, 5, 3))][rng.integers(4)]
    return free_solid(cells, rng.uniform(0.1, 0.47), 10 ** rng.uniform(0, 11)), 6


def _differences(rng):
    """A smoothing penalty of order 2 or 3, which annihilates as many polynomials."""
    order = int(rng.integers(2, 4))
    D = np.diff(np.eye(int(rng.integers(8, 60 if order == 2 else 25))), order, axis=0)
    return sp.csr_array(D.T * rng.uniform(0.5, 2, len(D)) ** rng.integers(2) @ D), order


def _dense(rng):
    nullity = int(rng.integers(2, 7))
    Q = np.linalg.qr(rng.standard_normal((n := nullity + int(rng.integers(1, 50)), n)))[0][:, nullity:]
    return sp.csr_array(Q * np.geomspace(1, 10 ** -rng.uniform(0, 4), n - nullity) @ Q.T), nullity


def _signless(rng):
    G = abs(gradient(int(rng.integers(3, 10))))
    return sp.block_diag([G.T @ G, 3 * G.T @ G]), 2


def _truss_beside_a_membrane(rng):
    return sp.block_diag([free_truss(int(rng.integers(3, 9)), int(rng.integers(99))), laplacian(5, 0.1)]), 4


def _components(rng):
    sides = rng.integers(3, 12, rng.integers(1, 5))
    return sp.block_diag([laplacian(m, rng.uniform(0.5, 2, 2 * m * (m - 1)) ** rng.integers(2)) for m in sides]), len(
        sides
    )


KINDS = {
    "solid": _solid,
    "truss": lambda rng: (free_truss(int(rng.integers(3, 13)), int(rng.integers(99))), 3),
    "two trusses": lambda rng: (sp.block_diag([free_truss(int(m), int(m)) for m in rng.integers(3, 9, 2)]), 6),
    "poses": lambda rng: (odometry(int(rng.integers(5, 40)), int(rng.integers(99)))[0], 3),
    "differences": _differences,
    "dense": _dense,
    "signless": _signless,
    "truss and membrane": _truss_beside_a_membrane,
    "membrane": lambda rng: (free_membrane(*rng.integers(3, 18, 2))[0], 1),
    "components": _components,
}


class Singular(NamedTuple):
    name: str
    A: sp.csr_array
    null: np.ndarray  # orthonormal columns
    eigenvalues: np.ndarray


def random_singular(rng):
    kind, change = (
        rng.choice(list(KINDS)),
        rng.choice(["as it is", "scaled", "units", "complex"], p=[0.6, 0.2, 0.1, 0.1]),
    )
    A, nullity = KINDS[kind](rng)
    n = A.shape[0]
    scales = {
        "scaled": 10 ** rng.random(n),
        "units": np.full(n, 10 ** rng.uniform(-30, 30)),
        "complex": np.exp(6j * rng.random(n)),
    }
    S = sp.diags_array(scales.get(change, np.ones(n)))
    A = S @ A @ S.conj()
    eigenvalues, V = np.linalg.eigh((A := sp.csr_array((A + A.conj().T) / 2)).toarray())
    return Singular(f"{kind}, {change}, n = {n}", A, V[:, :nullity], eigenvalues)


def random_load(rng, A):
    """The name of a load, the load, and an x that gives it, if it is balanced."""
    n = A.shape[0]
    point = np.eye(1, n, int(rng.integers(n)))[0]
    name = rng.choice(["rough x", "smooth x", "one displacement", "noise", "point"])
    x = {"rough x": rng.standard_normal(n), "smooth x": np.cos(np.linspace(0, 5, n)), "one displacement": point}.get(
        name
    )
    if x is None:
        return name, (point if name == "point" else rng.standard_normal(n)).astype(A.dtype), None
    return name, A @ x, x


def random_shift(rng, A):
    """Of either sign, and from 1e-14 to 1e-4 of the diagonal."""
    return rng.choice([-1, 1]) * 10 ** rng.uniform(-14, -4) * A.diagonal().real.mean()
