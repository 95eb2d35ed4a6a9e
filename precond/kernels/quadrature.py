"""x^(-α) as a short sum of w / (x + t), which turns a matrix power into shifted solves.

The trapezoid rule in log t on  x^(-α) = sin(απ)/π ∫ t^(-α) / (x + t) dt  has a relative error near
exp(-2π²/h) for all x > 0. Its nodes outside the spectrum, endless on both sides, are each replaced
by a small Gauss rule. That serves every exponent. For α = 1/2, Zolotarev's best approximation needs about
nine shifts fewer (Hale, Higham and Trefethen 2008).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .signatures import In, float64, int64

BLOCK = 4  # shifts solved together, to overlap their divisions
MAX_CONDITION = 1e14  # past this, the smallest eigenvalue of a reduced matrix is mostly rounding
MAX_WHOLE_POWER = 16

_STEP = 0.6
_TAIL_NODES = 7
_SHORTEST_LADDER = 2  # with both tails, whole blocks
_TAIL_TERMS = 60
_ROOT_ERROR = 1e-13  # of the best approximation
_RULES = math.ceil(math.log(MAX_CONDITION) / (_STEP * BLOCK)) + 1
MAX_SHIFTS = 2 * _TAIL_NODES + _SHORTEST_LADDER + BLOCK * (_RULES - 1)


class Power(NamedTuple):
    """x^exponent = x^whole · x^(-α) with 0 ≤ α < 1. Rule r gives x^(-α) on [floors[r], 1]."""

    exponent: float
    whole: int
    floors: In[float64]
    counts: In[int64]
    shifts: In[float64, 2]
    weights: In[float64, 2]


def _tail_rule(decay: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes and weights for masses t^decay at t = 1, e^(-h), e^(-2h), ..."""
    nodes = np.exp(-_STEP * np.arange(_TAIL_TERMS))
    masses = nodes**decay
    masses[-1] /= -math.expm1(-_STEP * decay)  # all the rest, which sit at 0 to working precision
    basis = [np.sqrt(masses / masses.sum())]
    while len(basis) < _TAIL_NODES:
        vector = nodes * basis[-1]
        for known in basis + basis:
            vector -= math.fsum(known * vector) * known
        basis.append(vector / math.sqrt(math.fsum(vector**2)))
    jacobi = [[math.fsum(u * nodes * v) for u in basis] for v in basis]
    points, vectors = np.linalg.eigh(jacobi)
    return np.maximum(points, 1e-30), masses.sum() * vectors[0] ** 2


def _elliptic_tangent(u: np.ndarray, complement: float) -> np.ndarray:
    """Jacobi's sc(u, k) for k² = 1 - complement², by Landen's steps, which stay accurate as k nears 1."""
    if complement < 1e-40:
        return np.sinh(u)
    smaller = (complement / (1 + math.sqrt(1 - complement**2))) ** 2
    inner = _elliptic_tangent(u / (1 + smaller), smaller)
    return (1 + smaller) * inner / (1 - smaller * inner**2)


def _root_rule(count: int, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The midpoint rule in u for x^(-1/2) = 2/π ∫ dt / (x + t²), with t = √floor sc(u). It is Zolotarev's."""
    root = math.sqrt(floor)
    arithmetic, geometric = 1.0, root
    for _ in range(10):
        arithmetic, geometric = (arithmetic + geometric) / 2, math.sqrt(arithmetic * geometric)
    spacing = math.pi / (2 * arithmetic * count)
    lower = root * _elliptic_tangent(spacing * (np.arange(count // 2) + 0.5), root)
    squares = np.concatenate([lower, root / lower[::-1]]) ** 2
    return squares, 2 / math.pi * spacing * np.sqrt((floor + squares) * (1 + squares))


@lru_cache(maxsize=32)
def power_rules(exponent: float) -> Power:
    whole = math.ceil(exponent)
    alpha, rest = whole - exponent, exponent - (whole - 1)
    ladders = _SHORTEST_LADDER + BLOCK * np.arange(_RULES, dtype=np.int64)
    floors = np.exp(-_STEP * (ladders + 1))
    shifts, weights = np.ones((_RULES, MAX_SHIFTS)), np.zeros((_RULES, MAX_SHIFTS))
    if alpha == 0:
        return Power(exponent, whole, floors, 0 * ladders, shifts, weights)
    if alpha == 0.5:
        # With N shifts the relative error is 4 exp(-2π² N / log(16 / floor)).
        counts = BLOCK * (2 + np.arange(_RULES, dtype=np.int64))
        floors = 16 * np.exp(-2 * math.pi**2 * counts / math.log(4 / _ROOT_ERROR))
        for r, count in enumerate(counts.tolist()):
            shifts[r, :count], weights[r, :count] = _root_rule(count, floors[r])
        return Power(exponent, whole, floors, counts, shifts, weights)
    low_nodes, low_weights = _tail_rule(rest)
    high_nodes, high_weights = _tail_rule(alpha)
    factor = _STEP * math.sin(math.pi * min(alpha, rest)) / math.pi
    for r, floor in enumerate(floors):
        ladder = np.exp(-_STEP * np.arange(1, ladders[r] + 1))
        nodes = np.concatenate([1 / high_nodes, ladder, floor * low_nodes])
        masses = np.concatenate([high_weights / high_nodes, ladder**rest, floor**rest * low_weights])
        shifts[r, : len(nodes)], weights[r, : len(nodes)] = nodes, factor * masses
    return Power(exponent, whole, floors, 2 * _TAIL_NODES + ladders, shifts, weights)
