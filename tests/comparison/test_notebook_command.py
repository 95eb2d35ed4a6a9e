import os
import subprocess
import sys
import time

import pytest
import requests

from precond.comparison.commands import notebook
from tests.support import ROOT


def test_the_copy_is_the_notebook_and_an_edited_one_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy = tmp_path / "comparison.ipynb"
    assert notebook.main(["--copy-only"]) == 0
    assert copy.read_bytes() == (ROOT / "experiments/comparison.ipynb").read_bytes()
    assert "experiments" not in copy.read_text(encoding="utf-8")  # An author may have a module of that name.
    copy.write_text("edited")
    assert notebook.main(["--copy-only"]) == 0
    assert copy.read_text() == "edited"


@pytest.mark.parametrize(("arguments", "message"), [([], "[notebook]"), (["-o", "notes.txt"], ".ipynb")])
def test_what_is_wrong_is_named_and_nothing_is_written(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "jupyterlab.labapp", None)
    assert notebook.main(arguments) == 2
    assert message in capsys.readouterr().err
    assert not os.listdir(tmp_path)


@pytest.mark.slow
def test_jupyterlab_serves_the_copy(tmp_path):
    pytest.importorskip("jupyterlab")
    runtime, program = tmp_path / "runtime", f"import {notebook.__name__} as command; command.main()"
    private = dict.fromkeys(("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"), str(runtime))
    options = "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--LabApp.extension_manager=readonly"
    environment = os.environ | private | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "-c", program, *options], cwd=tmp_path, env=environment) as server:
        try:
            listing = wait_for_contents(server, runtime)
        finally:
            server.terminate()
    assert "compare(MATRICES" in "".join(cell["source"] for cell in listing["content"]["cells"])


def wait_for_contents(server, runtime):
    from jupyter_server.serverapp import list_running_servers

    deadline = time.monotonic() + 120
    while server.poll() is None and time.monotonic() < deadline:
        time.sleep(0.3)
        for running in list_running_servers(str(runtime)):
            assert "tree/comparison.ipynb" in next(runtime.glob("jpserver-file-to-run-*.html")).read_text()
            address = f"{running['url']}api/contents/comparison.ipynb"
            return requests.get(address, {"token": running["token"]}, timeout=60).json()
    pytest.fail("JupyterLab did not start")
