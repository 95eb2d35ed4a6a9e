"""SciPy's own solvers, even in a program that has put ours in their place in `scipy.sparse.linalg`."""

from importlib import import_module
from typing import Any

from scipy.sparse import linalg


def _original(home: str, name: str) -> Any:
    """From the private module that defines it. Should that move, the public name serves."""
    try:
        return getattr(import_module(f"scipy.sparse.linalg.{home}"), name)
    except (ImportError, AttributeError):
        return getattr(linalg, name)


cg = _original("_isolve.iterative", "cg")
splu = _original("_dsolve.linsolve", "splu")
spilu = _original("_dsolve.linsolve", "spilu")
