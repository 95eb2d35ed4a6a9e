"""B = Q T Qᵀ with T tridiagonal, for eight packed symmetric matrices at a time."""

from .declare import step
from .gather import row_start
from .lanes import Lanes, as_lanes, fma, splat, sqrt, where
from .layout import Workspace
from .tridiagonal import BESIDE, DIAGONAL, VECTOR

TAU, W, P = range(5, 8)
NEGLIGIBLE = 1e-200  # a squared norm, beside a largest entry of 1


@step
def rescale(work: Workspace, size: int) -> Lanes:
    """Divide B by its largest diagonal entry, and return that."""
    B = as_lanes(work.dense)
    scale = splat(0.0)
    for i in range(size):
        scale = where(B[row_start(i) + i] > scale, B[row_start(i) + i], scale)
    shrink = where(scale > 0.0, 1.0 / scale, 0.0)
    for p in range(1, row_start(size)):
        B[p] = B[p] * shrink
    return scale


@step
def reduce(work: Workspace, size: int) -> None:
    """Clear the rows from the last up with reflections I - τ u uᵀ, each kept in the row that it cleared.

    A reflection changes the rows above by -v wᵀ - w vᵀ. That update waits for the next reflection's
    product p = B u, so that one pass over the triangle does both.
    """
    B, rows = as_lanes(work.dense), work.vectors
    d, e, taus = as_lanes(rows[DIAGONAL]), as_lanes(rows[BESIDE]), as_lanes(rows[TAU])
    w, p = as_lanes(rows[W]), as_lanes(rows[P])
    for i in range(size):
        p[i] = 0.0
    v, tau, half = row_start(size - 1), splat(0.0), splat(0.0)  # nothing waits at first
    for k in range(size - 1, -1, -1):
        u = row_start(k)
        v_k, w_k = -B[v + k], -tau * fma(half, B[v + k], p[k])
        # Sums take turns in two halves, so that an addition need not wait for the one before.
        square = other = splat(0.0)
        for j in range(k):
            w[j] = w_j = tau * fma(half, B[v + j], p[j])
            B[u + j] = entry = fma(v_k, w_j, fma(w_k, B[v + j], B[u + j]))
            square, other = other, fma(entry, entry, square)
        d[k] = fma(-2.0 * v_k, w_k, B[u + k])
        if k == 0:
            break
        square += other
        last, norm = B[u + k - 1], sqrt(square)
        e[k] = where(last > 0.0, -norm, norm)
        B[u + k - 1] = last - e[k]
        taus[k] = tau = where(square > NEGLIGIBLE, 1.0 / fma(abs(last), norm, square), 0.0)
        # Two rows at once share the loads of u, v, w and p.
        if k & 1:
            B[1] = entry = fma(-2.0 * B[v], w[0], B[1])
            p[0] = entry * B[u]
        for i in range(k & 1, k, 2):
            upper, lower = row_start(i), row_start(i + 1)
            v0, w0, u0, v1, w1, u1 = -B[v + i], -w[i], B[u + i], -B[v + i + 1], -w[i + 1], B[u + i + 1]
            product0 = product1 = splat(0.0)
            for j in range(i):
                v_j, w_j, u_j, p_j = B[v + j], w[j], B[u + j], p[j]
                first, second = fma(v0, w_j, fma(w0, v_j, B[upper + j])), fma(v1, w_j, fma(w1, v_j, B[lower + j]))
                B[upper + j], B[lower + j], p[j] = first, second, fma(second, u1, fma(first, u0, p_j))
                product0, product1 = fma(first, u_j, product0), fma(second, u_j, product1)
            B[upper + i] = first = fma(2.0 * v0, -w0, B[upper + i])
            B[lower + i] = between = fma(v1, -w0, fma(w1, -v0, B[lower + i]))
            B[lower + i + 1] = second = fma(2.0 * v1, -w1, B[lower + i + 1])
            p[i] = fma(between, u1, fma(first, u0, product0))
            p[i + 1] = fma(second, u1, fma(between, u0, product1))
        curvature = other = splat(0.0)
        for i in range(k):
            curvature, other = other, fma(p[i], B[u + i], curvature)
        v, half = u, -0.5 * tau * (curvature + other)


@step
def reflect(work: Workspace, first: int, stop: int, stride: int) -> None:
    """Apply the reflections range(first, stop, stride) to the vector: downwards for Qᵀ, upwards for Q."""
    B, x, taus = as_lanes(work.dense), as_lanes(work.vectors[VECTOR]), as_lanes(work.vectors[TAU])
    for k in range(first, stop, stride):
        u = row_start(k)
        product = other = splat(0.0)
        for j in range(k):
            product, other = other, fma(B[u + j], x[j], product)
        product = -taus[k] * (product + other)
        for j in range(k):
            x[j] = fma(product, B[u + j], x[j])
