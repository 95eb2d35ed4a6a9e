"""Systems are assembled once. PRECOND_APPLICATIONS names their folders, like PATH; new ones go into the first."""

import os
from pathlib import Path

import scipy.sparse as sp

from experiments.benchmarks.systems import files
from experiments.benchmarks.systems.catalogue import GENERATORS
from experiments.benchmarks.systems.parts import System
from precond import InputError
from precond.comparison.matrices.download import cache_folder


def folders() -> list[Path]:
    named = [Path(folder) for folder in os.environ.get("PRECOND_APPLICATIONS", "").split(os.pathsep) if folder]
    return named or [cache_folder() / "applications"]


def assemble(name: str) -> System:
    """The system, exactly symmetric and with no stored zeros."""
    try:
        A, b, B = GENERATORS[name]()
    except ModuleNotFoundError as error:
        raise InputError(f"assembling {name} needs {error.name}; install precond's extra `applications`") from None
    A = sp.csr_array((A + A.T) / 2)
    A.eliminate_zeros()
    return System(A, b, B)


def locate(name: str) -> Path:
    """The stem of the system's files, which are written first if no folder has them."""
    stems = [folder / name for folder in folders()]
    if (found := next(filter(files.exists, stems), None)) is None:
        files.save(assemble(name), found := stems[0])
    return found


def load(name: str) -> System:
    return files.load(locate(name))
