"""Powers of a tridiagonal matrix T applied to a vector, eight matrices at a time.

T has diagonal d, and e[i] beside it between rows i - 1 and i. A lane's padding has d = 1 and e = 0.
"""

from .declare import step
from .lanes import WIDTH, Lanes, Span, as_lanes, fma, largest, splat, sqrt, total, where
from .layout import Workspace
from .quadrature import BLOCK, MAX_CONDITION, Power

# The rows of Workspace.vectors that this module owns.
DIAGONAL, BESIDE, VECTOR, _RESULT, _FORWARD = range(5)


@step
def normalise(work: Workspace, size: int, sizes: Lanes) -> tuple[Lanes, Lanes]:
    """Divide T by a bound on its largest eigenvalue, which must be at least 1.

    Returns that bound, and Laguerre's lower bound on the smallest: 0 if T is not definite.
    """
    d, e = as_lanes(work.vectors[DIAGONAL]), as_lanes(work.vectors[BESIDE])
    e[0] = e[size] = 0.0
    top = splat(1.0)
    for i in range(size):
        disc = d[i] + abs(e[i]) + abs(e[i + 1])
        top = where(disc > top, disc, top)
    shrink = 1.0 / top
    inverse = slope = bend = trace = square_trace = splat(0.0)
    definite = splat(1.0)
    for i in range(size):
        d[i] = where(sizes > i, d[i] * shrink, 1.0)
        e[i] = e[i] * shrink
        # The traces of T⁻¹ and T⁻² are derivatives of log det(T + t) at 0, and the determinant is the pivots' product.
        ratio = e[i] * inverse
        pivot = d[i] - ratio * e[i]
        bend = ratio * ratio * fma(2.0 * slope, slope * inverse, bend)
        slope = fma(ratio * ratio, slope, 1.0)
        inverse = 1.0 / pivot
        term = where(sizes > i, slope * inverse, 0.0)
        trace, square_trace = trace + term, square_trace + fma(term, term, bend * inverse)
        definite = where(pivot > 0.0, definite, 0.0)
    spread = sqrt((sizes - 1.0) * abs(sizes * square_trace - trace * trace))
    return top, where(definite > 0.0, sizes / (trace + spread), 0.0)


@step
def choose_rules(power: Power, bottom: Lanes, work: Workspace) -> int:
    """Give each lane the shortest rule that covers its spectrum, padded with zero weights."""
    t, w = as_lanes(work.rule[0]), as_lanes(work.rule[1])
    bottom = where(bottom > 1 / MAX_CONDITION, bottom, 1.0)
    least, covered, count = -largest(-bottom), 2.0, 0
    for r in range(len(power.floors)):
        for s in range(count, power.counts[r]):
            t[s], w[s] = 1.0, 0.0
        count, wanted = power.counts[r], covered > bottom
        for s in range(count):
            t[s], w[s] = where(wanted, power.shifts[r, s], t[s]), where(wanted, power.weights[r, s], w[s])
        covered = power.floors[r]
        if covered <= least:
            break
    return count


@step
def factorise_shifted(work: Workspace, size: int, count: int) -> None:
    """The inverse pivots of T + t for each shift. Four share a division, which costs as much as ten products."""
    d, e = as_lanes(work.vectors[DIAGONAL]), as_lanes(work.vectors[BESIDE])
    t, p = as_lanes(work.rule[0]), as_lanes(work.pivots)
    for s in range(count):
        p[s] = 0.0
    for i in range(size):
        diagonal, coupling = d[i], -e[i] * e[i]
        for s in range(0, count, BLOCK):
            at = count * i + s
            q0, q1 = fma(coupling, p[at], diagonal + t[s]), fma(coupling, p[at + 1], diagonal + t[s + 1])
            q2, q3 = fma(coupling, p[at + 2], diagonal + t[s + 2]), fma(coupling, p[at + 3], diagonal + t[s + 3])
            left, right = q0 * q1, q2 * q3
            inverse = 1.0 / (left * right)
            left, right, at = inverse * right, inverse * left, at + count
            p[at], p[at + 1], p[at + 2], p[at + 3] = left * q1, left * q0, right * q3, right * q2


