"""A user's own folder called `experiments` works beside ours, and so do our commands."""

import os
import subprocess
import sys
import tomllib

import pytest

from tests.support import ROOT

# The last five have the names of our modules, folders and aliases.
THEIRS = ["mine", "deep.er", "compare", "figures", "benchmark.mine", "paper.mine", "study.mine"]


def project(folder, modules, package):
    for name in modules:
        file = folder.joinpath("experiments", *name.split(".")).with_suffix(".py")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"WHOSE = 'their {name}'\n")
    if package:
        (folder / "experiments/__init__.py").write_text("WHOSE = 'theirs'\n")


def python(*arguments, cwd, path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("package", [False, True], ids=["folder", "package"])
@pytest.mark.parametrize("place", ["before ours", "after ours"])
def test_their_modules_import_and_do_not_load_precond(tmp_path, package, place):
    project(tmp_path / "project", THEIRS, package)
    lines = [f"import experiments.{name}; print(experiments.{name}.WHOSE)" for name in THEIRS]
    lines += ["import sys; assert 'precond' not in sys.modules", *["assert experiments.WHOSE == 'theirs'"] * package]
    cwd = tmp_path / "project" if place == "before ours" else tmp_path
    out = python("-c", "\n".join(lines), cwd=cwd, path=[ROOT, tmp_path / "project"])
    assert out.splitlines() == [f"their {name}" for name in THEIRS]


def test_their_script_runs_as_a_module_and_so_does_ours(tmp_path):
    project(tmp_path, ["figures", "paper.mine", "comparison.mine"], package=False)
    (tmp_path / "experiments/mine.py").write_text("from .figures import WHOSE\nprint(WHOSE)\n")
    (tmp_path / "experiments/suitesparse_table").mkdir()  # Results, not code
    assert python("-m", "experiments.mine", cwd=tmp_path, path=[ROOT]) == "their figures\n"
    assert "--new-methods" in python("-m", "experiments.suitesparse_table", "--help", cwd=tmp_path, path=[ROOT])


@pytest.mark.parametrize(("command", "flag"), [("precond-table", "--new-methods"), ("precond-compare", "--rhs")])
def test_a_console_command_works_where_their_package_hides_ours(tmp_path, command, flag):
    project(tmp_path, ["compare", "comparison", "harness"], package=True)
    module, function = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"][command].split(":")
    (tmp_path / command).write_text(f"import sys, {module}\nsys.exit({module}.{function}())\n")
    out = python(command, "--help", cwd=tmp_path, path=[tmp_path, ROOT])
    assert out.startswith(f"usage: {command} ")
    assert flag in out
