"""The site builds strictly, and its reference and its gallery are complete."""

import subprocess
import sys

import pytest

import precond
from tests.support import ROOT


@pytest.mark.slow
def test_the_site_has_every_public_name_and_every_example(tmp_path):
    pytest.importorskip("mkdocstrings")
    command = [
        sys.executable,
        "-m",
        "mkdocs",
        "build",
        "--strict",
        "-f",
        "docs/site/mkdocs.yml",
        "--site-dir",
        tmp_path,
    ]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    reference, gallery = ((tmp_path / f"{page}.html").read_text("utf-8") for page in ("reference", "examples"))
    assert [name for name in precond.__all__ if f'id="precond.{name}"' not in reference] == []
    assert [path.name for path in ROOT.glob("docs/examples/*.py") if path.name not in gallery] == []
