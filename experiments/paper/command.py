"""The frame of an experiment: its options, and the way from its rows to a table and a figure."""

import argparse
import math
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from tqdm import tqdm

from experiments import figures, tables
from experiments.benchmarks.timing import machine
from experiments.study.command import complain, prepare_output
from experiments.study.faults import describe, exit_code
from precond.cli.console import FAILURE, INTERRUPTED, SUCCESS, one_line
from precond.errors import InputError, TooLargeError
from precond.mpi.launch import world

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]


def bounded(kind: type, wanted: str, accept: Callable[[Any], bool]) -> Callable[[str], Any]:
    """A type for argparse, so that a bad number is refused before any work."""

    def convert(text: str) -> Any:
        try:
            if accept(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return convert


natural = bounded(int, "a whole number from 0", lambda value: value >= 0)
count = bounded(int, "a whole number from 1", lambda value: value >= 1)
order = bounded(int, "a whole number from 2", lambda value: value >= 2)
fraction = bounded(float, "a number above 0 and at most 1", lambda value: 0 < value <= 1)
condition = bounded(float, "a finite number above 1", lambda value: 1 < value < math.inf)


def doublings(first: int, last: int) -> list[int]:
    """first, 2 first, 4 first, ... up to last."""
    return [first << k for k in range((last // first).bit_length())]


class Parser(argparse.ArgumentParser):
    """Options that have one default for a short run, and another under --large."""

    def __init__(self, module: str, description: str | None) -> None:
        super().__init__(f"python -m experiments.{module}", description=description, allow_abbrev=False)
        self.name = module.rpartition(".")[2]
        self.large: dict[str, Any] = {}
        self.add_argument("-o", "--output", type=Path, default=Path("results"), metavar="DIR", help="default: results")
        self.add_argument("--large", action="store_true", help="larger sizes, for the options that are not given")
        self.option("--seed", natural, 0, "of the random matrices")

    def option(self, flag: str, kind: Any, default: Any, text: str, large: Any = None) -> None:
        """Add an option. It takes several values if its default is a list."""

        def shown(value: Any) -> str:
            return " ".join(map(str, value)) if isinstance(value, list) else str(value)

        text += f" (default: {shown(default)}" + (")" if large is None else f"; with --large: {shown(large)})")
        nargs = "+" if isinstance(default, list) else None
        action = self.add_argument(flag, type=kind, default=default, nargs=nargs, help=text)
        if large is not None:
            self.large[action.dest] = large

    def options(self, argv: Sequence[str] | None) -> argparse.Namespace:
        """Parse the command line. Lists come sorted and without repeats."""
        options = self.parse_args(argv)
        if options.large:
            options = self.parse_args(argv, argparse.Namespace(**self.large))
        return argparse.Namespace(
            **{key: sorted(set(value)) if isinstance(value, list) else value for key, value in vars(options).items()}
        )


@dataclass(frozen=True)
class Experiment:
    """`measure` yields the data row by row; `draw` and `summarise` see nothing but those rows."""

    parser: Parser
    measure: Callable[[argparse.Namespace], Iterable[Row]]
    draw: Callable[[pd.DataFrame], "Figure"]
    summarise: Callable[[pd.DataFrame], pd.DataFrame]
    caption: str
    objections: Callable[[pd.DataFrame, argparse.Namespace], list[str]] = lambda *_: []

    def run(self, argv: Sequence[str] | None) -> int:
        """Run as a command, and give the exit code. If a late row fails, the earlier ones are kept."""
        options, code = self.parser.options(argv), SUCCESS
        rows: list[Row] = []
        try:
            if world() is not None:
                raise InputError("run this command without mpiexec; it starts ranks itself where it needs them")
            prepare_output(options.output)
            for row in tqdm(self.measure(options), unit=" rows", leave=False, disable=None):
                rows.append(row)
        except (InputError, TooLargeError, MemoryError, OSError) as error:
            complain(describe(error))
            code = exit_code(error)
        except KeyboardInterrupt:
            complain("interrupted")
            code = INTERRUPTED
        if not rows:
            return code
        data = pd.DataFrame(rows)
        problems = self.objections(data, options)
        try:
            self._publish(data, options, complete=code == SUCCESS)
        except OSError as error:
            problems.append(f"the results were not all written: {error}")
        for problem in problems:
            complain(problem)
        return code or (FAILURE if problems else SUCCESS)

    def _publish(self, data: pd.DataFrame, options: argparse.Namespace, complete: bool) -> None:
        # An unfinished run must not replace the files of a finished one.
        stem = options.output / (self.parser.name if complete else f"{self.parser.name}_partial")
        summary = self.summarise(data)
        settings = ", ".join(f"{key}={value}" for key, value in vars(options).items() if key != "output")
        notes = (textwrap.fill(text, 110) for text in (self.caption, f"Options: {settings}", f"Machine: {machine()}"))
        report = "\n\n".join([tables.to_markdown(summary).rstrip(), *notes]) + "\n"
        print(report)
        sys.stdout.flush()
        files = [
            tables.write_table(data, f"{stem}.csv"),
            tables.write_text(report, f"{stem}.md"),
            tables.write_table(summary, f"{stem}.tex"),
            figures.save(self.draw(data), f"{stem}.pdf"),
        ]
        print(one_line(f"Wrote {', '.join(file.name for file in files)} in {options.output}"))
