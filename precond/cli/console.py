"""What the command prints: a report on standard output, and all else on standard error."""

import json
import math
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from tqdm import tqdm

SUCCESS, FAILURE, BAD_INPUT, NOT_CONVERGED, TOO_LARGE, INTERRUPTED = 0, 1, 2, 3, 4, 130


@dataclass(frozen=True)
class Report:
    """A command's outcome, as fields for programs and as labelled lines for people."""

    fields: dict[str, Any] = field(default_factory=dict)
    lines: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    code: int = SUCCESS
    error: str | None = None


def one_line(text: object) -> str:
    """File names and files can hold line breaks and terminal codes; they are spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print(text: str, stream: Any) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def discard_output() -> None:
    """After a failure to print, which Python would meet again as it flushes the rest on its way out."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class Console:
    """Under mpiexec, only rank 0 speaks."""

    def __init__(self, speaks: bool, as_json: bool) -> None:
        self.speaks, self.as_json = speaks, as_json
        self.progress = False
        self.result_is_piped = False  # Then the report gives way to it.
        self._warnings: list[str] = []

    def _complain(self, kind: str, message: object) -> None:
        if not (self.as_json and self.result_is_piped):  # Otherwise it would spoil the object, which holds it too.
            with tqdm.external_write_mode(sys.stderr, nolock=True):
                _print(f"precond: {kind}: {one_line(message)}", sys.stderr)

    def warn(self, message: object, *_: Any, **__: Any) -> None:
        if self.speaks and str(message) not in self._warnings:
            self._warnings.append(str(message))
            self._complain("warning", message)

    def finish(self, report: Report) -> None:
        if not self.speaks:
            return
        stream = sys.stderr if self.result_is_piped else sys.stdout
        try:
            if self.as_json:
                status = {"warnings": self._warnings, "error": report.error, "exit_code": report.code}
                _print(json.dumps(_strict(report.fields | status), indent=2), stream)
            elif report.lines:
                width = max(map(len, report.lines)) + 2
                listed = {key: [text] if isinstance(text, str) else text for key, text in report.lines.items()}
                rows = [("" if k else key, text) for key, texts in listed.items() for k, text in enumerate(texts)]
                _print("\n".join(key.ljust(width) + one_line(text) for key, text in rows), stream)
        finally:
            if report.error:
                self._complain("error", report.error)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Show what is going on."""
        shown = self.progress and self.speaks
        with tqdm(desc=one_line(name), bar_format="{desc} ...", leave=False, file=sys.stderr, disable=not shown):
            yield


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
