"""The page on comparing has every option, and the README's claim on the table is the one that `--check` tests."""

import inspect
import json
import re
from dataclasses import fields

import precond
from precond.comparison.commands import compare, notebook
from precond.comparison.gallery import FIGURES
from precond.comparison.methods import CHOICES
from precond.comparison.published import TOLERANCES
from precond.comparison.results import Protocol
from tests.support import ROOT

PAGE = (ROOT / "docs/notebook.md").read_text(encoding="utf-8")


def test_the_page_has_every_option():
    drawings = [getattr(precond.plots, name) for name in precond.plots.__all__ if not name.startswith(("save", "show"))]
    functions = precond.compare, precond.Comparison.save, *drawings
    options = {name for function in functions for name in inspect.signature(function).parameters}
    options |= {field.name for field in fields(Protocol)} | {*FIGURES} | {each.__name__ for each in drawings}
    for command in compare, notebook:
        options |= {flag for flag in command.parser()._option_string_actions if flag.startswith("--")}
    cells = json.loads(notebook.NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    options |= set(re.findall(r"^([A-Z_]+) =", "".join("".join(cell["source"]) for cell in cells), re.MULTILINE))
    assert options - set(re.findall(r"`([\w-]+)", PAGE)) == {"self", "protocol", "--help"}


def test_the_page_and_the_docstring_name_every_method():
    for name in CHOICES.split(", "):
        assert re.search(rf"^\| (\w+, )?{re.escape(name)}[ ,]", PAGE, re.MULTILINE)
        assert f'"{name}"' in precond.compare.__doc__


def test_the_readme_claims_the_tolerance_that_is_checked():
    assert f"with counts within {TOLERANCES['SM'][0]:.0%} " in (ROOT / "README.md").read_text(encoding="utf-8")
