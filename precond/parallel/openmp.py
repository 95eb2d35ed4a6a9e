"""What a job's settings for OpenMP mean for our own threads."""

import os
from ctypes import c_int
from functools import cache

from ..system import allowed_cores

_BINDING_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")


def thread_limit() -> int | None:
    """As joblib, dask and job scripts give it to their workers. In a list, the first number is the outer level's."""
    first = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(first) or None if first.isdecimal() else None


def cores_before_binding() -> frozenset[int] | None:
    """The job's cores, if an OpenMP library has pinned this thread to some of them."""
    if not any(map(os.environ.get, _BINDING_VARIABLES)):
        return None
    return _all_places(frozenset(allowed_cores()))


@cache
def _all_places(pinned: frozenset[int]) -> frozenset[int] | None:
    """A library divides the cores that it found into places, so they keep within a launcher's binding."""
    from threadpoolctl import ThreadpoolController

    cores: set[int] = set()
    for library in ThreadpoolController().select(user_api="openmp").lib_controllers:
        runtime, places = library.dynlib, []
        for place in range(runtime.omp_get_num_places() if hasattr(runtime, "omp_get_num_places") else 0):
            runtime.omp_get_place_proc_ids(place, members := (c_int * runtime.omp_get_place_num_procs(place))())
            places.append(set(members))
        if pinned in places:
            cores.update(*places)
    return frozenset(cores) if cores > pinned else None
