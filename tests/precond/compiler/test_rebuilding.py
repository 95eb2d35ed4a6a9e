"""A checkout runs the kernels that its sources describe, or says why it cannot."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from precond.compiler.link import link
from precond.compiler.targets import host
from precond.kernels import library

KERNEL = """
from .declare import kernel, step

FACTOR = {factor}

@step
def scaled(x):
    return {body}

@kernel
def added(x: float) -> float:
    return scaled(x)
"""


@pytest.fixture
def checkout(tmp_path):
    """A function that writes a kernel into a copy of this checkout, and runs Python there."""
    pytest.importorskip("numba")
    for package in "precond", "experiments":
        shutil.copytree(library.ROOT / package, tmp_path / package)
    shutil.copytree(library.cache_folder() / "objects", tmp_path / "cache" / "objects", copy_function=os.symlink)

    def run(*arguments, factor=2, body="FACTOR * x"):
        (tmp_path / "precond" / "kernels" / "added.py").write_text(KERNEL.format(factor=factor, body=body))
        environment = os.environ | {"PRECOND_KERNEL_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)

    return run


CALL = "-c", "from precond.kernels.added import added; print(added(1.5))"


@pytest.mark.slow
def test_only_an_edited_kernel_is_rebuilt_and_no_stale_one_runs(checkout):
    assert re.search(r"compiling 1 of \d+ ", checkout("-m", "precond.compiler").stderr)
    assert checkout(*CALL, factor=4.0).stdout == "6.0\n"
    broken = checkout(*CALL, body="x.missing")
    assert (broken.returncode, broken.stdout) == (1, "")
    assert re.search(r"added\.added.* does not compile.*Unknown attribute 'missing'", broken.stderr, re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("declared", "moved"),
    [("intptr_t references;", "intptr_t references, owner, shared;"), ("*base, *dtype;", "*dtype;")],
    ids=["the header of an object", "the fields of an array"],
)
def test_a_library_that_expects_another_layout_refuses_to_load(checkout, tmp_path, declared, moved):
    boundary = tmp_path / "precond" / "compiler" / "boundary.c"
    boundary.write_text(boundary.read_text().replace(declared, moved))
    done = checkout(*CALL)
    assert done.returncode == 1
    assert re.search(r"KernelError: .* a layout that precond does not know", done.stderr)


def test_with_nothing_to_link_with_the_build_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "absent-compiler")
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(library.KernelError, match="needs a C compiler for this system, or `pip install ziglang"):
        link({}, host(), portable=False, library=tmp_path / library.FILE_NAME)
