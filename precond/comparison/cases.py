"""Loading the linear systems to compare, from names, files and arrays. A bad matrix is reported and skipped."""

import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from tqdm import tqdm

from ..errors import InputError, TooLargeError
from ..files import read_matrix, read_vector
from ..files.read import STANDARD_STREAM
from ..inputs import check_matrix
from ..kernels.comparison import Array
from .faults import describe
from .matrices import collection
from .matrices.collection import Entry
from .matrices.download import COLLECTION_URL, UnavailableError, mirror_url
from .matrices.standins import FINITE_ELEMENT_EXAMPLES, finite_element_example, trefethen

TREFETHEN = "JGD_Trefethen/Trefethen_2000"
_REMEDY = (
    f"allow downloads where {COLLECTION_URL} or a mirror (PRECOND_MIRROR) can be reached, "
    "or set PRECOND_MATRICES to a folder of GROUP/NAME.mtx.gz or GROUP/NAME.tar.gz"
)


@dataclass(frozen=True)
class Case:
    """A system A x = b. `entry` is set for a matrix of the collection, and B holds any rigid-body modes.

    `empty_rows` counts the rows that were all zero in the given matrix. In A, each has been given a diagonal entry.
    """

    name: str
    A: sp.csr_array
    b: Array
    entry: Entry | None = None
    stand_in: bool = False
    B: Array | None = None
    empty_rows: int = 0

    @property
    def label(self) -> str:
        return f"{self.name}†" if self.stand_in else self.name


@dataclass
class Selection:
    """What could be loaded, what could not be had (and why), and what was at fault."""

    cases: list[Case] = field(default_factory=list)
    missing: dict[Entry, str] = field(default_factory=dict)
    errors: dict[str, InputError] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """Of every matrix, loaded or not."""
        return [*(case.name for case in self.cases), *(entry.name for entry in self.missing), *self.errors]

    def complaints(self) -> list[str]:
        """One line for each matrix that was at fault."""
        return [f"{name}: {error}" for name, error in self.errors.items()]

    def require_cases(self) -> None:
        """Raise the errors if they leave nothing to run."""
        if not self.cases:
            first = next(iter(self.errors.values()))
            raise type(first)("; ".join(self.complaints()))

    def notice(self) -> str:
        """Say what is missing and how to get it; empty if nothing is."""
        if not self.missing:
            return ""
        causes = Counter(self.missing.values())
        cause = next(iter(causes)) + (f", and {len(causes) - 1} more such" if len(causes) > 1 else "")
        return (
            f"Missing ({cause}): {', '.join(entry.name for entry in self.missing)}. "
            f"To get them, {_REMEDY}. Trefethen_2000 and, if pyamg is installed, some of its examples stand in."
        )


def make_case(
    name: str, A: Any, b: Any = None, entry: Entry | None = None, stand_in: bool = False, B: Any = None
) -> Case:
    """Check A as the library does, and b and the modes B against it. By default b is all ones."""
    checked = check_matrix(A)
    A, n = checked.csr, checked.n
    b = np.ones(n) if b is None else np.asarray(b)
    if b.shape not in ((n,), (n, 1)):
        raise InputError(f"the right-hand side has shape {b.shape}; give one column of {n} values")
    if not np.isfinite(b).all():
        raise InputError(f"the right-hand side is not finite at entry {np.flatnonzero(~np.isfinite(b))[0]}")
    dtype = np.result_type(A.dtype, b.dtype, np.float64)
    if B is not None:
        B = B.toarray() if sp.issparse(B) else np.asarray(B)
        if B.ndim not in (1, 2) or len(B) != n or not B.size:
            raise InputError(f"the modes have shape {B.shape}; give a column of {n} values for each")
        if not (np.isfinite(B).all() and B.any(axis=0).all()):
            raise InputError("a mode is zero or not finite")
        dtype = np.result_type(dtype, B.dtype)
        B = B.reshape(n, -1).astype(dtype)
    return Case(name, A.astype(dtype), b.reshape(n).astype(dtype), entry, stand_in, B, len(checked.empty_rows))


def file_names(paths: Iterable[str | Path], taken: Collection[str] = ()) -> dict[str, Path]:
    """Name each file by its stem, or by its whole path where stems repeat or are `taken`."""
    files = list(map(Path, paths))
    suffixes = r"(?<=.)(\.(mtx|mm|mat|npz|rb|hb|rsa|tar|tgz))?(\.gz|\.bz2)?$"
    stems = [re.sub(suffixes, "", file.name, count=1, flags=re.IGNORECASE) for file in files]
    named: dict[str, Path] = {}
    for file, stem in zip(files, stems, strict=True):
        name = stem if stem and stems.count(stem) == 1 and stem not in taken else str(file)
        while name in named or name in taken:
            name += "'"
        named[name] = file
    return named


def named_sources(arguments: Iterable[str]) -> dict[str, Entry | Path]:
    """Name the files and the listed matrices of a command line, in its order. A file wins over a listed name."""
    sources: list[Entry | Path] = []
    for argument in arguments:
        is_file = os.path.exists(argument) and not os.path.isdir(argument)
        listed = [] if is_file else collection.matching(argument)
        sources += [entry for entry in listed if entry not in sources] if listed else [Path(argument)]
    taken = {source.name for source in sources if isinstance(source, Entry)}
    names = iter(file_names((source for source in sources if isinstance(source, Path)), taken))
    return {source.name if isinstance(source, Entry) else next(names): source for source in sources}