@step
def shifted_solves(work: Workspace, size: int, count: int) -> None:
    """x ← Σ w (T + t)⁻¹ x over the factorised shifts, four at a time so that their recurrences overlap."""
    e, x, result = as_lanes(work.vectors[BESIDE]), as_lanes(work.vectors[VECTOR]), as_lanes(work.vectors[_RESULT])
    y, p, w = as_lanes(work.vectors[_FORWARD]), as_lanes(work.pivots), as_lanes(work.rule[1])
    for i in range(size):
        result[i] = 0.0
    for s in range(0, count, BLOCK):
        y0 = y1 = y2 = y3 = splat(0.0)
        for i in range(size):
            before, at, to = -e[i], count * (i + 1) + s, BLOCK * i
            z0, z1, z2, z3 = fma(before, y0, x[i]), fma(before, y1, x[i]), fma(before, y2, x[i]), fma(before, y3, x[i])
            y0, y1, y2, y3 = p[at] * z0, p[at + 1] * z1, p[at + 2] * z2, p[at + 3] * z3
            y[to], y[to + 1], y[to + 2], y[to + 3] = z0, z1, z2, z3
        y0 = y1 = y2 = y3 = splat(0.0)
        w0, w1, w2, w3 = w[s], w[s + 1], w[s + 2], w[s + 3]
        for i in range(size - 1, -1, -1):
            after, at, to = -e[i + 1], count * (i + 1) + s, BLOCK * i
            y0, y1 = p[at] * fma(after, y0, y[to]), p[at + 1] * fma(after, y1, y[to + 1])
            y2, y3 = p[at + 2] * fma(after, y2, y[to + 2]), p[at + 3] * fma(after, y3, y[to + 3])
            result[i] = fma(w0, y0, fma(w1, y1, fma(w2, y2, fma(w3, y3, result[i]))))
    for i in range(size):
        x[i] = result[i]


@step
def _solve(d: Span, e: Span, x: Span, ratios: Span, size: int) -> None:
    ratio, carried = splat(0.0), splat(0.0)
    for i in range(size):
        inverse = 1.0 / fma(-e[i], ratio, d[i])
        x[i] = carried = fma(-e[i], carried, x[i]) * inverse
        ratios[i] = ratio = e[i + 1] * inverse
    for i in range(size - 2, -1, -1):
        x[i] = fma(-ratios[i], x[i + 1], x[i])


@step
def whole_power(work: Workspace, size: int, whole: int) -> None:
    """x ← T^whole x."""
    d, e, x = as_lanes(work.vectors[DIAGONAL]), as_lanes(work.vectors[BESIDE]), as_lanes(work.vectors[VECTOR])
    for _ in range(-whole):
        _solve(d, e, x, as_lanes(work.vectors[_FORWARD]), size)
    x[size] = 0.0
    for _ in range(whole):
        previous = splat(0.0)
        for i in range(size):
            previous, x[i] = x[i], fma(e[i], previous, fma(e[i + 1], x[i + 1], d[i] * x[i]))


@step
def spread_rule(power: Power, bottom: float, work: Workspace, size: int) -> int:
    """For one T in every lane: deal its shifts out among the lanes, and factorise. Returns the shifts a lane."""
    r = 0
    while power.floors[r] > bottom and r + 1 < len(power.floors):
        r += 1
    count = BLOCK * -(-power.counts[r] // (BLOCK * WIDTH))
    for s in range(WIDTH * count):
        used = s < power.counts[r]
        work.rule[0, s], work.rule[1, s] = (power.shifts[r, s], power.weights[r, s]) if used else (1.0, 0.0)
    factorise_shifted(work, size, count)
    return count


@step
def spread_solves(work: Workspace, size: int, count: int) -> None:
    """`shifted_solves` after `spread_rule`, for one x in every lane."""
    if count:
        shifted_solves(work, size, count)
        x = as_lanes(work.vectors[VECTOR])
        for i in range(size):
            x[i] = total(x[i])
