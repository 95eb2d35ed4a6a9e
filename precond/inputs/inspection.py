"""The passes over a large matrix's rows with which every call begins. They run on threads."""

import os
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..kernels import structure
from ..kernels.layout import Pattern
from ..parallel.threads import Result, run_tasks, serially
from ..system import pages
from .arguments import check_workers
from .sparse import band_edges, compressed

_BAND = 1 << 16  # entries for one task: several times as long as it takes to hand one out
_MOST_BANDS = 64
_LARGE = 4 * _BAND  # entries: fewer stay in the cache, where one thread looks up their mirror images as fast


def in_bands(run: Callable[[int, int], Result], A: sp.csr_array, workers: int | None) -> list[Result]:
    """The results of run(first, stop) on ranges that cover A's rows, and that do not depend on the threads."""
    entries, n = len(A.data), A.shape[0]
    if entries < _LARGE:
        return [run(0, n)]
    edges = band_edges(A.indptr, min(entries // _BAND, _MOST_BANDS))
    return run_tasks(lambda: lambda band: run(*band), list(pairwise(edges)), check_workers(workers))


def random_key() -> int:
    """A random key for the fingerprints of `structure.survey_rows`, so that no fixed matrix defeats them."""
    return int.from_bytes(os.urandom(8), signed=True)


class Survey(NamedTuple):
    """What is known of a clean matrix after one pass."""

    diagonal: np.ndarray
    total: float  # the real part of the sum of all entries


def survey(A: sp.csr_array, upper: np.ndarray, workers: int | None) -> Survey | None:
    """None, unless `structure.inspect` would find A clean. Fills in `upper` as that does.

    To look up each entry's mirror image would cost a cache miss apiece, so the two triangles are compared by their
    fingerprints. A single wrong value always shows, and any other asymmetry but for a chance of about 2⁻⁶⁴.
    """
    diagonal, key = np.empty(len(upper)), random_key()

    def run(first: int, stop: int) -> tuple[bool, int, float]:
        is_tidy, own = structure.survey_rows(Pattern(A.indptr, A.indices), A.data, 0, key, upper, diagonal, first, stop)
        with np.errstate(all="ignore"):
            return is_tidy, own, A.data.real[A.indptr[first] : A.indptr[stop]].sum() if is_tidy else 0.0

    are_tidy, fingerprints, totals = zip(*in_bands(run, A, workers), strict=True)
    is_clean = all(are_tidy) and sum(fingerprints) % 2**64 == 0 and diagonal.min() > 0
    return Survey(diagonal, float(np.sum(totals))) if is_clean else None


def inspect(A: sp.csr_array, upper: np.ndarray, workers: int | None) -> tuple[int, Survey | None]:
    """The finding of `structure.inspect`, which fills in `upper`, and the survey if A is large and clean."""
    if len(A.data) >= _LARGE and (found := survey(A, upper, workers)):
        return structure.CLEAN, found
    return serially(len(A.data), lambda: structure.inspect(A.indptr, A.indices, A.data, upper)), None


def tidied(A: sp.csr_array, workers: int | None) -> sp.csr_array:
    """A copy with sorted rows and no duplicates. Zeros stay."""
    entries = (pages.empty(len(part), part.dtype) for part in (A.indices, A.data))
    copy = compressed(sp.csr_array, A.shape, A.indptr.copy(), *entries)

    def sort(first: int, stop: int) -> bool:
        own = slice(A.indptr[first], A.indptr[stop])
        copy.indices[own], copy.data[own] = A.indices[own], A.data[own]
        arrays = A.indptr[first : stop + 1] - own.start, copy.indices[own], copy.data[own]
        band = compressed(sp.csr_array, (stop - first, A.shape[1]), *arrays)
        band.sort_indices()  # in place, and without the GIL
        return bool(band.has_canonical_format)

    if not all(in_bands(sort, A, workers)):
        copy.sum_duplicates()
    return copy
