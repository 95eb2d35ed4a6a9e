"""x^(-α) as a short sum of w / (x + t), which turns a matrix power into shifted solves.

The trapezoid rule in log t on  x^(-α) = sin(απ)/π ∫ t^(-α) / (x + t) dt  has a relative error near
exp(-2π²/h) for all x > 0. Its nodes outside the spectrum, endless on both sides, are each replaced
by a small Gauss rule. For α = 1/2 this needs a few more shifts than the elliptic rule of Hale, Higham
and Trefethen (2008), but it serves every exponent.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

BLOCK = 4  # shifts solved together, to overlap their divisions
MAX_CONDITION = 1e14  # past this, the smallest eigenvalue of a reduced matrix is mostly rounding
MAX_WHOLE_POWER = 16

_STEP = 0.6
_TAIL_NODES = 7
_SHORTEST_LADDER = 2  # with both tails, whole blocks
_TAIL_TERMS = 60
_RULES = math.ceil(math.log(MAX_CONDITION) / (_STEP * BLOCK)) + 1
MAX_SHIFTS = 2 * _TAIL_NODES + _SHORTEST_LADDER + BLOCK * (_RULES - 1)


class Power(NamedTuple):
    """x^exponent = x^whole · x^(-α) with 0 ≤ α < 1. Rule r gives x^(-α) on [floors[r], 1]."""

    exponent: float
    whole: int
    floors: np.ndarray
    counts: np.ndarray
    shifts: np.ndarray
    weights: np.ndarray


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


@lru_cache(maxsize=32)
def power_rules(exponent: float) -> Power:
    whole = math.ceil(exponent)
    alpha, rest = whole - exponent, exponent - (whole - 1)
    ladders = _SHORTEST_LADDER + BLOCK * np.arange(_RULES)
    floors = np.exp(-_STEP * (ladders + 1))
    shifts, weights = np.ones((_RULES, MAX_SHIFTS)), np.zeros((_RULES, MAX_SHIFTS))
    if alpha == 0:
        return Power(exponent, whole, floors, 0 * ladders, shifts, weights)
    low_nodes, low_weights = _tail_rule(rest)
    high_nodes, high_weights = _tail_rule(alpha)
    factor = _STEP * math.sin(math.pi * min(alpha, rest)) / math.pi
    for r, floor in enumerate(floors):
        ladder = np.exp(-_STEP * np.arange(1, ladders[r] + 1))
        nodes = np.concatenate([1 / high_nodes, ladder, floor * low_nodes])
        masses = np.concatenate([high_weights / high_nodes, ladder**rest, floor**rest * low_weights])
        shifts[r, : len(nodes)], weights[r, : len(nodes)] = nodes, factor * masses
    return Power(exponent, whole, floors, 2 * _TAIL_NODES + ladders, shifts, weights)
