"""Seeded definite systems of many kinds, contrasts and scalings, and their solutions in extended precision."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from tests.precond.solver.systems import beam, free_truss, gradient, hubs


def _weights(rng, count):
    """Even, rough, in layers, or with a few links all but cut."""
    decades = rng.choice([1, 3, 6, 9])
    layers = np.repeat(rng.random(8) < 0.5, -(-count // 8))[:count]
    return 10.0 ** -(decades * [0 * layers, rng.random(count), layers, rng.random(count) < 0.45][rng.integers(4)])


def _grounded(rng, G):
    """A weighted Laplacian, held by a shift, by a few nodes, or by one weak spring."""
    n, weights = G.shape[1], _weights(rng, G.shape[0])
    ground = [np.full(n, 10 ** rng.uniform(-9, 0)), 1.0 * (np.arange(n) % 97 == 0), np.eye(1, n)[0] * 1e-3]
    return G.T @ sp.diags_array(weights) @ G + sp.diags_array(ground[rng.integers(3)])


def _difference(n):
    return sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))


def _cube(rng):
    eye, d = sp.eye_array(m := int(rng.integers(4, 11))), _difference(m)
    return _grounded(
        rng,
        sp.vstack([sp.kron(sp.kron(*parts[:2]), parts[2]) for parts in ((d, eye, eye), (eye, d, eye), (eye, eye, d))]),
    )


def _network(rng):
    n = int(rng.integers(50, 600))
    i, j = np.r_[np.arange(n - 1), rng.integers(0, n, 2 * n)], np.r_[np.arange(1, n), rng.integers(0, n, 2 * n)]
    return _grounded(rng, sp.eye_array(n, format="csr")[i] - sp.eye_array(n, format="csr")[j])


def _mass(rng):
    T = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(m := int(rng.integers(5, 35)), m))
    return sp.kron(T, T)


def _plate(rng):
    G = gradient(int(rng.integers(6, 30)))
    L = G.T @ G + sp.eye_array(G.shape[1]) * 10 ** rng.uniform(-4, -1)
    return L @ L


def _dense(rng):
    Q = np.linalg.qr(rng.standard_normal((n := int(rng.integers(2, 60)), n)))[0]
    return Q * np.geomspace(1, 10 ** -rng.uniform(0, 11), n) @ Q.T


def _regression(rng):
    X = sp.random_array((int(rng.integers(100, 900)), n := int(rng.integers(50, 400))), density=0.02, rng=rng)
    return X.T @ X + 10 ** rng.uniform(-7, 0) * sp.eye_array(n)


def _truss(rng):
    A = free_truss(m := int(rng.integers(4, 20)), int(rng.integers(99)))
    return A + sp.diags_array(10 ** rng.uniform(-6, 0) * (np.arange(2 * m * m) < 2 * m))


KINDS = {
    "chain": lambda rng: _grounded(rng, _difference(int(rng.integers(10, 1500)))),
    "square": lambda rng: _grounded(rng, gradient(int(rng.integers(5, 40)))),
    "cube": _cube,
    "network": _network,
    "hubs": lambda rng: hubs(int(rng.integers(50, 900)), seed=int(rng.integers(99))),
    "beam": lambda rng: beam(int(rng.integers(10, 700))),
    "plate": _plate,
    "mass": _mass,
    "dense": _dense,
    "regression": _regression,
    "truss": _truss,
}


class Case(NamedTuple):
    name: str
    A: sp.csr_array
    b: np.ndarray
    exact: np.ndarray
    direct: np.ndarray  # splu's


def _matrix(rng):
    names = list(rng.choice(list(KINDS), 1 + (rng.random() < 0.15)))
    A = sp.block_diag([sp.coo_array(KINDS[name](rng)) for name in names], "csr")
    n, change = (
        A.shape[0],
        rng.choice(["as it is", "scaled", "penalty", "whole", "units", "complex"], p=[0.35, 0.2, 0.15, 0.1, 0.1, 0.1]),
    )
    if change in ("scaled", "complex"):
        S = sp.diags_array(
            10 ** (rng.choice([1, 3, 6]) * rng.random(n)) if change == "scaled" else np.exp(6j * rng.random(n))
        )
        A = S @ A @ S.conj()
    elif change == "penalty":
        A = A + sp.diags_array(10.0 ** rng.choice([4, 8, 16, 30]) * (rng.random(n) < 0.05))
    elif change == "whole":
        A = (A * rng.choice([1000, 210_000, 2_000_000])).rint() + sp.eye_array(n)
    elif change == "units":
        A = A * 10.0 ** rng.uniform(-100, 100)
    return f"{' and '.join(names)}, {change}", sp.csr_array((A + A.conj().T) / 2)


def random_case(rng):
    """None if A is not definite, or too ill-conditioned for the truth to be known."""
    name, A = _matrix(rng)
    n, scales = A.shape[0], A.diagonal().real ** -0.5
    loads = {
        "noise": rng.standard_normal(n),
        "ones": np.ones(n),
        "point": np.eye(1, n, int(rng.integers(n)))[0],
        "rough x": A @ rng.random(n),
        "smooth x": A @ np.cos(np.linspace(0, 5, n)),
    }
    load = rng.choice(list(loads))
    b, wide = loads[load].astype(A.dtype), np.clongdouble if A.dtype.kind == "c" else np.longdouble
    try:
        pivots = splu(sp.csc_array(A * scales * scales[:, None]), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        direct = splu(sp.csc_array(A)).solve(b)
    except RuntimeError:
        return None
    x = np.zeros(n, wide)
    for _ in range(8):
        x += (step := scales * pivots.solve(scales * (b - A.astype(wide) @ x).astype(A.dtype)))
    if not (pivots.U.diagonal().real > 0).all() or not abs(step).max() < 1e-7 * abs(x).max():
        return None
    return Case(f"{name}, b {load}, n = {n}", A, b, x.astype(A.dtype), direct)
