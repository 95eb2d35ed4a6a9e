"""Loading the methods that a command line names as module:function or file.py:function."""

import os
import sys
from collections.abc import Iterable
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

from ...errors import InputError
from ..faults import describe, location
from ..methods import kind_of


def load_own_methods(references: Iterable[str]) -> dict[str, Any]:
    """Import each function. It goes by its own name or, where another method has that too, by its whole reference."""
    names = {reference: reference.rpartition(":")[2] for reference in references}
    return {
        reference if kind_of(name) or list(names.values()).count(name) > 1 else name: _load(reference)
        for reference, name in names.items()
    }


def _load(reference: str) -> Any:
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise InputError(f"a method of your own is module:function or file.py:function, not {reference!r}")
    try:
        return attrgetter(name)(_run_file(Path(source).expanduser()) if source.endswith(".py") else _import(source))
    except Exception as error:
        raise InputError(f"cannot load {reference}: {describe(error)}{location(error)}") from error


def _import(name: str) -> ModuleType:
    _search_first(os.getcwd())  # as `python -m` does, and an installed command does not
    return import_module(name)


def _run_file(file: Path) -> ModuleType:
    """Run a file as a module. That gets a name of its own, since one such as `random` may be taken."""
    _search_first(str(file.resolve().parent))
    name = f"_own_{file.stem}"
    spec = spec_from_file_location(name, file.resolve())
    assert spec is not None  # The suffix is .py.
    assert spec.loader is not None
    sys.modules[name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _search_first(folder: str) -> None:
    if folder not in sys.path:
        sys.path.insert(0, folder)
