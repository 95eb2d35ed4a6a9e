"""Numba's cache of compiled kernels, made so that a fault in it costs a compilation and nothing else."""

import pickle
import sys
import zlib
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.serialize import dumps

# A module's constants are frozen into its kernels, and NumPy 1 gives them other types than NumPy 2.
_SUFFIX = ".numpy1" if np.__version__.startswith("1.") else ""


@cache
def _announce(kept: bool) -> None:
    """Compiling takes some seconds, which on a terminal would look like a hang."""
    outlook = "later runs reuse them" if kept else "set NUMBA_CACHE_DIR to a writable folder to keep them"
    with suppress(AttributeError, OSError, ValueError):  # no standard error, or a closed one
        if sys.stderr.isatty():
            print(f"\rprecond: compiling kernels for this machine; {outlook}", file=sys.stderr, flush=True)


class _CheckedFiles(IndexDataCacheFile):
    """Each data file holds its own key and a checksum.

    Numba writes the index first. After a failed write, or two at once, it can point at another signature's code.
    """

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # Unpickling damaged bytes can raise anything.
            return {}

    def save(self, key: Any, data: Any) -> None:
        payload = dumps((key, data))
        super().save(key, (zlib.crc32(payload), payload))

    def load(self, key: Any) -> Any:
        checksum, payload = super().load(key) or (None, b"")
        if checksum != zlib.crc32(payload):
            return None
        stored_key, data = pickle.loads(payload)
        return data if stored_key == key else None


class _ForgivingCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base + _SUFFIX, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            if (compiled := super().load_overload(sig, target_context)) is not None:
                return compiled
        return _announce(True)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce(False)


def cache_for(function: Any) -> Any:
    try:
        return _ForgivingCache(function)
    except Exception:  # Usually no folder is writable. Compile in each process.
        return _NoCache()
