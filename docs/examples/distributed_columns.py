"""Each rank builds its own rows of a 3D Poisson matrix, and gets its own columns of K.

Run: mpiexec -n 2 python docs/examples/distributed_columns.py [POINTS A SIDE]
"""

import sys

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from precond.distributed import local_columns

comm = MPI.COMM_WORLD
side = int(sys.argv[1]) if len(sys.argv) > 1 else 40
n = side**3

# Any contiguous blocks will do, in the order of the ranks. Column indices are global.
own = np.arange(n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size)
A_rows = sp.csr_array((np.full(len(own), 6.0), (np.arange(len(own)), own)), shape=(len(own), n))
for stride in 1, side, side**2:
    for step, wall in (-stride, 0), (stride, side - 1):
        rows = np.flatnonzero(own // stride % side != wall)
        A_rows -= sp.csr_array((np.ones(len(rows)), (rows, own[rows] + step)), shape=A_rows.shape)

K_columns, info = local_columns(A_rows, comm, return_info=True)

lines = comm.gather(f"rank {comm.rank}: {K_columns.shape[1]} columns, {info.bytes_received} bytes received")
if comm.rank == 0:
    print(f"K has {info.nnz} non-zeros", *lines, sep="\n")
