#!/bin/bash
#SBATCH --job-name=precond
#SBATCH --nodes=8
#SBATCH --ntasks-per-node=128
#SBATCH --cpus-per-task=1
#SBATCH --time=00:20:00
set -euo pipefail

# Load the site's MPI and PETSc here. mpi4py and petsc4py must use the same MPI, so leave out the extra `mpi`.
source "${VENV:-$HOME/venv}/bin/activate"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

options=(-pc_type python -pc_python_type precond.petsc.SubmatrixPC -pc_submatrix_workers 1)

# With -m mpi4py, an exception on one rank ends them all.
srun python -m mpi4py docs/examples/petsc_poisson.py -side "${SIDE:-1000}" "${options[@]}" -ksp_view
