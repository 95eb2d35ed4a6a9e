"""precond-table and precond-compare. They use the `experiments` beside this package, whatever else has that name."""

import sys
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType


def _run(command: str) -> int:
    sys.modules["experiments"] = package = ModuleType("experiments")
    package.__path__ = [str(Path(__file__).parents[1] / "experiments")]
    return import_module(f"experiments.{command}").main()


table, compare = partial(_run, "suitesparse_table"), partial(_run, "compare")
