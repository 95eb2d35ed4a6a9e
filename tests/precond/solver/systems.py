"""Seeded systems of the kinds that fool a residual test or have a null space."""

import itertools

import numpy as np
import scipy.sparse as sp


def gradient(m):
    d = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(m - 1, m))
    return sp.vstack([sp.kron(sp.eye_array(m), d), sp.kron(d, sp.eye_array(m))]).tocsr()


def laplacian(m, weights=1.0):
    G = gradient(m)
    return sp.csr_array(G.T @ sp.diags_array(weights * np.ones(G.shape[0])) @ G)


def penalised(m, penalty, values=(1.0, 2.0)):
    """Two sides of a square, held by a penalty."""
    column = np.arange(m * m) % m
    sides = np.array([column == 0, column == m - 1])
    return sp.csr_array(laplacian(m) + sp.diags_array(penalty * sides.any(axis=0))), penalty * (values @ sides) + 1e-3


def with_identity_rows(m, coefficient):
    """Two sides eliminated symmetrically, with their rows kept."""
    column = np.arange(m * m) % m
    values = 1.0 * (column == 0) + 2.0 * (column == m - 1)
    free, L = sp.diags_array(1.0 * (values == 0)), coefficient * laplacian(m)
    return sp.csr_array(free @ L @ free + sp.diags_array(1.0 * (values > 0))), values + free @ (
        coefficient * 1e-2 - L @ values
    )


def segmentation(m, seed, beta=170):
    """A random walker on a noisy disc, with weights from 1e-10 to 1."""
    row, column = np.divmod(np.arange(m * m), m)
    radius = np.hypot(row - m / 2, column - m / 2)
    image = (radius < 0.3 * m) + 0.35 * np.random.default_rng(seed).standard_normal(m * m)
    L = laplacian(m, np.exp(-beta * (gradient(m) @ image) ** 2) + 1e-10)
    free = (radius >= 3) & (row > 0) & (row < m - 1)
    return L[free][:, free], -L[free] @ (1.0 * (radius < 3))


def beam(n):
    return sp.diags_array([1.0, -4.0, 6.0, -4.0, 1.0], offsets=[-2, -1, 0, 1, 2], shape=(n, n), format="csr")


def free_truss(m, seed=0):
    """Bars on a perturbed grid with no support: three rigid-body modes, none of them constant."""
    rng = np.random.default_rng(seed)
    points, index = np.argwhere(np.ones((m, m))) + 0.2 * rng.random((m * m, 2)), np.arange(m * m).reshape(m, m)
    ends = [(index[:-1], index[1:]), (index[:, :-1], index[:, 1:]), (index[:-1, :-1], index[1:, 1:])]
    i, j = (np.concatenate([pair[k].ravel() for pair in ends]) for k in (0, 1))
    along = points[j] - points[i]
    columns = np.column_stack([2 * j, 2 * j + 1, 2 * i, 2 * i + 1]).ravel()
    strain = sp.csr_array((np.hstack([along, -along]).ravel(), (np.arange(len(i)).repeat(4), columns)))
    return sp.csr_array(strain.T @ strain)


def free_solid(cells, nu=0.3, E=1.0):
    """A block of trilinear elastic bricks with no support: six rigid-body modes, whose sum includes a constant."""
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    signs, lam, mu, brick = 2 * corners - 1, E * nu / (1 + nu) / (1 - 2 * nu), E / 2 / (1 + nu), 0
    for point in signs / 3**0.5:
        shapes = (1 + signs * point) / 2
        gradients = signs * shapes.prod(1)[:, None] / shapes
        pairs, shear = np.einsum("ai,bj->aibj", gradients, gradients), gradients @ gradients.T
        brick += (lam * pairs + mu * pairs.transpose(0, 3, 2, 1) + mu * np.einsum("ab,ij->aibj", shear, np.eye(3))) / 8
    nodes = np.arange(np.prod(np.add(cells, 1))).reshape(np.add(cells, 1))
    elements = np.stack([nodes[tuple(map(slice, corner, corner + cells))].ravel() for corner in corners], 1)
    unknowns = (3 * elements[:, :, None] + np.arange(3)).reshape(-1, 24)
    places = np.repeat(unknowns, 24, 1).ravel(), np.tile(unknowns, 24).ravel()
    return sp.csr_array((np.tile(brick.ravel(), len(unknowns)), places))


def free_membrane(*cells):
    """The stiffness and the mass of bilinear elements on a rectangle with free edges."""

    def line(count, length):
        h, D = length / count, sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count, count + 1))
        return D.T @ D / h, h * (abs(D).T @ abs(D) / 4 + D.T @ D / 12)

    (Kx, Mx), (Ky, My) = line(cells[0], 2.0), line(cells[1], 1.37)
    return sp.csr_array(sp.kron(Kx, My) + sp.kron(Mx, Ky)), sp.csr_array(sp.kron(Mx, My))


def hubs(n, links=3, seed=0):
    """A grounded graph in which early nodes collect most of the edges."""
    rng = np.random.default_rng(seed)
    i = np.arange(1, n).repeat(links)
    W = sp.csr_array((np.ones(len(i)), (i, (i * rng.random(len(i)) ** 2).astype(int))), (n, n))
    W = W + W.T
    return sp.csr_array(sp.diags_array(W.sum(axis=1)) - W)[:-1, :-1]


def error(x, exact):
    return np.linalg.norm(x - exact) / np.linalg.norm(exact)


def cantilever(elements):
    """Hermite elements on a beam of unit length and stiffness, with the load that deflects its tip by 1."""
    h = 1 / elements
    shape = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    element, unknowns = shape / h**3 * np.outer(*[[1, h, 1, h]] * 2), 2 * np.arange(elements)[:, None] + np.arange(4)
    places = np.repeat(unknowns, 4, 1).ravel(), np.tile(unknowns, 4).ravel()
    A = sp.csr_array((np.tile(element.ravel(), elements), places))[2:, 2:]
    return A, 3 * np.eye(1, 2 * elements, 2 * elements - 2)[0]


def odometry(poses, seed):
    """The normal equations of a robot's path in the plane, and its three rigid motions as orthonormal columns."""
    rng = np.random.default_rng(seed)
    heading = rng.choice([0, 0, 0, np.pi / 2, -np.pi / 2], poses).cumsum() + 0.01 * rng.normal(size=poses)
    dx, dy = np.cos(heading[1:]), np.sin(heading[1:])
    blocks = np.tile(np.diag([-1.0, -1.0, -10.0]), (poses - 1, 1, 1))
    blocks[:, 0, 2], blocks[:, 1, 2] = dy, -dx
    earlier = sp.bsr_array((blocks, np.arange(poses - 1), np.arange(poses)), (3 * poses - 3, 3 * poses))
    J = earlier + sp.kron(sp.eye_array(poses - 1, poses, k=1), np.diag([1.0, 1.0, 10.0]))
    rigid = np.tile(np.eye(3), (poses, 1, 1))
    rigid[1:, 0, 2], rigid[1:, 1, 2] = -dy.cumsum(), dx.cumsum()
    return sp.csr_array(J.T @ J), J.T @ rng.normal(size=3 * poses - 3), np.linalg.qr(rigid.reshape(-1, 3))[0]
