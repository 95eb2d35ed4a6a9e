"""A new process: from the first import to the first answer."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial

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


def starting(settings: Settings) -> Report:
    """Seconds from the first import to the first answer, with no compiled kernels and with them."""
    rows, findings = [], []
    for name, call in list(_CALLS.items())[: settings.size(len(_CALLS), 1)]:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", _PROGRAM.format(call=call)]
            run = partial(subprocess.check_output, command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, cwd=ROOT)
            first, *others = (float(run()) for _ in range(1 + settings.size(3, 1)))
        later = statistics.median(others)
        rows.append({"Call": name, "First time ever, s": first, "A later process, s": later})
        findings.append(Finding(f"{name}, the first time ever, seconds", first, at_most=15))
        findings.append(Finding(f"{name}, in a later process, seconds", later, at_most=1.2))
    table = pd.DataFrame(rows)
    method = """From the first import to the answer, on a 30³ Poisson problem with the default threads. The first time
        is one run, and the later one a median of three."""
    return Report(table, findings, paragraphs(method, to_markdown(table.set_index("Call").map(figure).reset_index())))
