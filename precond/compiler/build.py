"""Building a library. Each product is cached under a hash of what it was made from, so only changes cost time."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from ..kernels.library import KernelError, cache_folder
from ..system import allowed_cores
from . import backend, fingerprint
from .link import link
from .targets import Target


class _Job(NamedTuple):
    name: str  # of a signature
    bitcode: Path
    objects: list[Path]  # one for each variant


def _plan(name: str, target: Target, bounds: bool) -> _Job:
    key, folder = fingerprint.of_signature(name, bounds), cache_folder()
    first = next(iter(target.variants.values()))
    machines = ((target.triple, first, processor) for processor in target.variants.values())
    symbols = (f"k{fingerprint.digest(key, machine, fingerprint.of_compiler('backend'))}" for machine in machines)
    return _Job(name, folder / "bitcode" / f"{key}.bc", [folder / "objects" / f"{symbol}.o" for symbol in symbols])


def _store(path: Path, content: bytes) -> None:
    """Whole or not at all, since other builds may be reading."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial_file = path.with_suffix(f".{os.urandom(8).hex()}")
    partial_file.write_bytes(content)
    os.replace(partial_file, path)


def _configure_numba(bounds: bool) -> None:
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    os.environ.update(NUMBA_BOUNDSCHECK=str(int(bounds)), NUMBA_CPU_NAME="generic", NUMBA_DISABLE_INTEL_SVML="1")
    # backend.py optimises for each processor. Numba must not do so first, or all would get the generic one's vectors.
    os.environ.update(NUMBA_OPT="0", NUMBA_LOOP_VECTORIZE="0")


def _compile(target: Target, jobs: list[_Job]) -> None:
    for job in jobs:
        try:
            if not job.bitcode.exists():
                from .frontend import bitcode  # Numba reads its settings when it is imported.

                _store(job.bitcode, bitcode(job.name))
            if not all(path.exists() for path in job.objects):
                processors = list(target.variants.values())
                code = backend.simplify(job.bitcode.read_bytes(), target.triple, processors[0])
                for processor, path in zip(processors, job.objects, strict=True):
                    _store(path, backend.emit(code, target.triple, processor, path.stem))
        except Exception as error:  # Numba's errors do not all survive pickling.
            raise KernelError(f"{job.name} does not compile: {error}") from None


def build(library: Path, target: Target, *, bounds: bool = False, portable: bool = False) -> None:
    if bounds:  # What is indexed does not depend on the variant.
        target = target._replace(variants=dict([next(iter(target.variants.items()))]))
    jobs = [_plan(name, target, bounds) for name in fingerprint.signatures()]
    # A module's kernels share steps, which one process compiles only once.
    by_module: dict[str, list[_Job]] = {}
    for job in jobs:
        if not all(path.exists() for path in job.objects):
            by_module.setdefault(fingerprint.signatures()[job.name][0].function.__module__, []).append(job)
    print(f"precond: compiling {sum(map(len, by_module.values()))} of {len(jobs)} kernel signatures", file=sys.stderr)
    if by_module:
        workers = min(len(allowed_cores()), len(by_module), 8)
        with ProcessPoolExecutor(workers, get_context("spawn"), _configure_numba, (bounds,)) as pool:
            for done in as_completed(pool.submit(_compile, target, some) for some in by_module.values()):
                if error := done.exception():
                    pool.shutdown(cancel_futures=True)
                    raise error
    link({job.name: job.objects for job in jobs}, target, portable, library)
