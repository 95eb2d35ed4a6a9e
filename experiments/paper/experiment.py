"""The frame of an experiment: its options, and the way from its rows to a table and a figure."""

import argparse
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from tqdm import tqdm

from experiments.harness import command
from experiments.harness.command import complain, prepare_output
from experiments.harness.timing import machine
from precond.comparison.typesetting import figures, tables
from precond.errors import InputError
from precond.toolkit import FAILURE, SUCCESS, world

Row = dict[str, Any]


def doublings(first: int, last: int) -> list[int]:
    """first, 2 first, 4 first, ... up to last."""
    return [first << k for k in range((last // first).bit_length())]


class Parser(command.Parser):
    """Options that have one default for a short run, and another under --large."""

    def __init__(self, module: str, description: str | None) -> None:
        super().__init__(f"experiments.{module}", description, output="results")
        self.name = module.rpartition(".")[2]
        self.large: dict[str, Any] = {}
        self.switch("--large", "larger sizes, for the options that are not given")
        self.option("--seed", command.natural, 0, "of the random matrices")

    def option(self, flags: str, kind: Any, default: Any, text: str, large: Any = None, **more: Any) -> argparse.Action:
        action = super().option(flags, kind, default, text, **more)
        if large is not None:
            self.large[action.dest] = large
            action.help = f"{action.help} (with --large: {command.spell(large)})"
        return action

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
    draw: Callable[[pd.DataFrame], "figures.Figure"]
    summarise: Callable[[pd.DataFrame], pd.DataFrame]
    caption: str
    objections: Callable[[pd.DataFrame, argparse.Namespace], list[str]] = lambda *_: []

    def run(self, argv: Sequence[str] | None) -> int:
        """Run as a command, and give the exit code. If a late row fails, the earlier ones are kept."""
        return self.parser.run(self._job, argv)

    def _job(self, options: argparse.Namespace) -> int:
        code = SUCCESS
        rows: list[Row] = []
        try:
            if world() is not None:
                raise InputError("run this command without mpiexec; it starts ranks itself where it needs them")
            prepare_output(options.output)
            for row in tqdm(self.measure(options), unit=" rows", leave=False, disable=None):
                rows.append(row)
        except (Exception, KeyboardInterrupt) as error:
            code = command.fail(error)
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
        notes = [*map(textwrap.fill, (self.caption, f"Options: {settings}", f"Machine: {machine()}"))]
        report = "\n\n".join([tables.to_markdown(summary).rstrip(), *notes]) + "\n"
        print(tables.Table.of(summary).text().rstrip(), *notes, sep="\n\n", end="\n\n")
        sys.stdout.flush()
        files = [
            tables.write_table(data, f"{stem}.csv"),
            tables.write_text(report, f"{stem}.md"),
            tables.write_table(summary, f"{stem}.tex"),
            figures.save(self.draw(data), f"{stem}.pdf"),
        ]
        print(command.paragraph(f"Wrote {', '.join(file.name for file in files)} in {options.output}"))
