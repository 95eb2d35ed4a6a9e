"""The methods that can be compared, by name."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import scipy.sparse as sp

from ..errors import InputError
from ..kernels.comparison import Array
from ..operators.multilevel import MultilevelPreconditioner
from ..solver import make_preconditioner, solve, split_cg
from . import peers
from .cases import Case
from .ilu import IncompleteLU
from .pcg import pcg
from .ranks import build

PAPER_METHODS = ("None", "SM", "ILU(0)")
NEW_METHODS = ("Scaled", "Cholesky", "Adaptive", "Multilevel", "solve")
PEERS = ("IC(0)", "AMG", "Direct")
NAMES = (
    "None",
    "Jacobi",
    "ILU(0)",
    *PEERS,
    "SM",
    "Scaled",
    "Cholesky",
    "Adaptive",
    "Multilevel",
    "make_preconditioner",
    "solve",
)
ON_RANKS = ("SM", "Scaled", "Cholesky", "Adaptive")  # Their K can be computed by several ranks.

# A method has one name in tables, figures and commands. These three are stored under a shorter key.
LABELS = {"Scaled": "Scaled SM", "Cholesky": "FSAI", "Adaptive": "Adaptive FSAI"}
# Labels of earlier releases. A method that is asked for by one keeps it as its key in `runs`, the CSV and the JSON.
_FORMER_LABELS = {"Multilevel": "AMG-FSAI", "solve": "Auto PCG"}
# Further spellings that are accepted as input.
_ABBREVIATIONS = {"ilu": "ILU(0)", "ic": "IC(0)", "afsai": "Adaptive", "auto": "solve", "submatrix": "SM"}

MEANINGS = {
    "SM": "the submatrix method",
    "Scaled": "the submatrix method on the unit-diagonal matrix, with small entries dropped",
    "Cholesky": "the factorised sparse approximate inverse on the lower triangle of A's pattern",
    "Adaptive": "the factorised sparse approximate inverse on a pattern that each column grows",
    "Multilevel": "one cycle of precond's algebraic multigrid, which chooses how to coarsen and to smooth each level",
    "AMG": "one cycle of pyamg's smoothed aggregation",
    "Direct": "a sparse factorisation, refined by CG",
    "make_preconditioner": "precond's choice of a preconditioner for one solve. Its set-up time includes the choosing",
    "solve": (
        'precond.solve with method="iterative". It chooses a preconditioner as it runs its own CG, '
        "so its solve time includes the set-up"
    ),
}
CHOICES = ", ".join(LABELS.get(name, name) for name in NAMES)

Setup = Callable[[sp.csr_array], Any]
Solver = Callable[..., Any]


@dataclass(frozen=True)
class Method:
    """`setup(A)` gives M, and `solver(A, b, M, rtol=, maxiter=)` uses it. Without a set-up, M is `given`.

    `name` is as the caller spelt it, and `kind` is a built-in method's entry in NAMES.
    """

    name: str
    setup: Setup | None
    solver: Solver = pcg
    built_in: bool = False
    kind: str = ""
    given: Any = None

    def preparation(self, case: Case) -> Callable[[], Any]:
        """A function that gives M for a copy of the matrix, since some packages sort or scale it in place."""
        if self.setup is None:
            return lambda: self.given
        return partial(self.setup, case.A.copy(), **modes_for(self.setup, case))

    def takes_modes(self, case: Case) -> bool:
        """Tell whether the case has modes, and this method is given them."""
        return bool(modes_for(self.solver if self.setup is None else self.setup, case))


def modes_for(function: Callable[..., Any], case: Case) -> dict[str, Array]:
    """The keyword B, if the case has modes and the function takes them."""
    try:
        return {"B": case.B.copy()} if case.B is not None and "B" in inspect.signature(function).parameters else {}
    except ValueError:  # Compiled functions may have no signature.
        return {}


def _plain(name: object) -> str:
    return "".join(filter(str.isalnum, str(name))).lower()


def kind_of(spelling: object) -> str | None:
    """The entry in NAMES for a name or label, whatever its case and punctuation."""
    spellings = {_plain(text): name for name in NAMES for text in (name, _long_name(name))}
    return (spellings | _ABBREVIATIONS).get(_plain(spelling))


def _long_name(kind: str) -> str:
    return (LABELS | _FORMER_LABELS).get(kind, kind)


def available(name: str) -> bool:
    """Tell whether a built-in method can run here. Only AMG may not, as pyamg has no wheel for some platforms."""
    return name != "AMG" or find_spec("pyamg") is not None


def split_names(text: str) -> list[str]:
    """The methods in a list that commas or spaces divide. A label or a file's name may have spaces in it."""

    def is_whole(piece: str) -> bool:
        return bool(kind_of(piece)) or os.path.isfile(piece.rpartition(":")[0])

    pieces = [piece.strip() for piece in text.split(",")]
    return [name for piece in pieces for name in ([piece] if is_whole(piece) else piece.split())]


