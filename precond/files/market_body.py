"""The entries of a Matrix Market file: proven clean or made clean, and only then parsed by SciPy."""

import io
import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.io

from ..errors import FileFormatError
from .assemble import Array
from .grammar import count_clean_lines
from .text import line_number, plain_exponents, shown
from .unpack import Sliceable

_BLOCK_BYTES = 1 << 18
_FEW_ENTRIES = 1000
_LONGEST_LINE = 1 << 24

_COMMENT = re.compile(rb"[%#](?<!\S.).*")  # only after a blank: 1.#INF is no comment
_PLUS = re.compile(rb"\+(?<!\S.)(?=[\d.])")
_GAP = re.compile(rb"\n\s+")


def _respelled(text: bytes) -> bytes:
    """The same entries without comments and empty lines, spelled as SciPy knows them."""
    text = _COMMENT.sub(b"", text.replace("\N{NO-BREAK SPACE}".encode(), b" "))
    text = _PLUS.sub(b"", plain_exponents(text.replace("\N{MINUS SIGN}".encode(), b"-")))
    return _GAP.sub(b"\n", b"\n" + text.removesuffix(b"\x1a").replace(b"\r\n", b"\n") + b"\n")[1:]


class _Feed(io.RawIOBase):
    """A stream of blocks that are made on demand, so that SciPy's threads parse while we check."""

    def __init__(self, blocks: Iterator[bytes | memoryview]) -> None:
        self._blocks = blocks
        self._rest = memoryview(b"")
        self.failure: BaseException | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            while not self._rest:
                self._rest = memoryview(next(self._blocks))
        except StopIteration:
            pass
        except BaseException as error:  # it would not survive the way through SciPy's C++
            self.failure = error
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


