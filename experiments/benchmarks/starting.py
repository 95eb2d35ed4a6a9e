"""A new process: from the first import to the first answer."""

import os
import statistics
import subprocess
import sys
import tempfile

import pandas as pd

from experiments.benchmarks.page import ROOT, figure, paragraphs
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.harness.tables import to_markdown

_PROGRAM = """
import time
began = time.perf_counter()
import numpy as np, scipy.sparse as sp
from scipy.sparse.linalg import cg
import precond
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
A, b = sp.kronsum(sp.kronsum(line, line), line, format="csr"), np.ones(30**3)
{call}
print(time.perf_counter() - began)
"""
_CALLS = {
    "solve": "precond.solve(A, b)",
    "solve, multilevel": "precond.solve(A, b, method='multilevel')",
    "cg with SubmatrixPreconditioner": "cg(A, b, M=precond.SubmatrixPreconditioner(A))",
}


def _seconds(call: str, kernels: str, bytecode: str) -> float:
    environment = os.environ | {
        "NUMBA_CACHE_DIR": kernels,
        "PYTHONPYCACHEPREFIX": bytecode,
        "PYTHONDONTWRITEBYTECODE": "",
    }
    return float(subprocess.check_output([sys.executable, "-c", _PROGRAM.format(call=call)], env=environment, cwd=ROOT))


def _first_and_later(call: str, repeats: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as kernels, tempfile.TemporaryDirectory() as bytecode:
        _seconds("", kernels, bytecode)  # pip compiles Python's bytecode when it installs, but uv does not.
        first, *others = (_seconds(call, kernels, bytecode) for _ in range(1 + repeats))
    return first, statistics.median(others)


def starting(settings: Settings) -> Report:
    """Seconds from the first import to the first answer, with no compiled kernels and with them."""
    rows, findings = [], []
    for name, call in list(_CALLS.items())[: settings.size(len(_CALLS), 1)]:
        first, later = _first_and_later(call, settings.size(3, 1))
        rows.append({"Call": name, "First time ever, s": first, "A later process, s": later})
        findings.append(Finding(f"{name}, the first time ever, seconds", first, at_most=15))
        findings.append(Finding(f"{name}, in a later process, seconds", later, at_most=1.2))
    table = pd.DataFrame(rows)
    method = """From the first import to the answer, on a 30³ Poisson problem with the default threads and Python's
        bytecode cached. The first time is one run, and the later one a median of three."""
    return Report(table, findings, paragraphs(method, to_markdown(table.set_index("Call").map(figure).reset_index())))
