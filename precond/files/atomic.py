"""Writing a file so that it is either whole or absent."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .. import system


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path to write to, which becomes `path` when the block ends without an error.

    The temporary file is hidden, lies beside the target and ends as the target does, so writers that
    choose a format by the suffix work on it. After an error it is removed and the target is unchanged.
    A replaced file keeps its permissions, and a symbolic link is written through. The folder must exist.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise FileExistsError(f"{os.fspath(path)} exists and is not a regular file; choose another name")
    # The name's end holds every suffix that matters, and a whole long name would not fit.
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}-{Path(path).name[-48:]}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_stream(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Like `atomic_path`, but give an open file.

    On Linux the file has no name until it is whole, so even a killed process leaves no part of it behind.
    """
    descriptor = system.open_unnamed(os.path.dirname(os.path.realpath(path)))
    if descriptor is None:
        with atomic_path(path) as temporary, open(temporary, "wb") as named:
            yield named
        return
    with open(descriptor, "rb+") as stream:
        yield stream
        stream.flush()
        os.fsync(descriptor)
        with atomic_path(path) as temporary:
            temporary.unlink()
            try:
                system.name_unnamed(descriptor, temporary)
            except OSError:
                stream.seek(0)
                with open(temporary, "wb") as named:
                    shutil.copyfileobj(stream, named)
