"""What a new user does first, against LAPACK. It leaves A.mtx and b.csv, whose solution is all ones."""

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.sparse.linalg import cg

import precond

line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
A = sp.kronsum(line, line, format="csr")
b = np.sin(np.arange(A.shape[0]))
expected = np.linalg.solve(A.toarray(), b)

x, failure = cg(A, b, M=precond.SubmatrixPreconditioner(A), rtol=1e-10)
assert not failure
np.testing.assert_allclose(x, expected, atol=1e-7)
np.testing.assert_allclose(precond.solve(A, b, rtol=1e-10).x, expected, atol=1e-7)

# This fills in too much for our own factorisations, so it needs rslab, or SciPy's splu in its place.
edge = sp.csr_array(line)[:20, :20]
cube = sp.kronsum(sp.kronsum(edge, edge), edge, format="csr")
direct = precond.solve(cube, cube.sum(axis=1), method="direct", rtol=1e-10)
np.testing.assert_allclose(direct.x, 1, atol=1e-7)
print(direct.method)

scipy.io.mmwrite("A.mtx", A)
np.savetxt("b.csv", A.sum(axis=1))
print(f"{precond.__file__} works with NumPy {np.__version__} and SciPy {scipy.__version__}")
