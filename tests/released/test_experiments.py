"""What commit 2a5c502 offered in `experiments` still works. experiments.json was written from it: do not renew it."""

import argparse
import ast
import importlib
import inspect
import json
import runpy
import sys
from operator import attrgetter
from pathlib import Path

import pytest

RELEASED = json.loads(Path(__file__).with_name("experiments.json").read_text(encoding="utf-8"))


def check_accepts_every_call(function, released):
    """Parameters may be added, but only optional ones, and after the released positional ones."""
    old = ast.parse(f"def f{released}: ...").body[0].args
    new = dict(inspect.signature(getattr(function, "py_func", function)).parameters)
    positional = [name for name, each in new.items() if each.kind == each.POSITIONAL_OR_KEYWORD]
    assert positional[: len(old.args)] == [each.arg for each in old.args]
    defaults = [None] * (len(old.args) - len(old.defaults)) + old.defaults + old.kw_defaults
    for argument, default in zip(old.args + old.kwonlyargs, defaults, strict=True):
        now = new.pop(argument.arg).default
        if default is not None:
            assert now is not inspect.Parameter.empty
            assert ast.unparse(default) in ("...", repr(now))
    kinds = {each.kind for each in new.values()}
    assert not old.vararg or inspect.Parameter.VAR_POSITIONAL in kinds
    assert not old.kwarg or inspect.Parameter.VAR_KEYWORD in kinds
    named = [each for each in new.values() if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    assert all(each.default is not each.empty for each in named)


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_module_has_its_names_and_signatures(path):
    package, _, last = path.rpartition(".")
    scope = {}
    exec(f"from {package} import {last} as module", scope)
    assert scope["module"] is importlib.import_module(path)
    for name, signature in RELEASED["names"][path].items():
        found = attrgetter(name)(scope["module"])
        if signature:
            check_accepts_every_call(found, signature)


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_runs_and_has_its_flags(command, monkeypatch):
    parsers = []
    monkeypatch.setattr(argparse.ArgumentParser, "print_help", lambda parser: parsers.append(parser))
    monkeypatch.setattr(sys, "argv", [command, "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module(command, run_name="__main__")
    flags = {
        flag if action.nargs is None else f"{flag}:{action.nargs}"
        for action in parsers[0]._actions
        for flag in action.option_strings
    }
    assert set(RELEASED["flags"][command].split()) <= flags
    assert "usage" in parsers[0].format_help()


def test_the_benchmark_has_its_sections():
    assert set(RELEASED["benchmark sections"]) <= set(importlib.import_module("experiments.benchmark").SECTIONS)


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    pytest.importorskip("IPython")
    monkeypatch.chdir(tmp_path)
    imports, settings, *cells = RELEASED["notebook"]
    scope = {}
    for cell in imports, settings, "MATRICES = ['Trefethen_2000']; PROTOCOL['repeats'] = 1", *cells[:-2]:
        exec(cell, scope)
    runs = scope["comparison"].row("Trefethen_2000").runs
    assert list(runs) == [*scope["METHODS"], "SGS"]
    assert all(run.residual <= 1e-6 for run in runs.values())
    assert (runs["None"].iterations, runs["ILU(0)"].iterations) == (435, 5)
    assert {"table.tex", "table_costs.tex", "times.pdf"} <= {file.name for file in Path(scope["OUTPUT"]).iterdir()}
