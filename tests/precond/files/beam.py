"""The 6 × 6 system that the tests of exports share. Its solution is all ones."""

from pathlib import Path

import numpy as np

_BESIDE = [-1, -2, -1.5, -1, -0.5]
K = np.diag(np.arange(4.0, 10)) + np.diag(_BESIDE, 1) + np.diag(_BESIDE, -1)
LOAD = K.sum(axis=1)
# The system as Octave 7.3, hypre 2.26 on two ranks, and PETSc 3.18 wrote it.
WRITTEN = Path(__file__).with_name("written")


def entries(form, A=K, first=1):
    return "".join(form.format(i + first, j + first, A[i, j]) + "\n" for i, j in zip(*A.nonzero(), strict=True))


def harwell_boeing(kind="F", count=1, lines=None, entries=6):
    """As ANSYS writes it: one number a line, and the load after the lower triangle."""
    columns, rows = np.tril(K).T.nonzero()
    whole = [*(np.searchsorted(columns, range(7)) + 1), *(rows + 1)]
    lines = [f"{value:25.15E}" for value in LOAD] if lines is None else lines
    head = ["stiffness", "".join(f"{k:14}" for k in (29 + len(lines), 7, 11, 11, len(lines)))]
    head += [f"{'RSA':14}{6:14}{6:14}{11:14}{0:14}", f"{'(I14)':16}{'(I14)':16}{'(d25.15)':20}(d25.15)"]
    head += [f"{kind:14}{count:14}{entries:14}"] * bool(lines)
    return "\n".join([*head, *(f"{k:14}" for k in whole), *(f"{v:25.15E}" for v in K[rows, columns]), *lines]) + "\n"


def abaqus(A, nodes=(1, 2)):
    names = [f"{node},{direction}" for node in nodes for direction in (1, 2, 3)]
    return "".join(f"{names[i]}, {names[j]}, {A[i, j]: .15e}\n" for i, j in zip(*A.nonzero(), strict=True))
