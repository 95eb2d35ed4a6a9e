"""Solve a 3D Poisson problem with PETSc's CG and the submatrix preconditioner.

Run: mpiexec -n 2 python docs/examples/petsc_poisson.py -side 40 -pc_submatrix_method fsai -ksp_view
"""

import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402

from precond.petsc import SubmatrixPC  # noqa: E402

side = PETSc.Options().getInt("side", 40)

# Each rank assembles only its own rows, with a Dirichlet boundary. PETSc skips the column -1.
A = PETSc.Mat().createAIJ(side**3, nnz=(7, 6))
own = np.arange(*A.getOwnershipRange())
columns = [own]
for stride in 1, side, side**2:
    place = own // stride % side
    columns += [np.where(place > 0, own - stride, -1), np.where(place < side - 1, own + stride, -1)]
values = np.tile([6.0, -1, -1, -1, -1, -1, -1], (len(own), 1))
A.setValuesRCV(own[:, None].astype(PETSc.IntType), np.stack(columns, axis=1).astype(PETSc.IntType), values)
A.assemble()

ksp = PETSc.KSP().create()
ksp.setOperators(A)
ksp.setType("cg")
ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)  # Otherwise CG stops on the preconditioned norm.
ksp.setTolerances(rtol=1e-8)
ksp.getPC().setType("python")
ksp.getPC().setPythonContext(SubmatrixPC())
ksp.setFromOptions()

x, b = A.createVecs()
b.set(1)
ksp.solve(b, x)

residual = (b - A * x).norm() / b.norm()
PETSc.Sys.Print(f"{ksp.getIterationNumber()} iterations, relative residual {residual:.1e}")
sys.exit(0 if ksp.getConvergedReason() > 0 else "CG did not converge")
