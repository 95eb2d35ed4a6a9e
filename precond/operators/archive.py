"""The container of a saved preconditioner: an uncompressed .npz of plain arrays, with a JSON header."""

import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import FileFormatError
from ..inputs import to_csr
from ..inputs.sparse import compressed

FORMAT, VERSION = "precond", 3

Contents = tuple[dict[str, Any], dict[str, np.ndarray]]


def sparse_arrays(
    name: str, starts: np.ndarray, indices: np.ndarray, values: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    arrays = {f"{name}_indptr": starts, f"{name}_indices": indices}
    return arrays if values is None else arrays | {f"{name}_data": values}


def matrix_arrays(name: str, A: Any) -> dict[str, np.ndarray]:
    return sparse_arrays(name, A.indptr, A.indices, A.data)


def write(path: str | os.PathLike[str], header: dict[str, Any], arrays: dict[str, Any]) -> None:
    from ..files.atomic import atomic_stream

    text = json.dumps({"format": FORMAT} | header)
    with atomic_stream(path) as stream:
        np.savez(stream, header=np.frombuffer(text.encode(), np.uint8), **arrays)


class Archive:
    """Arrays that have passed the zip's checksums. Nothing else about them is trusted."""

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self.arrays = arrays
        self.header = json.loads(arrays["header"].tobytes())

    def has(self, name: str) -> bool:
        return name in self.arrays or f"{name}_indptr" in self.arrays

    def dense(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        array = self.arrays[name]
        if array.shape != shape or array.dtype.char not in "fdFDlq" or not np.isfinite(array).all():
            raise ValueError(f"{name} is not a finite array of shape {shape}")
        return np.ascontiguousarray(array, array.dtype.newbyteorder("="))

    def rows(self, name: str, shape: tuple[int, int]) -> sp.csr_array:
        """Compressed rows with indices in range, and values of the stored type; ones, if none are stored."""
        starts, indices = self.arrays[f"{name}_indptr"], self.arrays[f"{name}_indices"]
        values = self.dense(f"{name}_data", indices.shape) if self.has(f"{name}_data") else np.ones(indices.shape)
        checked = to_csr(compressed(sp.csr_array, shape, starts, indices, values), name)
        if checked.nnz != len(values) or values.dtype.kind not in "fc":
            raise ValueError(f"the arrays of {name} do not belong together")
        return compressed(sp.csr_array, shape, checked.indptr, checked.indices, values)


def _read_arrays(stream: Any) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
        if "header.npy" not in archive.namelist():
            raise ValueError("it has no header; for a matrix, use precond.read_matrix")
        # Stored members cannot expand, so the file's size bounds the memory.
        if any(member.compress_type != zipfile.ZIP_STORED for member in members):
            raise ValueError("it is compressed, which precond.save never does")
        if sum(member.file_size for member in members) > os.fstat(stream.fileno()).st_size:
            raise ValueError("it claims more bytes than it has")
        arrays = {}
        for member in members:
            with archive.open(member) as content:
                arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(content, allow_pickle=False)
                if content.read(1):  # The checksum is tested at a member's end.
                    raise ValueError(f"{member.filename} is longer than its header says")
        return arrays


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Archive]:
    """Any failure in the block is taken as the file's fault."""
    with open(path, "rb") as stream:
        try:
            archive = Archive(_read_arrays(stream))
            if archive.header["format"] != FORMAT:
                raise ValueError("its header is another program's")
            if archive.header["version"] not in range(1, VERSION + 1):
                raise FileFormatError(
                    f"{path} has format version {archive.header['version']}, "
                    f"and this release reads up to version {VERSION}; upgrade precond"
                )
            yield archive
        except FileFormatError:
            raise
        except Exception as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FileFormatError(
                f"{path} is not a saved preconditioner, or is truncated or damaged: {cause}"
            ) from error
