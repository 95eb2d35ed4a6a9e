"""A system on disk: STEM.npz holds A, STEM.b.npy the right-hand side, and STEM.B.npy any rigid-body modes."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.systems.parts import System


def exists(stem: Path) -> bool:
    return Path(f"{stem}.npz").exists() and Path(f"{stem}.b.npy").exists()


def save(system: System, stem: Path) -> None:
    """A comes last and whole, so that an interrupted run leaves no half of a system."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    np.save(f"{stem}.b.npy", system.b)
    if system.B is not None:
        np.save(f"{stem}.B.npy", system.B)
    sp.save_npz(unfinished := Path(f"{stem}.part.npz"), system.A, compressed=False)
    unfinished.replace(f"{stem}.npz")


def load(stem: Path) -> System:
    modes = Path(f"{stem}.B.npy")
    A = sp.csr_array(sp.load_npz(f"{stem}.npz"))
    return System(A, np.load(f"{stem}.b.npy"), np.load(modes) if modes.exists() else None)