def select(
    names: Iterable[str],
    own: Mapping[str, Any] | None = None,
    stop: str = "true",
    comm: Any = None,
    threads: int = 1,
    **sm_options: Any,
) -> list[Method]:
    """Look up built-in methods, and add the caller's own.

    Every preconditioner runs in the same CG, `pcg`, except SM under the paper's rule, `stop="split"`.
    `solve` brings its own CG and does its set-up on the way.
    """
    rules: dict[str, Solver] = {"true": pcg, "split": _split_cg}
    if stop not in rules:
        raise InputError(f"stop must be one of {', '.join(rules)}, not {stop!r}")
    factor = partial(build, comm=comm, workers=threads)
    setups: dict[str, Setup] = {
        "Jacobi": _Jacobi,
        "ILU(0)": IncompleteLU,
        "IC(0)": peers.IncompleteCholesky,
        "AMG": peers.smoothed_aggregation,
        "Direct": partial(peers.direct, threads=threads),
        "SM": partial(factor, **sm_options),
        "Scaled": partial(factor, scale=True, drop_tol=0.02),
        "Cholesky": partial(factor, method="fsai"),
        "Adaptive": partial(factor, method="fsai", pattern="adaptive"),
        "Multilevel": partial(MultilevelPreconditioner, workers=threads),
        "make_preconditioner": partial(make_preconditioner, workers=threads),
    }
    solvers: dict[str, Solver] = {"solve": partial(_solve, workers=threads), "SM": rules[stop]}
    built_in: dict[str, Method] = {}
    for given in [names] if isinstance(names, str) else names:
        if (kind := kind_of(given)) is None:
            raise InputError(f"there is no method {given!r}; choose from {CHOICES}")
        if not available(kind):
            raise InputError("AMG needs pyamg, which is not installed; run pip install pyamg")
        name = kind if _plain(given) == _plain(kind) else _long_name(kind)
        built_in.setdefault(kind, Method(name, setups.get(kind), solvers.get(kind, pcg), True, kind))
    chosen = list(built_in.values())
    # Names that programs could give their own methods before these were built in stay free while they are unused.
    taken = {*NAMES} - {*PEERS, "make_preconditioner"} | {method.name for method in chosen}
    for name, setup in (own or {}).items():
        if name in taken:
            raise InputError(f"{name!r} is the name of a built-in method; give yours another")
        chosen.append(_own(name, setup))
    if not chosen:
        raise InputError(f"name at least one method, from {CHOICES}")
    return chosen


def _own(name: str, setup: Any) -> Method:
    if isinstance(setup, type) or (callable(setup) and not hasattr(setup, "shape") and not hasattr(setup, "solve")):
        return Method(name, setup)
    if callable(getattr(setup, "solve", None)):
        return Method(name, None, given=setup)
    raise TypeError(f"{name!r} must be a function that takes A and gives the preconditioner, or an object with solve")


class _Jacobi:
    def __init__(self, A: sp.csr_array) -> None:
        self.inverse_diagonal = 1 / A.diagonal()

    def __call__(self, r: Array) -> Array:
        return self.inverse_diagonal * r


def _split_cg(A: sp.csr_array, b: Array, M: Any, **options: Any) -> Any:
    return split_cg(A, b, M=M, stop="split", **options)


def _solve(A: sp.csr_array, b: Array, M: None, B: Array | None = None, **options: Any) -> Any:
    return solve(A, b, B=B, method="iterative", **options)
