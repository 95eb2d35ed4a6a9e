"""An earlier commit's library as a contender. "solve@91f0862" is "solve", on the `precond` of that commit.

Only the library is old. Today's harness times it, on the same host and in turn with the checkout.
"""

import io
import os
import subprocess
import tarfile
import tempfile
from functools import cache
from pathlib import Path

from experiments.benchmarks.page import ROOT
from precond import InputError


def at_commit(name: str, commit: str) -> str:
    return f"{name}@{commit}"


def split_name(name: str) -> tuple[str, str]:
    """The contender, and its commit or "" for the checkout."""
    contender, _, commit = name.partition("@")
    return contender, commit


def _git(*arguments: str) -> bytes:
    try:
        return subprocess.run(["git", "-C", str(ROOT), *arguments], capture_output=True, check=True).stdout
    except FileNotFoundError:
        raise InputError("racing an earlier commit needs git") from None
    except subprocess.CalledProcessError as error:
        said = error.stderr.decode(errors="replace").strip()
        raise InputError(f"git {' '.join(arguments)} failed ({said}); name a commit of this checkout") from None


def resolve(revision: str) -> str:
    """The abbreviated hash, so that stored runs keep their meaning when a branch moves."""
    return _git("rev-parse", "--verify", "--short", "--end-of-options", f"{revision}^{{commit}}").decode().strip()


@cache
def exported(commit: str) -> Path:
    """A folder that holds the commit's `precond`, and nothing else."""
    folder = ROOT / "build" / "releases" / commit
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as unfinished:
            with tarfile.open(fileobj=io.BytesIO(_git("archive", commit, "precond"))) as archive:
                archive.extractall(Path(unfinished, commit), filter="data")
            Path(unfinished, commit).rename(folder)
    return folder


def environment(commit: str) -> dict[str, str]:
    """The variables under which Python imports that commit's `precond`, and the checkout's `experiments`."""
    if not commit:
        return {}
    return {
        "PYTHONPATH": os.pathsep.join([str(exported(commit)), str(ROOT)]),
        "PYTHONSAFEPATH": "1",  # The current folder would come first.
        "PRECOND_KERNEL_CACHE": os.environ.get("PRECOND_KERNEL_CACHE") or str(ROOT / "build" / "kernels"),
    }
