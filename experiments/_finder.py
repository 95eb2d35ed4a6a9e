"""Sharing the name `experiments` with a user's own folder, whose modules come first, and serving released paths.

It imports nothing of precond, so that the user's modules do not wait for SciPy.
"""

import sys
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

PACKAGE, HERE = "experiments", Path(__file__).parent


class _Finder(Loader):
    def __init__(self, theirs: list[str], aliases: dict[str, str]) -> None:
        self.theirs = theirs
        self.aliases = {f"{PACKAGE}.{old}": new for old, new in aliases.items()}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, *parts = name.split(".")
        if package != PACKAGE or not parts:
            return None
        places = [Path(folder, *parts) for folder in self.theirs]
        spec = PathFinder.find_spec(name, [str(place.parent) for place in places])
        # Python prefers any module to a folder without __init__.py. One that holds code must win too.
        if spec and (spec.origin or any(file for place in places for file in place.rglob("*.py"))):
            if spec.submodule_search_locations is not None:
                spec.submodule_search_locations = _folders(*places, HERE.joinpath(*parts))
            return spec
        if name in self.aliases:
            return ModuleSpec(name, self)
        if any(old.startswith(f"{name}.") for old in self.aliases) and not HERE.joinpath(*parts).is_dir():
            return ModuleSpec(name, None, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self.aliases[module.__name__])


def _folders(*paths: Path) -> list[str]:
    return [str(path) for path in paths if path.is_dir()]


def install(aliases: dict[str, str]) -> None:
    """Join the folders that this package hides to its path, and let each key of `aliases` import its value."""
    entries = [entry for entry in sys.path if not Path(entry, PACKAGE, "suitesparse_table.py").is_file()]
    theirs = _folders(*(Path(entry, PACKAGE).absolute() for entry in entries))
    sys.meta_path.insert(0, _Finder(theirs, aliases))
    sys.modules[PACKAGE].__path__ = folders = [*theirs, str(HERE)]
    hidden = PathFinder.find_spec(PACKAGE, entries)
    if hidden and hidden.origin and hidden.loader:  # It has code of its own, and is later on sys.path.
        hidden.submodule_search_locations = folders
        sys.modules[PACKAGE] = module_from_spec(hidden)
        hidden.loader.exec_module(sys.modules[PACKAGE])
