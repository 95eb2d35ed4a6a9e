"""The breadth-first search against SciPy's graph routines."""

import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import breadth_first_order, shortest_path

from precond.inputs import check_matrix
from precond.kernels.search import level_structure, new_search
from precond.operators.multilevel.numbering import breadth_first


def random_graph(n, seed):
    R = sp.random_array((n, n), density=min(1.2 / n, 1), rng=seed)
    return check_matrix(R + R.T + sp.eye_array(n))


@given(st.integers(1, 40), st.integers(0, 1000))
def test_the_order_the_levels_and_the_bandwidth(n, seed):
    matrix, search, widths = random_graph(n, seed), new_search(n, seed % n), np.empty(n, np.int32)
    count, depth, far, bandwidth = level_structure(matrix.rows, search, widths)
    order, levels = [], []
    for root in seed % n, *range(n):
        if root not in order:
            order += (component := breadth_first_order(matrix.csr, root, return_predecessors=False)).tolist()
            distances = shortest_path(matrix.csr, unweighted=True, indices=root)[component]
            levels.append((np.bincount(distances.astype(int)).tolist(), component[-1]))
    assert search.order.tolist() == order
    assert widths[:count].tolist() == [width for sizes, _ in levels for width in sizes]
    assert (depth, far) == max(((len(sizes), last) for sizes, last in levels), key=lambda pair: pair[0])
    assert bandwidth == np.subtract(*matrix.csr[order][:, order].nonzero()).max()


@given(st.integers(1, 15), st.integers(1, 3), st.integers(0, 1000))
def test_renumbering_permutes_the_matrix_and_keeps_nodes_together(nodes, size, seed):
    matrix = random_graph(nodes * size, seed)
    renumbered, order = breadth_first(matrix, size)
    assert sorted(order) == list(range(matrix.n))
    assert (order.reshape(-1, size) == order[::size, None] + np.arange(size)).all()
    assert (renumbered.csr.toarray() == matrix.csr.toarray()[order][:, order]).all()
    assert (renumbered.csr.indices[renumbered.upper] == np.arange(matrix.n)).all()