def gather(
    matrices: Any,
    rhs: Any = None,
    *,
    modes: Any = None,
    folder: str | Path | None = None,
    offline: bool = False,
    mirror: str | None = None,
    progress: bool = False,
    mirror_triangle: bool | None = None,
    stand_ins: bool = True,
    **reading: Any,
) -> Selection:
    """Load and check matrices.

    Parameters
    ----------
    matrices : iterable
        Each item is a set ("paper", "large", "small"), a listed matrix ("bcsstk08"), a file, or a dict
        from a name to a file or a matrix.
    rhs, modes : optional
        The right-hand side, by default all ones, and the rigid-body modes. Each is an array or a file for all
        matrices, or a dict from some matrices' names to one.
    folder, offline, mirror
        As for `collection.load`.
    stand_ins : bool
        If listed matrices cannot be had, let others join the selection. Otherwise that is an error of each.
    mirror_triangle, **reading
        For `precond.read_matrix`; the first is its `mirror`.
    """
    sources = _resolve([matrices] if isinstance(matrices, str | Path | Mapping) else matrices)
    limits = {key: value for key, value in reading.items() if key.startswith("max_")}
    rhs = _for_each(sources, rhs, "is a right-hand side", partial(read_vector, **limits))
    modes = _for_each(sources, modes, "are modes", partial(read_vector, column="all", **limits))
    if any(isinstance(source, Entry) for source in sources.values()):
        folder, mirror = collection.matrix_folder(folder), None if offline else mirror_url(mirror)
    selection, outage = Selection(), "downloads are off" if offline else ""
    for name, source in tqdm(sources.items(), "loading", unit="matrix", leave=False, disable=not progress):
        entry = source if isinstance(source, Entry) else None
        try:
            if entry is not None:
                source = collection.load(entry, folder, bool(outage), mirror)
            elif isinstance(source, str | Path):
                source = read_matrix(Path(source).expanduser(), mirror=mirror_triangle, **reading)
            selection.cases.append(make_case(name, source, rhs.get(name), entry, B=modes.get(name)))
        except UnavailableError as error:
            cause = outage or str(error)
            outage = cause if error.lasting else outage  # Wait for one time-out, not one for each matrix.
            if str(entry) == TREFETHEN:
                selection.cases.append(make_case(name, trefethen(2000), rhs.get(name), entry, B=modes.get(name)))
            elif stand_ins:
                selection.missing[sources[name]] = cause
            else:
                selection.errors[name] = InputError(f"it is missing ({cause}). To get it, {_REMEDY}")
        except (ValueError, TypeError, OSError, MemoryError) as error:
            kind = TooLargeError if isinstance(error, MemoryError) else InputError
            hint = mistyped_name(source) if isinstance(error, FileNotFoundError) else ""
            selection.errors[name] = kind(f"{describe(error)}, and {hint}" if hint else describe(error))
    if selection.missing:
        selection.cases += [case for case in _stand_ins() if case.name not in sources]
    return selection


def mistyped_name(source: Any) -> str:
    """If a path without a suffix is neither a file nor a listed matrix, say so and suggest one. Else say nothing."""
    if isinstance(source, Path) and not source.suffix and not source.exists() and str(source) != STANDARD_STREAM:
        try:
            collection.find(str(source))
        except InputError as unlisted:
            return str(unlisted)
    return ""


def _for_each(names: Iterable[str], given: Any, what: str, read: Callable[[Path], Array]) -> dict[str, Any]:
    def load(source: Any) -> Any:
        try:
            return read(Path(source).expanduser()) if isinstance(source, str | os.PathLike) else source
        except OSError as error:
            raise InputError(describe(error)) from error

    if not isinstance(given, Mapping):
        return dict.fromkeys(names, load(given))
    if unknown := set(given) - set(names):
        raise InputError(f"there {what} for {min(unknown)!r}, but no matrix of that name")
    return {name: load(source) for name, source in given.items()}


def _resolve(items: Iterable[Any]) -> dict[str, Any]:
    pairs: list[tuple[str, Any]] = []
    files = []
    for item in items:
        if isinstance(item, Mapping):
            pairs += [(name if isinstance(name, str) else str(name), source) for name, source in item.items()]
        elif not isinstance(item, str | Path | Entry):
            raise TypeError(f'give a matrix a name, as in {{"mine": A}}; got a bare {type(item).__name__}')
        elif isinstance(item, Path) or (isinstance(item, str) and ("." in item or os.path.isfile(item))):
            files.append(item)
        else:
            pairs += [(entry.name, entry) for entry in collection.expand([str(item)])]
    sources: dict[str, Any] = {}
    for name, source in [*pairs, *file_names(files).items()]:
        if sources.setdefault(name, source) is not source:
            raise InputError(f'two matrices are called {name!r}; rename one, as in {{"other name": file}}')
    if not sources:
        raise InputError("name at least one matrix")
    return sources


def _stand_ins() -> list[Case]:
    entry = collection.find(TREFETHEN)
    examples = (
        make_case(name.removeprefix("local_disc_"), finite_element_example(name), stand_in=True)
        for name in (FINITE_ELEMENT_EXAMPLES if find_spec("pyamg") else ())
    )
    return [make_case(entry.name, trefethen(entry.n), entry=entry), *examples]
