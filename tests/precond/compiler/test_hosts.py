"""Which Pythons and platforms the build serves, and what it says to the others."""

import platform
import subprocess
import sys
import sysconfig

import pytest

from precond.compiler.targets import TARGETS, host
from precond.kernels.library import KernelError
from tests.support import ROOT


def pretend(monkeypatch, system, built_for, machine):
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setattr(sysconfig, "get_platform", lambda: built_for)
    monkeypatch.setattr(platform, "machine", lambda: machine)


@pytest.mark.parametrize(
    ("system", "built_for", "machine", "target"),
    [
        ("win32", "win-amd64", "ARM64", "windows-x86_64"),
        ("win32", "win-amd64", "AMD64", "windows-x86_64"),
        ("darwin", "macosx-10.9-universal2", "arm64", "macos-aarch64"),
        ("darwin", "macosx-10.9-universal2", "x86_64", "macos-x86_64"),
        ("linux", "linux-aarch64", "aarch64", "linux-aarch64"),
        ("linux", "linux-x86_64", "x86_64", "linux-x86_64"),
    ],
)
def test_the_build_is_for_the_running_python(monkeypatch, system, built_for, machine, target):
    pretend(monkeypatch, system, built_for, machine)
    assert host() == TARGETS[target]


@pytest.mark.parametrize(
    ("system", "built_for", "machine"), [("win32", "win-arm64", "ARM64"), ("linux", "linux-ppc64le", "ppc64le")]
)
def test_other_platforms_are_refused_by_name(monkeypatch, system, built_for, machine):
    pretend(monkeypatch, system, built_for, machine)
    with pytest.raises(KernelError, match=r"this is (windows-aarch64|linux-ppc64le)"):
        host()


def test_free_threaded_python_is_refused_at_the_import():
    """Only the version is pretended here. `make test-pythons` asks the real one, and its build too."""
    code = "import sys; sys.version = '3.14.0 free-threading build (main)'; import precond"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.stderr.splitlines()[-1].startswith("ImportError: precond does not run on free-threaded Python")
