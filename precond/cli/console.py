"""What the command prints: a report on standard output, and all else on standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from tqdm import tqdm

SUCCESS, FAILURE, BAD_INPUT, NOT_CONVERGED, TOO_LARGE, INTERRUPTED = 0, 1, 2, 3, 4, 130


@dataclass(frozen=True)
class Report:
    """A command's outcome, as fields for programs and as labelled lines for people."""

    fields: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, str] = field(default_factory=dict)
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


def _complain(kind: str, message: object) -> None:
    with tqdm.external_write_mode(sys.stderr, nolock=True):
        _print(f"precond: {kind}: {one_line(message)}", sys.stderr)


class Console:
    """Under mpiexec, only rank 0 speaks."""

    def __init__(self, speaks: bool, as_json: bool) -> None:
        self.speaks, self.as_json = speaks, as_json
        self.progress = False
        self._warnings: list[str] = []

    def warn(self, message: object, *_: Any, **__: Any) -> None:
        if self.speaks and str(message) not in self._warnings:
            self._warnings.append(str(message))
            _complain("warning", message)

    def finish(self, report: Report) -> None:
        if not self.speaks:
            return
        try:
            if self.as_json:
                status = {"warnings": self._warnings, "error": report.error, "exit_code": report.code}
                _print(json.dumps(_strict(report.fields | status), indent=2), sys.stdout)
            elif report.lines:
                width = max(map(len, report.lines)) + 2
                _print("\n".join(key.ljust(width) + one_line(v) for key, v in report.lines.items()), sys.stdout)
        finally:
            if report.error:
                _complain("error", report.error)

    @contextmanager
    def phase(self, name: str, unit: str | None = None) -> Iterator[Callable[[Any], Any] | None]:
        """Show what is going on. With progress, gives a callback that counts one `unit`."""
        if not (self.progress and self.speaks):
            yield None
            return
        form = f"{{desc}}: {{n}} {unit} [{{elapsed}}]" if unit else "{desc} ..."
        with tqdm(desc=one_line(name), bar_format=form, leave=False, file=sys.stderr) as bar:
            yield lambda _: bar.update()


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
