"""Getting at the bytes inside files, compressed streams and archives. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import os
import stat
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PureWindowsPath
from typing import Any

from ..errors import FileFormatError, InputError
from .limits import FREE_BYTES, Reading

HEAD_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 20

DECOMPRESSORS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}

Members = dict[str, Callable[[], bytes]]

_DAMAGE = (OSError, EOFError, ValueError, OverflowError, RuntimeError, IndexError, struct.error)
_DECODER_ERRORS = (zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


@contextmanager
def damage_reported(what: str, *others: type[Exception]) -> Iterator[None]:
    """Turn the many ways in which a decoder fails on bytes in memory into one error."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE + _DECODER_ERRORS + others as error:
        cause = " ".join(str(error).split())
        raise FileFormatError(f"the {what} is damaged or truncated ({cause}); copy or export the file again") from None


def collect(blocks: Iterator[bytes], check: Callable[[int], None], reading: Reading) -> bytes:
    """Join blocks, calling `check` with the size so far before each is kept."""
    # Closing frees the memory at once, though a traceback holds on to this frame.
    with io.BytesIO() as joined:
        for block in blocks:
            size = joined.tell() + len(block)
            check(size)
            if (size - 1) // FREE_BYTES > max(joined.tell() - 1, 0) // FREE_BYTES:
                reading.check_memory(FREE_BYTES + size // 8)
            joined.write(block)
        return joined.getvalue()


def _blocks(stream: Any) -> Iterator[bytes]:
    return iter(partial(stream.read, _BLOCK_BYTES), b"")


class FileSlices:
    """A file that can be sliced like bytes, so that it need not be in memory all at once."""

    def __init__(self, file: io.FileIO, size: int) -> None:
        self._file, self._size = file, size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice) -> bytes:
        start, stop, _ = part.indices(self._size)
        self._file.seek(start)
        data = self._file.readall() if stop == self._size else self._file.read(stop - start)
        if len(data) != stop - start:
            raise FileFormatError("it changed while it was read; wait until it is written")
        return data


Sliceable = bytes | FileSlices


def drain(stream: Any, reading: Reading) -> bytes:
    data = collect(_blocks(stream), reading.check_bytes, reading)
    reading.file_bytes = len(data)
    return data


def load(file: io.FileIO, reading: Reading) -> Sliceable:
    """The bytes of a pipe or a small file, or a view of a larger one."""
    status = os.fstat(file.fileno())
    if stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
        raise FileFormatError("it is a device; give a file or a pipe")
    if not stat.S_ISREG(status.st_mode):
        return drain(file, reading)
    reading.file_bytes = status.st_size
    reading.check_bytes(status.st_size)
    return FileSlices(file, status.st_size) if status.st_size > _BLOCK_BYTES else file.readall()


def decompress(data: bytes, kind: str, reading: Reading, preview: Callable[[bytes], object]) -> bytes:
    packed = io.BytesIO(data)
    with damage_reported(f"{kind} stream"), DECOMPRESSORS[kind](packed) as stream:
        if len(data) > _BLOCK_BYTES:
            preview(stream.read(HEAD_BYTES))
            stream.seek(0)
        return collect(_blocks(stream), lambda size: reading.check_unpacked(size, packed.tell()), reading)


def _add_member(members: Members, name: str, read: Callable[[], bytes]) -> None:
    if name in members:
        raise FileFormatError(f"the archive holds {name!r} twice; unpack it and give the file that you mean")
    # macOS adds a hidden twin with Finder's notes to each file.
    if not PureWindowsPath(name).name.startswith("._"):
        members[name] = read


def _check_name(name: str, reading: Reading) -> None:
    reading.count_members()
    path = PureWindowsPath(name)  # knows both kinds of slash
    if ".." in path.parts or path.anchor:
        raise FileFormatError(f"the archive's member {name!r} points outside it; do not unpack this archive")


def tar_members(data: bytes, reading: Reading) -> Members:
    members: Members = {}
    with damage_reported("tar archive"), tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        for member in archive:
            _check_name(member.name, reading)
            start, stop = member.offset_data, member.offset_data + member.size
            if member.issparse():
                raise FileFormatError(f"the archive's member {member.name!r} has holes; unpack it first")
            if member.isfile():
                if not start <= stop <= len(data):
                    raise EOFError(f"it ends inside {member.name!r}")
                _add_member(members, member.name, memoryview(data)[start:stop].tobytes)
        # tarfile takes a damaged header for the archive's end.
        if data[archive.offset : archive.offset + 512].strip(b"\0"):
            raise ValueError(f"no valid header at byte {archive.offset}")
    return members


def zip_members(data: bytes, reading: Reading) -> Members:
    def read(member: zipfile.ZipInfo) -> bytes:
        # zipfile does not bound what the other methods put out.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise FileFormatError(f"{member.filename!r} is encrypted or not deflated; unpack it first")
        with damage_reported("zip archive"), archive.open(member) as stream:
            return collect(_blocks(stream), reading.check_bytes, reading)

    with damage_reported("zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    # No member is read past its declared size.
    declared = sum(member.file_size for member in archive.infolist())
    reading.check_unpacked(declared, len(data))
    members: Members = {}
    for member in archive.infolist():
        _check_name(member.filename, reading)
        if not member.filename.endswith("/"):
            _add_member(members, member.filename, partial(read, member))
    return members
