"""A whole script, from the start of Python to its end, however the package is deployed."""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import scipy.sparse as sp

from experiments.benchmarks.page import figure, paragraphs
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.harness.installed import copy_as_installed
from precond.comparison.matrices import collection
from precond.comparison.typesetting.tables import to_markdown

_SCRIPT = """
import sys
import numpy as np, scipy.sparse as sp
A = sp.load_npz(sys.argv[1])
b = np.ones(A.shape[0])
if sys.argv[2] == "spsolve":
    from scipy.sparse.linalg import spsolve
    x = spsolve(A, b)
elif sys.argv[2] == "solve":
    import precond
    x = precond.solve(A, b, rtol=1e-6).x
else:
    import precond
    from scipy.sparse.linalg import cg
    x, _ = cg(A, b, M=precond.SubmatrixPreconditioner(A), rtol=1e-6)
assert np.linalg.norm(b - A @ x) <= 2e-6 * np.linalg.norm(b)
"""
_CALLS = "spsolve", "solve", "cg with K"
# The script uses none of these, and PyInstaller would spend minutes on collecting them.
_NOT_FROZEN = "IPython h5py matplotlib mpi4py numba openpyxl pandas PIL pytest setuptools tkinter tqdm"

Launch = Callable[[], list[str]]  # Prepares one run, and gives its command.


def _install(folder: Path, sources: bool = True) -> list[str]:
    """With the bytecode that pip writes."""
    copy_as_installed(folder)
    compileall.compile_dir(folder, quiet=1, legacy=not sources)
    for source in [] if sources else list(folder.rglob("*.py")):
        source.unlink()
    (folder / "script.py").write_text(_SCRIPT)
    return [sys.executable, str(folder / "script.py")]


def _first_run(folder: Path) -> Launch:
    _install(original := folder / "original")

    def launch() -> list[str]:
        copy = shutil.copytree(original, tempfile.mkdtemp(dir=folder), dirs_exist_ok=True)
        return [sys.executable, os.path.join(copy, "script.py")]

    return launch


def _later_run(folder: Path, sources: bool = True) -> Launch:
    return _install(folder, sources).copy


def _read_only(folder: Path) -> Launch:
    command = _install(folder)
    for path in folder, *folder.rglob("*"):
        path.chmod(0o555)
    return ["env", "-u", "XDG_CACHE_HOME", f"HOME={folder / 'absent'}", *command].copy


def _frozen(folder: Path) -> Launch:
    excluded = [f"--exclude-module={name}" for name in _NOT_FROZEN.split()]
    command = [sys.executable, "-m", "PyInstaller", "--log-level=ERROR", *excluded, _install(folder)[1]]
    subprocess.run(command, cwd=folder, check=True)
    return [str(folder / "dist" / "script" / "script")].copy


_DEPLOYMENTS: dict[str, Callable[[Path], Launch]] = {
    "the first run ever": _first_run,
    "a later run": _later_run,
    "a read-only folder, and no home": _read_only,
    "bytecode alone": partial(_later_run, sources=False),
    "frozen by PyInstaller": _frozen,
}


def _seconds(launch: Launch, matrix: Path, call: str) -> float:
    command = [*launch(), str(matrix), call]
    began = time.perf_counter()
    subprocess.run(command, cwd=matrix.parent, env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""}, check=True)
    return time.perf_counter() - began


def starting(settings: Settings) -> Report:
    """A script's time with precond, over its time with SciPy's spsolve."""
    rows, findings, repeats = [], [], settings.size(5, 1)
    names = list(_DEPLOYMENTS)[: 1 if settings.quick else None if find_spec("PyInstaller") else -1]
    entry = collection.find("Trefethen_2000" if settings.quick else "bcsstk14")
    with tempfile.TemporaryDirectory() as work:
        sp.save_npz(matrix := Path(work, "A.npz"), collection.load(entry, settings.folder, settings.offline), False)
        warm_up = _later_run(Path(work, "warm-up"))
        for call in _CALLS:  # SciPy may lack its bytecode, which would hide our share of the time.
            _seconds(warm_up, matrix, call)
        for number, name in enumerate(names):
            launch = _DEPLOYMENTS[name](Path(work, str(number)))
            rounds = [[_seconds(launch, matrix, call) for call in _CALLS] for _ in range(repeats)]
            peer, *ours = map(statistics.median, zip(*rounds, strict=True))
            ratios = {call: seconds / peer for call, seconds in zip(_CALLS[1:], ours, strict=True)}
            rows.append({"Deployment": name, "spsolve, s": peer} | ratios)
            findings += [Finding(f"{call} over spsolve, {name}", ratio, at_most=1.2) for call, ratio in ratios.items()]
    table = pd.DataFrame(rows)
    method = f"""A whole script loads {entry.name} and solves it to 1e-6 with the default threads. The last two columns
        are its time with precond over its time with SciPy's `spsolve`, as medians of {repeats} runs in turn."""
    shown = to_markdown(table.set_index("Deployment").map(figure).reset_index())
    return Report(table, findings, paragraphs(method, shown))
