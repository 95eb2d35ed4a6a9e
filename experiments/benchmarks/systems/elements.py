"""Finite elements, assembled by NGSolve on unstructured meshes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.systems.parts import System

Mesher = Callable[[], Any]


def bracket(h: float, thickness: float = 0.4, holes: int = 2, refine: bool = False) -> Any:
    import ngsolve as ng
    from netgen import occ

    body = occ.Box((0, 0, 0), (holes + 1, 1, thickness))
    for k in range(holes):
        body -= occ.Cylinder((k + 1, 0.5, -1), occ.Z, r=0.22, h=3)
    body.faces.Min(occ.X).name = "fixed"
    mesh = occ.OCCGeometry(body).GenerateMesh(maxh=h)
    if refine:
        mesh.Refine()
    return ng.Mesh(mesh)


def sheet(h: float, holes: int = 2) -> Any:
    import ngsolve as ng
    from netgen import occ

    face = occ.Rectangle(holes + 1, 1).Face()
    for k in range(holes):
        face -= occ.Circle((k + 1, 0.5), 0.22).Face()
    face.edges.Min(occ.X).name = "fixed"
    return ng.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=h))


def _assembled(space: Any, form: Any, load: Any, modes: Sequence[Any] = ()) -> System:
    import ngsolve as ng

    stiffness, force = ng.BilinearForm(form).Assemble(), ng.LinearForm(load).Assemble()
    values, columns, starts = (np.array(part) for part in stiffness.mat.CSR())
    A = sp.csr_array((values, columns, starts.astype(np.int64)), shape=(space.ndof, space.ndof))
    keep = np.arange(space.ndof)
    if modes:  # node by node, as structural codes number their unknowns
        keep = keep.reshape(space.mesh.dim, -1).T.ravel()
    keep = keep[np.array(list(space.FreeDofs()))[keep]]
    function, B = ng.GridFunction(space), []
    for mode in modes:
        function.Set(ng.CF(mode))
        B.append(function.vec.FV().NumPy()[keep])
    return System(A[keep][:, keep], force.vec.FV().NumPy()[keep], np.array(B).T if modes else None)


def heat(mesh: Mesher, order: int = 1, anisotropy: float = 1.0, angle: float = 0.5) -> System:
    """Steady conduction, `anisotropy` times as strong in one direction."""
    import ngsolve as ng

    space = ng.H1(mesh(), order=order, dirichlet="fixed")
    u, v = space.TnT()
    along = ng.CF((np.cos(angle), np.sin(angle), 0)[: space.mesh.dim])
    form = ng.grad(u) * ng.grad(v) + (anisotropy - 1) * (along * ng.grad(u)) * (along * ng.grad(v))
    return _assembled(space, form * ng.dx, ng.sin(7 * ng.x * ng.y) * v * ng.dx)


def elasticity(mesh: Mesher, order: int = 1, nu: float = 0.3, young: float = 2.1e11) -> System:
    """A clamped body under its own weight."""
    import ngsolve as ng
    from ngsolve import x, y, z

    space = ng.VectorH1(mesh(), order=order, dirichlet="fixed")
    u, v = space.TnT()
    shear, lame = young / (1 + nu), young * nu / (1 + nu) / (1 - 2 * nu)
    form = shear * ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v))) + lame * ng.div(u) * ng.div(v)
    plane = [(1, 0), (0, 1), (-y, x)]
    solid = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (-y, x, 0), (0, -z, y), (z, 0, -x)]
    return _assembled(space, form * ng.dx, -7.7e4 * v[1] * ng.dx, plane if space.mesh.dim == 2 else solid)


def discontinuous(mesh: Mesher, order: int = 2) -> System:
    """Conduction by the symmetric interior penalty method."""
    import ngsolve as ng

    space = ng.L2(mesh(), order=order, dgjumps=True)
    u, v = space.TnT()
    normal, penalty = ng.specialcf.normal(space.mesh.dim), 8 * order**2 / ng.specialcf.mesh_size
    jump_u, jump_v = u - u.Other(), v - v.Other()
    flux_u, flux_v = (normal * (ng.grad(w) + ng.grad(w.Other())) / 2 for w in (u, v))
    form = (
        ng.grad(u) * ng.grad(v) * ng.dx
        + (penalty * jump_u * jump_v - flux_u * jump_v - flux_v * jump_u) * ng.dx(skeleton=True)
        + (penalty * u * v - normal * ng.grad(u) * v - normal * ng.grad(v) * u) * ng.ds(skeleton=True)
    )
    return _assembled(space, form, ng.sin(7 * ng.x * ng.y) * v * ng.dx)


def eddy_currents(mesh: Mesher, conductivity: float = 1.0) -> System:
    """A time step of a magnetic field in edge elements. Every gradient is in the near-null space."""
    import ngsolve as ng

    space = ng.HCurl(mesh(), order=0, dirichlet="fixed")
    u, v = space.TnT()
    current = ng.CF((0.5 - ng.y, ng.x - 1.5, 0)) * ng.exp(-4 * (ng.x - 1.5) ** 2)
    return _assembled(space, (ng.curl(u) * ng.curl(v) + conductivity * u * v) * ng.dx, current * v * ng.dx)
