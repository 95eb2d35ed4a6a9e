"""Copy the comparison notebook into this folder, and open the copy in JupyterLab."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from ...cli.console import SUCCESS
from ...errors import InputError
from ...files.atomic import atomic_stream
from .parser import Parser

NOTEBOOK = Path(__file__).resolve().parents[3] / "experiments" / "comparison.ipynb"
EPILOG = """\
A copy that exists is opened as it is, and never replaced.
Other options go to JupyterLab, as in: precond-notebook --no-browser --port=8890
"""


class _Parser(Parser):
    def options(self, argv: Sequence[str] | None) -> argparse.Namespace:
        known, others = self.parse_known_args(argv)
        return argparse.Namespace(**vars(known), for_jupyter=others)


def parser() -> Parser:
    """Describe the command line."""
    parser = _Parser(__name__, __doc__, EPILOG)
    parser.prog = "precond-notebook"
    parser.option("-o --output", Path, NOTEBOOK.name, "the copy", metavar="FILE")
    parser.switch("--copy-only", "do not start JupyterLab, as when another editor will open the copy")
    return parser


def open_copy(options: argparse.Namespace) -> int:
    """Make the copy unless it exists, and serve it until JupyterLab is shut down."""
    copy = options.output
    if copy.suffix != ".ipynb" or copy.is_dir():
        raise InputError(f"the copy must be a file whose name ends in .ipynb, not {copy}")
    if options.copy_only:
        _make(copy)
        return SUCCESS
    try:
        from jupyterlab.labapp import LabApp
    except ImportError as error:
        raise InputError(
            'JupyterLab is not installed; install precond with its extra, as in pip install ".[notebook]"'
        ) from error
    _make(copy)
    LabApp.launch_instance(argv=[str(copy.absolute()), *options.for_jupyter])
    return SUCCESS


def _make(copy: Path) -> None:
    if copy.exists():
        print(f"{copy} exists, and is kept as it is.", flush=True)
        return
    copy.parent.mkdir(parents=True, exist_ok=True)
    with atomic_stream(copy) as stream:
        stream.write(NOTEBOOK.read_bytes())
    print(f"Wrote {copy}", flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    return parser().run(open_copy, arguments)
