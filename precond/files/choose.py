"""Which of the things in a file the user means. Where that is not plain, the error lists them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import PurePosixPath

from ..errors import FileFormatError
from .assemble import Stored


@dataclass(frozen=True)
class Wanted:
    """A matrix or a vector, and its name within the file if the user gave one."""

    is_vector: bool
    name: str | None = None
    column: int | str | None = None
    decimal: str | None = None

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


def _only(candidates: list[str], everything: Collection[str], wanted: Wanted) -> str:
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


def choose_variable(variables: dict[str, Variable], wanted: Wanted) -> str:
    """The collection's Problem.A or Problem.b, or the one variable of the right shape."""
    long_axes = {name: sum(size > 1 for size in variable.shape) for name, variable in variables.items()}
    usable = [name for name, variable in variables.items() if len(variable.shape) <= 2 and all(variable.shape)]
    candidates = [name for name in usable if long_axes[name] == (1 if wanted.is_vector else 2)]
    if not candidates and len(variables) == 1:
        candidates = usable
    if "Problem.A" in variables and all(name.startswith("Problem.") for name in candidates):
        candidates = [name for name in usable if name == ("Problem.b" if wanted.is_vector else "Problem.A")]
    return _only(candidates, variables, wanted)


def choose_member(names: list[str], wanted: Wanted) -> str:
    """The collection's NAME/NAME.mtx or NAME/NAME_b.mtx, or the one file that can be meant."""
    paths = {name: PurePosixPath(name) for name in names}
    stems = {name: path.name.removesuffix(".gz").rsplit(".", 1)[0] for name, path in paths.items()}
    vectors = [name for name in names if stems[name].endswith("_b")]
    main = [name for name in names if stems[name] == paths[name].parent.name]
    if wanted.is_vector:
        candidates = vectors or [name for name in names if name not in main or len(names) > 1]
    elif len(main) == 1 and all(stems[name].startswith(f"{stems[main[0]]}_") for name in {*names} - {*main}):
        candidates = main
    else:
        candidates = [name for name in names if not stems[name].endswith(("_b", "_x"))]
    return _only(candidates, names, wanted)
