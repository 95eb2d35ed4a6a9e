"""The systems by name, at the sizes that are raced."""

from collections.abc import Callable
from functools import partial

from experiments.benchmarks.systems import elements, estimation, graphs, grids, images
from experiments.benchmarks.systems.elements import bracket, sheet
from experiments.benchmarks.systems.parts import System

Generators = dict[str, Callable[[], System]]

APPLICATIONS: Generators = {
    "heat3d": partial(elements.heat, partial(bracket, 0.033, refine=True)),
    "heat2d_quadratic": partial(elements.heat, partial(sheet, 0.006), order=2),
    "heat3d_quartic": partial(elements.heat, partial(bracket, 0.085), order=4),
    "anisotropic": partial(elements.heat, partial(sheet, 0.004), anisotropy=1e3),
    "discontinuous": partial(elements.discontinuous, partial(sheet, 0.016)),
    "bracket": partial(elements.elasticity, partial(bracket, 0.025)),
    "thin_plate": partial(elements.elasticity, partial(bracket, 0.03, thickness=0.03), order=2),
    "rubber": partial(elements.elasticity, partial(sheet, 0.012), order=2, nu=0.499, young=1e6),
    "topology2d": partial(grids.topology, (480, 160)),
    "topology3d": partial(grids.topology, (64, 24, 24)),
    "pressure": partial(grids.pressure, (100, 100, 100)),
    "reservoir": partial(grids.reservoir, (60, 160, 40)),
    "random_walker": partial(images.random_walker, "camera"),
    "smoothing": partial(images.smoothing, "astronaut"),
    "matting": partial(images.matting, "chelsea"),
    "neighbours": partial(graphs.neighbours, 150_000, 5),
    "network": partial(graphs.network, 200_000),
    "heat_flow": partial(graphs.surface, 200_000, 1),
    "fairing": partial(graphs.surface, 80_000, 2),
    "kriging": partial(estimation.kriging, (400, 400)),
    "whittaker": partial(estimation.whittaker, 200_000),
    "interior_point": partial(estimation.interior_point, (130, 130)),
    "fixed_effects": partial(estimation.fixed_effects, 400_000, 20_000),
}

FURTHER: Generators = {
    "eddy_currents": partial(elements.eddy_currents, partial(bracket, 0.075, refine=True)),
    "power_grid": partial(graphs.power_grid, 450),
    "cloth": partial(graphs.cloth, 180),
    "pose_graph": partial(estimation.pose_graph, 60_000),
}

# No rule or constant of the library may be tuned on these.
HELD_OUT: Generators = {
    "porous": partial(grids.porous, (120, 120, 120)),
    "optical_flow": partial(images.optical_flow, "chelsea"),
    "animal_model": partial(estimation.animal_model, 240_000),
    "scattered": partial(estimation.scattered, 100_000),
}

_RESIZED: Generators = {
    "network_small": partial(graphs.network, 20_000),
    "whittaker_large": partial(estimation.whittaker, 2_000_000),
    "heat_flow_small": partial(graphs.surface, 50_000, 1),
    "heat_flow_large": partial(graphs.surface, 500_000, 1),
    "kriging3d": partial(estimation.kriging, (50, 50, 50), reach=10),
    "kriging3d_far": partial(estimation.kriging, (50, 50, 50), reach=30),
    "kriging3d_observed": partial(estimation.kriging, (50, 50, 50), reach=12, observed=0.1),
    "kriging2d": partial(estimation.kriging, (320, 320)),
    "membrane3d": partial(estimation.membrane, (50, 50, 50)),
    "kriging3d_large": partial(estimation.kriging, (100, 100, 100), reach=10),
    "heat3d_small": partial(elements.heat, partial(bracket, 0.073, refine=True)),
}

# Each kind at one size, and at about ten times that.
GROWTH = {
    "graph with hubs": ("network_small", "network"),
    "band": ("whittaker", "whittaker_large"),
    "2D mesh": ("heat_flow_small", "heat_flow_large"),
    "3D mesh": ("heat3d_small", "heat3d"),
}

# For trying the benchmark itself. They need SciPy alone.
TINY: Generators = {
    "reservoir_tiny": partial(grids.reservoir, (8, 12, 6)),
    "topology_tiny": partial(grids.topology, (24, 12)),
}

GENERATORS = APPLICATIONS | FURTHER | HELD_OUT | _RESIZED | TINY
