import os
from functools import partial

import numpy as np
import pytest

from experiments.benchmarks.race.answers import right_hand_sides
from experiments.benchmarks.systems import cache, catalogue, elements, estimation, graphs, grids, images, sequences
from experiments.matrices.problems import elasticity

COARSE_SHEET, COARSE_BRACKET = partial(elements.sheet, 0.3), partial(elements.bracket, 0.5, holes=0)
SMALL = [
    ("ngsolve", elements.heat, COARSE_SHEET, 2, 1e3),
    ("ngsolve", elements.elasticity, COARSE_BRACKET),
    ("ngsolve", elements.discontinuous, COARSE_SHEET),
    ("ngsolve", elements.eddy_currents, COARSE_BRACKET),
    ("skimage", images.random_walker, "camera", 130, 0, 32),
    ("skimage", images.smoothing, "astronaut", 1, 32),
    ("skimage", images.optical_flow, "chelsea", 0.05, 30),
    ("networkx", graphs.network, 200),
    ("igl", graphs.surface, 200, 2),
    ("scipy", graphs.neighbours, 300, 5),
    ("scipy", graphs.power_grid, 16),
    ("scipy", graphs.cloth, 8),
    ("scipy", grids.reservoir, (6, 6, 5)),
    ("scipy", grids.porous, (10, 10, 10), 0.4),
    ("scipy", grids.topology, (24, 12)),
    ("scipy", estimation.kriging, (20, 20)),
    ("scipy", estimation.whittaker, 300),
    ("scipy", estimation.interior_point, (6, 6)),
    ("scipy", estimation.fixed_effects, 300, 20),
    ("scipy", estimation.pose_graph, 100),
    ("scipy", estimation.animal_model, 400),
    ("scipy", estimation.scattered, 300),
]


@pytest.mark.parametrize("case", SMALL, ids=lambda case: case[1].__name__)
def test_a_system_is_positive_definite_and_repeats(case):
    library, generate, *arguments = case
    pytest.importorskip(library)
    A, b, _ = generate(*arguments)
    dense = A.toarray()
    assert abs(dense - dense.T).max() <= 1e-12 * abs(dense).max()
    assert np.linalg.cholesky(dense).shape == (len(b), len(b))
    assert b.any()
    assert np.array_equal(generate(*arguments).b, b)


def test_every_right_hand_side_of_the_singular_system_is_in_its_range():
    block = right_hand_sides(grids.pressure((5, 5, 5)), 4)
    assert np.linalg.matrix_rank(block) == 4
    assert abs(block.sum(axis=0)).max() < 1e-12


@pytest.mark.parametrize("shape", [(4, 3), (4, 2, 2)])
def test_the_cantilevers_modes_are_rigid_away_from_the_clamp(shape):
    beam = grids.Cantilever(shape)
    forces = abs(beam.stiffness(np.ones(np.prod(shape))) @ beam.modes).max(axis=1)
    assert forces[np.repeat(beam.points[:, 0], len(shape))[beam.free] > 1].max() < 1e-12


def test_the_beams_modes_are_rigid_away_from_the_clamp():
    A, modes = elasticity(2)
    assert np.linalg.matrix_rank(modes) == 6
    assert np.count_nonzero(abs(A @ modes).max(axis=1) > 1e-12) <= 3 * 9


def test_the_optimiser_stiffens_the_cantilever():
    steps, compliances, x = sequences.topology_optimisation((18, 6)), [], None
    for _ in range(12):
        A, b, _ = steps.send(x)
        x = np.linalg.solve(A.toarray(), b)
        compliances.append(b @ x)
    assert compliances[-1] < compliances[0] / 2


def test_a_system_is_assembled_once_and_found_in_any_named_folder(tmp_path, monkeypatch):
    first = cache.load("topology_tiny")
    monkeypatch.setenv("PRECOND_APPLICATIONS", os.pathsep.join([str(tmp_path / "new"), str(tmp_path / "applications")]))
    monkeypatch.delitem(catalogue.GENERATORS, "topology_tiny")
    again = cache.load("topology_tiny")
    assert (again.A != first.A).nnz == 0
    assert np.array_equal(again.B, first.B)
    assert not (tmp_path / "new").exists()
