"""Downloads that end: bounded in silence, in total time and in size."""

import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any
from urllib.parse import urlsplit

import pooch

from ...errors import InputError

COLLECTION_URL = "https://sparse.tamu.edu"
SILENCE_SECONDS = 15.0
TOTAL_SECONDS = 600.0
_CERTIFICATES = "check the certificates that REQUESTS_CA_BUNDLE or CURL_CA_BUNDLE names, if either is set"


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


def _drop_redirects_body(response: Any, **_: Any) -> None:
    if response.is_redirect:  # requests would read all of it into memory
        response.close()


def _body(url: str, max_bytes: int) -> Iterator[bytes]:
    import requests  # slow to import

    try:
        hooks = {"response": _drop_redirects_body}
        with requests.get(url, stream=True, timeout=SILENCE_SECONDS, hooks=hooks) as response:
            response.raise_for_status()
            response.raw.enforce_content_length = True  # urllib3 1.x would take a broken connection for the end.
            left = max_bytes
            for chunk in response.iter_content(1 << 14):
                if (left := left - len(chunk)) < 0:
                    break
                yield chunk
    except requests.HTTPError as error:
        status = getattr(error.response, "status_code", None)
        raise UnavailableError(f"{url} answered with HTTP status {status}", status != 404) from error
    except requests.Timeout as error:
        raise UnavailableError(f"{url} was silent for {SILENCE_SECONDS:g} s", lasting=True) from error
    except (ValueError, requests.TooManyRedirects) as error:
        raise UnavailableError(f"{url} gave a malformed answer or redirect ({error})", lasting=True) from error
    except requests.exceptions.SSLError as error:
        raise UnavailableError(f"the secure connection to {url} failed; {_CERTIFICATES}", lasting=True) from error
    except requests.RequestException as error:
        raise UnavailableError(f"the connection to {url} failed", lasting=True) from error
    except OSError as error:  # The only files that requests opens are certificates.
        raise UnavailableError(f"{url} cannot be verified ({error}); {_CERTIFICATES}", lasting=True) from error
    if left < 0:
        raise UnavailableError(f"{url} is over {max_bytes} bytes, too large to be this matrix")


def download(url: str, path: Path, max_bytes: int) -> None:
    """Write the body of `url` to `path`, or raise `UnavailableError` with the cause in a line.

    A socket's timeout starts anew with each byte, so the transfer has a thread that is abandoned at the deadline.
    """
    deadline, ended = time.monotonic() + TOTAL_SECONDS, threading.Event()
    arrivals: SimpleQueue[bytes | BaseException | None] = SimpleQueue()

    def receive() -> None:
        try:
            for chunk in _body(url, max_bytes):
                if ended.is_set():
                    return
                arrivals.put(chunk)
            arrivals.put(None)
        except BaseException as error:
            arrivals.put(error)

    with path.open("wb") as stream:
        threading.Thread(target=receive, daemon=True).start()
        try:
            while (arrival := arrivals.get(timeout=max(deadline - time.monotonic(), 0))) is not None:
                if isinstance(arrival, BaseException):
                    raise arrival
                stream.write(arrival)
        except Empty:
            raise UnavailableError(f"{url} took over {TOTAL_SECONDS:g} s", lasting=True) from None
        finally:
            ended.set()
