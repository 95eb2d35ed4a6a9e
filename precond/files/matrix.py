"""Reading a matrix from a file."""

import os
import tarfile
from pathlib import Path

import scipy.io
import scipy.sparse as sp


def read_matrix(path: str | os.PathLike[str]) -> sp.csr_array:
    """Read a Matrix Market file, which may be compressed or in the collection's archive."""
    if not tarfile.is_tarfile(path):
        return sp.csr_array(scipy.io.mmread(path))
    with tarfile.open(path) as archive:
        member = next(m for m in archive if Path(m.name).stem == Path(m.name).parent.name)
        return sp.csr_array(scipy.io.mmread(archive.extractfile(member)))
