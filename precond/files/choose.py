"""Which of the things in a file the user means. Where that is not plain, the error lists them."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

import scipy.sparse as sp

from ..errors import FileFormatError, InputError
from .assemble import Array, Stored
from .limits import Reading

ALL = "all"
COLUMN_OPTION = "column=... (--column on the command line)"
DENSE_OPTION = "layout='dense' (--layout on the command line)"
TRIPLETS_OPTION = "layout='triplets' (--rhs-layout on the command line)"
EXPORT = "export it as Matrix Market, triplets, MATLAB .mat or .npz"
CHOICES: dict[str, tuple[object, ...]] = {
    "layout": ("dense", "triplets", "abaqus"),
    "mirror": (True, False),
    "decimal": (".", ","),
    "precision": ("single", "double"),
}

Columns = int | str | Sequence[int | str]


@dataclass(frozen=True)
class Model:
    """A matrix, and what its file holds beside it.

    Attributes
    ----------
    A : scipy.sparse.csr_array
        As from `read_matrix`.
    load : callable or None
        Reads the right-hand side that a Harwell-Boeing or PETSc file stores with the matrix.
    vectors : tuple of str
        The names of the file's other variables or members that may be right-hand sides.
    unknowns : numpy.ndarray or None
        The node and the direction of each row of an Abaqus matrix, of shape (n, 2).
    """

    A: sp.csr_array
    load: Callable[[], Array] | None = None
    vectors: tuple[str, ...] = ()
    unknowns: Array | None = None


@dataclass(frozen=True)
class Wanted:
    """A matrix or a vector, and the options of `read_matrix` or `read_vector`."""

    is_vector: bool
    name: str | None = None
    column: Columns | None = None
    decimal: str | None = None
    layout: str | None = None
    mirror: bool | None = None
    like: Model | None = None
    precision: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
        if isinstance(self.column, list | tuple) and not self.column:
            raise InputError("column is empty; list at least one")

    @property
    def columns(self) -> list[object]:
        if isinstance(self.column, str):
            return [part.strip() for part in self.column.split(",")]
        return list(self.column) if isinstance(self.column, Sequence) else [self.column]

    @property
    def noun(self) -> str:
        return "vector" if self.is_vector else "matrix"


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    load: Callable[[], Stored]


def listed(names: Collection[str]) -> str:
    first = ", ".join(repr(name[:80]) for name in list(names)[:12])
    return first + (f" and {len(names) - 12} more" if len(names) > 12 else "") or "nothing"


def choose_one(candidates: list[str], everything: Collection[str], wanted: Wanted) -> str:
    if wanted.name is not None:
        if wanted.name not in everything:
            raise FileFormatError(f"it has no {wanted.name!r}; it holds {listed(everything)}")
        return wanted.name
    if not candidates:
        raise FileFormatError(f"there is no {wanted.noun} in it; it holds {listed(everything)}")
    if len(candidates) > 1:
        flag = "--rhs-name" if wanted.is_vector else "--name"
        raise FileFormatError(
            f"it holds several candidates for the {wanted.noun}: {listed(candidates)}; choose one with "
            f"name=... ({flag} on the command line)"
        )
    return candidates[0]


def choose_variable(variables: dict[str, Variable], wanted: Wanted, reading: Reading) -> str:
    """The collection's Problem.A or Problem.b, or the one variable of the right shape."""
    long_axes = {name: sum(size > 1 for size in variable.shape) for name, variable in variables.items()}
    is_list = wanted.layout == "triplets"
    usable = [name for name, variable in variables.items() if len(variable.shape) <= 2 and all(variable.shape)]
    candidates = [name for name in usable if long_axes[name] == (1 if wanted.is_vector and not is_list else 2)]
    if not candidates and len(variables) == 1:
        candidates = usable
    if "Problem.A" in variables and all(name.startswith("Problem.") for name in candidates):
        candidates = [name for name in usable if name == ("Problem.b" if wanted.is_vector else "Problem.A")]
    chosen = choose_one(candidates, variables, wanted)
    size = math.prod(variables[chosen].shape[:1])
    fitting = [name for name in usable if long_axes[name] == 1 and math.prod(variables[name].shape) == size]
    collected = [name for name in usable if name == "Problem.b"]
    reading.vectors += collected if chosen == "Problem.A" else fitting
    return chosen


def choose_member(names: list[str], wanted: Wanted, reading: Reading) -> str:
    """The collection's NAME/NAME.mtx or NAME/NAME_b.mtx, or the one file that can be meant."""
    paths = {name: PurePosixPath(name) for name in names}
    stems = {name: path.name.removesuffix(".gz").rsplit(".", 1)[0] for name, path in paths.items()}
    vectors = [name for name in names if stems[name].endswith("_b")]
    main = [name for name in names if stems[name] == paths[name].parent.name]
    reading.vectors += vectors
    if wanted.is_vector:
        candidates = vectors or [name for name in names if name not in main or len(names) > 1]
    elif len(main) == 1 and all(stems[name].startswith(f"{stems[main[0]]}_") for name in {*names} - {*main}):
        candidates = main
    else:
        candidates = [name for name in names if not stems[name].endswith(("_b", "_x"))]
    return choose_one(candidates, names, wanted)
