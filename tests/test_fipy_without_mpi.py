"""On a machine without MPI, the mpi4py that precond installs breaks `import fipy`. The manual's remedies mend that."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.skipif(not find_spec("fipy"), reason="needs FiPy: install the extra `test`")

JOB = """
import fipy, precond
fipy.solvers.scipy.linearLUSolver.splu = lambda A, **options: precond.factorized(A)
mesh = fipy.Grid1D(nx=20)
phi = fipy.CellVariable(mesh=mesh)
phi.constrain(mesh.faceCenters[0], mesh.exteriorFaces)
fipy.DiffusionTerm().solve(var=phi, solver=fipy.LinearLUSolver())
assert abs(phi.value - mesh.x.value).max() < 1e-10
"""


def run(program, libraries):
    """mpi4py looks for MPI in this folder alone, whatever the machine has."""
    environment = os.environ | {"MPI4PY_LIBMPI": str(libraries), "FIPY_SOLVERS": "scipy"}
    return subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("page", ["install.md", "spsolve.md"])
def test_the_manuals_line_mends_the_error_that_it_quotes(page, tmp_path):
    text = " ".join(lines := (ROOT / "docs" / page).read_text().splitlines())
    assert re.search(r'"(cannot load[^"]*)"', text)[1] in run(JOB, tmp_path).stderr
    (remedy,) = (line for line in lines if line.startswith("sys.modules"))
    done = run(f"import sys\n{remedy}{JOB}", tmp_path)
    assert done.returncode == 0, done.stderr


def test_the_library_of_pips_mpich_mends_it_too():
    if not any((libraries := Path(sys.prefix, "lib")).glob("libmpi.*")):
        pytest.skip("needs the extra `mpi`")
    done = run(JOB, libraries)
    assert done.returncode == 0, done.stderr
