"""Writing results, whole or not at all, with every digit."""

import gzip
import io
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..errors import InputError
from .assemble import Array, Stored
from .atomic import atomic_stream
from .read import STANDARD_STREAM

Writer = Callable[[Any, Any], None]


class _Sink:
    """Keeps a failure to write, which SciPy's C++ would lose or end the process on."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.failure: BaseException | None = None

    def write(self, data: bytes) -> None:
        try:
            if self.failure is None:
                self._stream.write(data)
        except BaseException as error:
            self.failure = error


def _columns(result: Stored) -> Stored:
    return result.reshape(-1, 1) if result.ndim == 1 else result


def _write_market(stream: Any, result: Stored) -> None:
    sink = _Sink(stream)
    scipy.io.mmwrite(sink, _columns(result), symmetry="general")
    if sink.failure:
        raise sink.failure


def _write_text(delimiter: str, stream: Any, x: Array) -> None:
    for start in range(0, len(x), 1 << 16):
        rows = _columns(x)[start : start + (1 << 16)].tolist()
        stream.write("".join(delimiter.join(map(repr, row)) + "\n" for row in rows).encode())


def _write_npy(stream: Any, x: Array) -> None:
    buffer = io.BytesIO()  # NumPy reports a full disk only by a count of bytes
    np.save(buffer, x)
    stream.write(buffer.getbuffer())


def _write_matlab(stream: Any, result: Stored) -> None:
    scipy.io.savemat(stream, {"X" if sp.issparse(result) else "x": _columns(result)})


_SHARED: dict[str, Writer] = {".mtx": _write_market, ".mm": _write_market, ".mat": _write_matlab}
_VECTOR_WRITERS: dict[str, Writer] = _SHARED | {
    ".npy": _write_npy,
    ".csv": partial(_write_text, ","),
    ".txt": partial(_write_text, "\t"),
}
_MATRIX_WRITERS: dict[str, Writer] = _SHARED | {".npz": sp.save_npz}
# These would promise another format than the one written.
_TAKEN = {".npy", ".npz", ".csv", ".rb", ".rsa", ".hb", ".h5", ".hdf5", ".json", ".pkl", ".xls", ".xlsx"}
_TAKEN |= {".ods", ".zip", ".tar", ".tgz", ".bz2", ".xz", ".zst"}


def _writer(path: Path, is_vector: bool) -> tuple[Writer, bool]:
    """The writer that the name asks for, and whether to compress."""
    name = path.name.lower()
    suffix, compress = Path(name.removesuffix(".gz")).suffix, name.endswith(".gz")
    writers = _VECTOR_WRITERS if is_vector else _MATRIX_WRITERS
    if (suffix in _TAKEN and suffix not in writers) or (compress and suffix in (".mat", ".npz")):
        raise InputError(
            f"{path}: a {'vector' if is_vector else 'sparse matrix'} cannot be written as "
            f"{suffix}{'.gz' * compress}; end the name in one of {', '.join(writers)}"
        )
    return writers.get(suffix, writers[".txt" if is_vector else ".mtx"]), compress


def check_output(name: str, is_vector: bool, inputs: Iterable[str | None]) -> None:
    """Find out before the work whether its result can be written, and that it replaces no input."""
    path = Path(name)
    if name == STANDARD_STREAM:
        return
    if name.endswith(("/", os.sep)) or (path.exists() and not path.is_file()):
        raise InputError(f"cannot write to {name!r}: it is not a regular file; give a file's name")
    if path.exists() and any(source and os.path.exists(source) and path.samefile(source) for source in inputs):
        raise InputError(f"{name} is also an input, and would be lost; choose another name for the output")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write to {name}: it is read-only; choose another name for the output")
    _writer(path, is_vector)
    folder = os.path.dirname(os.path.realpath(path))
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}; choose another") from None


def write_result(name: str | os.PathLike[str], result: Stored) -> None:
    """Write dense vectors or a sparse matrix in the format that the name asks for. "-" is standard output."""
    write, compress = _writer(Path(name), not sp.issparse(result))
    if name == STANDARD_STREAM:
        write(sys.stdout.buffer, result)
        sys.stdout.buffer.flush()
        return
    with (
        atomic_stream(name) as file,
        gzip.GzipFile("", "wb", 4, file, mtime=0) if compress else nullcontext(file) as stream,
    ):
        write(stream, result)