@dataclass(frozen=True)
class Body:
    """The text from `start` on. `shape` bounds the indices, and is None where the lines have none."""

    data: Sliceable
    start: int
    entries: int
    shape: tuple[int, int] | None
    is_complex: bool

    @property
    def _fields(self) -> tuple[int, int]:
        return 2 if self.shape else 0, 2 if self.is_complex else 1

    def _blocks(self) -> Iterator[tuple[int, memoryview]]:
        """Blocks of whole lines, with their positions."""
        start = self.start
        while start < len(self.data):
            for size in (_BLOCK_BYTES, _LONGEST_LINE):
                block = self.data[start : start + size]
                if length := len(block) if start + size >= len(self.data) else block.rfind(b"\n") + 1:
                    break
            else:
                line = line_number(self.data, start)
                raise FileFormatError(f"line {line} is longer than 16 MiB; the format has one entry on each line")
            yield start, memoryview(block)[:length]
            start += length

    def _clean_blocks(self) -> Iterator[tuple[bytes | memoryview, int]]:
        """Blocks of clean lines, with their numbers of lines."""
        done = 0
        block: bytes | memoryview
        for _, block in self._blocks():
            lines = count_clean_lines(block, *self._fields)
            if lines is None:
                block = _respelled(bytes(block))
                lines = count_clean_lines(block, *self._fields)
            if lines is None:
                raise self.error_at(done + self._first_unclean(block))
            yield block, lines
            done += lines

    def _first_unclean(self, block: bytes | memoryview) -> int:
        ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
        return bisect_left(ends, True, key=lambda end: count_clean_lines(block[:end], *self._fields) is None)

    def count(self) -> int:
        return sum(lines for _, lines in self._clean_blocks())

    def _declared_blocks(self) -> Iterator[bytes | memoryview]:
        done = 0
        for block, lines in self._clean_blocks():
            done += lines
            if done > self.entries:
                problem = f"the size line declares only {self.entries:,} entries; correct it"
                raise self.error_at(self.entries, problem)
            yield block
        if done < self.entries:
            raise FileFormatError(
                f"line {line_number(self.data, len(self.data) - 1)}: the file ends after {done:,} of its "
                f"{self.entries:,} entries; it is truncated, or its size line is wrong"
            )

    def _parse_few(self) -> tuple[Array, Array, Array] | None:
        """Done before SciPy would have started its threads. An index out of range is left to SciPy to place."""
        if self.shape is None or max(self.shape) >= 2**31:
            return None
        table = np.fromstring(b"".join(self._declared_blocks()), sep=" ").reshape(self.entries, -1)
        places = table[:, :2].T - 1
        if places.min() < 0 or (places.max(axis=1) >= self.shape).any():
            return None
        rows, columns = places.astype(np.int32, order="C")
        return table[:, 2:].copy().view(complex if self.is_complex else float).ravel(), rows, columns

    def parse(self) -> tuple[Array, Array, Array]:
        """The values in the file's order, and their zero-based rows and columns if it has any."""
        no_indices = np.zeros(0, np.int32)
        if not 0 < self.entries <= len(self.data) // 2:
            # SciPy would allocate for whatever is declared; this raises unless nothing is.
            for _ in self._declared_blocks():
                pass
            return np.zeros(0, complex if self.is_complex else float), no_indices, no_indices

        if self.entries <= _FEW_ENTRIES and (few := self._parse_few()):
            return few

        sizes = (*self.shape, self.entries) if self.shape else (self.entries, 1)
        layout, field = "coordinate" if self.shape else "array", "complex" if self.is_complex else "real"
        header = f"%%MatrixMarket matrix {layout} {field} general\n{' '.join(map(str, sizes))}\n"
        feed = _Feed(chain([header.encode()], self._declared_blocks()))
        # Given `seek`, SciPy would call it from a destructor, where an error ends the process.
        stream = SimpleNamespace(read=io.BufferedReader(feed, 1 << 16).read)
        try:
            parsed = scipy.io.mmread(stream, spmatrix=False)
        except (ValueError, OverflowError) as error:
            line = re.match(r"Line (\d+)", str(error))
            if feed.failure or not line:
                raise feed.failure or FileFormatError(str(error)) from None
            raise self.error_at(int(line[1]) - 3) from None
        if feed.failure:
            raise feed.failure
        return (parsed.data, parsed.row, parsed.col) if self.shape else (parsed.ravel(), no_indices, no_indices)

    def error_at(self, entry: int, problem: str | None = None) -> FileFormatError:
        """The error for the line of the given entry, counted from 0."""
        skip = max(entry, 0)
        for start, block in self._blocks():
            count = count_clean_lines(block, *self._fields) or _respelled(bytes(block)).count(b"\n")
            if skip < count:
                lines = bytes(block).split(b"\n")
                number = next(islice((k for k, line in enumerate(lines) if _respelled(line)), skip, None))
                line, last = lines[number], number == len(lines) - 1
                place = f"line {line_number(self.data, start) + number} ({shown(line)})"
                return FileFormatError(f"{place}: {problem or self._diagnose(line[:2000], last)}")
            skip -= count
        return FileFormatError(f"entry {entry + 1}: {problem or 'it cannot be read'}")

    def _diagnose(self, line: bytes, last: bool) -> str:
        indices, numbers = self._fields
        words = _respelled(line).split()
        cut = "; the file may be truncated" if last else ""
        if any(b"," in word for word in words):
            return "it has a comma; write decimals with a point, and separate the fields with blanks"
        if len(words) != indices + numbers:
            wanted = "a row, a column and " * bool(indices)
            wanted += "a real and an imaginary part" if self.is_complex else "one value"
            return f"the banner calls for {wanted} on each line, and this has {len(words)} fields{cut}"
        for word, what, size in zip(words, ("row", "column"), self.shape or (), strict=False):
            if not word.isdigit():
                return f"the {what} index must be a whole number from 1, in digits"
            if int(word) == 0:
                return f"the {what} index is 0; the format counts from 1, so add 1 to zero-based indices"
            if int(word) > size:
                return f"the {what} index is past the {size} {what}s that the size line declares"
        return f"the value is not a finite number{cut or '; correct it, or export the matrix again'}"
