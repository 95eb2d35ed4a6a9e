"""The methods that can be compared, by name."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import scipy.sparse as sp

import precond
from experiments.comparison.ilu import IncompleteLU
from experiments.comparison.kernels import Array
from experiments.comparison.pcg import pcg
from experiments.comparison.ranks import build
from precond.errors import InputError

PAPER_METHODS = ("None", "SM", "ILU(0)")
NEW_METHODS = ("Scaled", "Cholesky", "Adaptive", "Multilevel", "solve")
NAMES = ("None", "Jacobi", *PAPER_METHODS[1:], *NEW_METHODS)

Setup = Callable[[sp.csr_array], Any]
Solver = Callable[..., Any]


@dataclass(frozen=True)
class Method:
    """`setup(A)` gives M, and `solver(A, b, M, rtol=, maxiter=)` uses it. Without a set-up, M is None."""

    name: str
    setup: Setup | None
    solver: Solver = pcg
    built_in: bool = False


def select(
    names: Iterable[str],
    own: Mapping[str, Setup] | None = None,
    stop: str = "true",
    comm: Any = None,
    **sm_options: Any,
) -> list[Method]:
    """Look up built-in methods, in any case, and add the caller's own.

    Every preconditioner runs in the same CG, `pcg`, except SM under the paper's rule, `stop="split"`.
    `solve` brings its own CG and does its set-up on the way.
    """
    rules: dict[str, Solver] = {"true": pcg, "split": _split_cg}
    if stop not in rules:
        raise InputError(f"stop must be one of {', '.join(rules)}, not {stop!r}")
    setups: dict[str, Setup] = {
        "Jacobi": _jacobi,
        "SM": partial(build, comm=comm, **sm_options),
        "ILU(0)": IncompleteLU,
        "Scaled": partial(build, comm=comm, scale=True, drop_tol=0.02),
        "Cholesky": partial(build, comm=comm, method="cholesky"),
        "Adaptive": partial(build, comm=comm, method="cholesky", pattern="adaptive"),
        "Multilevel": lambda A: precond.MultilevelPreconditioner(A),
    }
    solvers: dict[str, Solver] = {"solve": _solve, "SM": rules[stop]}
    spellings = {name.lower(): name for name in NAMES} | {"ilu": "ILU(0)", "ilu0": "ILU(0)"}
    chosen = {}
    for given in [names] if isinstance(names, str) else names:
        name = spellings.get(str(given).lower())
        if name is None:
            raise InputError(f"there is no method {given!r}; choose from {', '.join(NAMES)}")
        chosen[name] = Method(name, setups.get(name), solvers.get(name, pcg), built_in=True)
    for name, setup in (own or {}).items():
        if name in NAMES:
            raise InputError(f"{name!r} is the name of a built-in method; give yours another")
        if not callable(setup) or hasattr(setup, "shape"):
            raise TypeError(f"{name!r} must be a function that takes A and gives the preconditioner")
        chosen[name] = Method(name, setup)
    if not chosen:
        raise InputError(f"name at least one method, from {', '.join(NAMES)}")
    return list(chosen.values())


def _jacobi(A: sp.csr_array) -> Callable[[Array], Array]:
    return (1 / A.diagonal()).__mul__


def _split_cg(A: sp.csr_array, b: Array, M: Any, **limits: Any) -> Any:
    return precond.split_cg(A, b, M=M, stop="split", **limits)


def _solve(A: sp.csr_array, b: Array, M: None, **limits: Any) -> Any:
    return precond.solve(A, b, **limits)
