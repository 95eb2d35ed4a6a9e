"""Matrices of the SuiteSparse Matrix Collection: from a folder, the cache, or by download."""

import csv
import difflib
import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...errors import FileFormatError, InputError
from ...files import read_matrix
from ...files.atomic import atomic_path
from .download import UnavailableError, cache_folder, download, mirror_url

SETS = ("paper", "large", "small")
SUFFIXES = (".mtx.gz", ".mtx", ".tar.gz", ".mat")


@dataclass(frozen=True)
class Entry:
    """One line of the matrix list. `nnz` counts both triangles and no stored zeros."""

    set_name: str
    group: str
    name: str
    n: int
    nnz: int
    checksum: str

    def __str__(self) -> str:
        return f"{self.group}/{self.name}"


def data_file(name: str) -> Path:
    """A file of data/, which is inside an installed package and at the root of a checkout."""
    package = Path(__file__).resolve().parents[2]
    installed = package / "data" / name
    return installed if installed.is_file() else package.parent / "data" / name


def read_facts(name: str) -> list[dict[str, str]]:
    """Read a table of data/."""
    with data_file(name).open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


@cache
def _listed() -> tuple[Entry, ...]:
    return tuple(
        Entry(row["set"], row["group"], row["name"], int(row["n"]), int(row["nnz"]), row["checksum"])
        for row in read_facts("matrices.csv")
    )


def entries(set_name: str = "paper") -> list[Entry]:
    """List the matrices of the set "paper" (in the order of its table), "large" or "small"."""
    if set_name not in SETS:
        raise InputError(f"there is no set {set_name!r}; choose from {', '.join(SETS)}")
    return [entry for entry in _listed() if entry.set_name == set_name]


def find(name: str) -> Entry:
    """Look up NAME or GROUP/NAME, in any case."""
    known = {key.lower(): entry for entry in _listed() for key in (entry.name, str(entry))}
    if name.lower() in known:
        return known[name.lower()]
    close = difflib.get_close_matches(name.lower(), known, n=1)
    remedy = f"did you mean {known[close[0]]}?" if close else "data/matrices.csv has the names"
    raise InputError(f"{name!r} is not a listed matrix; {remedy}")


def expand(names: Iterable[str]) -> list[Entry]:
    """Look up sets, matrices and patterns such as "bcsstk1*", keeping their order and dropping repeats."""
    return list(dict.fromkeys(entry for name in names for entry in matching(name) or [find(name)]))


def matching(name: str) -> list[Entry]:
    """List the matrices that a set, a name or a pattern stands for, which may be none."""
    if name in SETS:
        return entries(name)
    pattern = name.lower()
    return [entry for entry in _listed() if any(fnmatchcase(key.lower(), pattern) for key in (entry.name, str(entry)))]


def checksum(A: sp.sparray) -> str:
    """Hash the pattern and the leading 24 bits of each value.

    The hash is of the content, so it is the same for any file format, order of entries or stored zeros,
    and for a copy written with 15 digits in place of 17.
    """
    A = sp.csr_array(A, dtype=np.complex128, copy=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    bits = (A.data.view(np.float64) + 0.0).view(np.uint64)  # Adding zero turns -0.0 into 0.0.
    rounded = (bits + np.uint64(1 << 28)) >> np.uint64(29)
    digest = hashlib.sha256()
    for part in (A.shape, A.indptr, A.indices, rounded):
        digest.update(np.asarray(part).astype("<u8").tobytes())
    return digest.hexdigest()[:16]


def matrix_folder(folder: str | Path | None = None) -> Path | None:
    """Give `folder`, else the one that PRECOND_MATRICES names, else None."""
    named = folder or os.environ.get("PRECOND_MATRICES")
    if not named:
        return None
    path = Path(named).expanduser()
    if not path.is_dir():
        source = "the matrix folder" if folder else "PRECOND_MATRICES"
        raise InputError(f"{source} is {path}, which is not a folder; name one that holds GROUP/NAME.mtx.gz")
    return path


def locate(entry: Entry, folder: str | Path | None = None) -> Path | None:
    """Find the entry's file in the matrix folder or the cache, without the network."""
    roots = [root for root in (matrix_folder(folder), cache_folder()) if root is not None]
    candidates = (root / f"{entry}{suffix}" for root in roots for suffix in SUFFIXES)
    return next((path for path in candidates if os.path.isfile(path)), None)


def load(
    entry: Entry, folder: str | Path | None = None, offline: bool = False, mirror: str | None = None
) -> sp.csr_array:
    """Load a listed matrix and check it against the list.

    Parameters
    ----------
    entry : Entry
        From `entries` or `find`.
    folder : path, optional
        Holds GROUP/NAME.mtx.gz; by default PRECOND_MATRICES. A matrix that is not there is taken from
        the cache (PRECOND_CACHE), or downloaded into it.
    offline : bool
        Never download.
    mirror : str, optional
        URL of a server with the collection's layout; by default PRECOND_MIRROR, or the collection's own.

    Returns
    -------
    csr_array
        Both triangles, without stored zeros.

    Raises
    ------
    UnavailableError
        If the matrix is not on disk and cannot be downloaded.
    FileFormatError
        If the file on disk is damaged or holds another matrix.
    """
    path = locate(entry, folder)
    if path is not None:
        try:
            return _read_checked(path, entry)
        except FileFormatError as error:
            raise FileFormatError(f"{error}; replace or delete {path}") from error
    if offline:
        raise UnavailableError(f"{entry} is in neither the matrix folder nor the cache, and downloads are off")
    return _fetch(entry, f"{mirror_url(mirror)}/MM/{entry}.tar.gz")


def _fetch(entry: Entry, url: str) -> sp.csr_array:
    target = cache_folder() / f"{entry}.tar.gz"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(target) as temporary:
            # Room for the text uncompressed, and for the vectors that come with some matrices.
            download(url, temporary, max_bytes=2**24 + 100 * entry.nnz)
            return _read_checked(temporary, entry)
    except UnavailableError:
        raise
    except InputError as error:
        raise UnavailableError(f"{url} was not kept: {error}") from error
    except OSError as error:
        raise UnavailableError(
            f"cannot write to the cache ({error}); set PRECOND_CACHE to a writable folder", lasting=True
        ) from error


def _read_checked(path: Path, entry: Entry) -> sp.csr_array:
    A = read_matrix(path)
    A = A.astype(np.result_type(A.dtype, np.float64))
    A.eliminate_zeros()
    found = checksum(A)
    if found != entry.checksum:
        raise FileFormatError(
            f"the file is not {entry}: it has n = {A.shape[0]}, {A.nnz} non-zeros and checksum {found}, "
            f"in place of {entry.n}, {entry.nnz} and {entry.checksum}"
        )
    return A
