"""Downloads that end: bounded in silence, in total time and in size."""

import os
import time
from pathlib import Path
from typing import BinaryIO
from urllib.parse import urlsplit

import pooch

from precond.errors import InputError

COLLECTION_URL = "https://sparse.tamu.edu"
SILENCE_SECONDS = 15.0
TOTAL_SECONDS = 600.0


class UnavailableError(InputError):
    """A matrix is not on disk and cannot be fetched. If `lasting`, other downloads would fail alike."""

    def __init__(self, message: str, lasting: bool = False) -> None:
        super().__init__(message)
        self.lasting = lasting


def cache_folder() -> Path:
    """Give the folder for downloads: PRECOND_CACHE, or one in the user's cache."""
    return Path(os.environ.get("PRECOND_CACHE") or pooch.os_cache("precond") / "matrices").expanduser()


def mirror_url(mirror: str | None = None) -> str:
    """Give `mirror`, else PRECOND_MIRROR, else the collection's own address."""
    url = mirror or os.environ.get("PRECOND_MIRROR") or COLLECTION_URL
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise InputError(f"the mirror {url!r} is not an http(s) URL; give a folder as the matrix folder")
    return url.rstrip("/")


class _BoundedSink:
    def __init__(self, stream: BinaryIO, url: str, max_bytes: int) -> None:
        self.stream, self.url, self.max_bytes = stream, url, max_bytes
        self.deadline = time.monotonic() + TOTAL_SECONDS

    def write(self, chunk: bytes) -> None:
        if self.stream.tell() + len(chunk) > self.max_bytes:
            raise UnavailableError(f"{self.url} is over {self.max_bytes} bytes, too large to be this matrix")
        if time.monotonic() > self.deadline:
            raise UnavailableError(f"{self.url} took over {TOTAL_SECONDS:g} s", lasting=True)
        self.stream.write(chunk)

    def flush(self) -> None:
        """The file is flushed once, when it is closed."""


def download(url: str, path: Path, max_bytes: int) -> None:
    """Write the body of `url` to `path`, or raise `UnavailableError` with the cause in a line."""
    import requests  # pooch's transport, which is slow to import

    with path.open("wb") as stream:
        try:
            pooch.HTTPDownloader(timeout=SILENCE_SECONDS)(url, _BoundedSink(stream, url, max_bytes), None)
        except requests.HTTPError as error:
            status = getattr(error.response, "status_code", None)
            raise UnavailableError(f"{url} answered with HTTP status {status}", status != 404) from error
        except requests.Timeout as error:
            raise UnavailableError(f"{url} was silent for {SILENCE_SECONDS:g} s", lasting=True) from error
        except requests.RequestException as error:
            raise UnavailableError(f"the connection to {url} failed", lasting=True) from error
