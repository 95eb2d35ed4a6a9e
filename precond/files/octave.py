"""Octave's text format: each variable has comment lines for its name, type and sizes, and then its numbers."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import FileFormatError
from .assemble import NO_VALUES, Array, Stored, from_indices
from .choose import Variable, Wanted, choose_variable
from .grid import plain_grid
from .limits import Reading
from .text import check_ending, line_number

VARIABLE = re.compile(rb"^[#%] name: (.*?)\r?\n[#%] type: (?:global )?(.*?)\r?\n((?:[#%].*\n)*+)", re.M)
_SIZE = re.compile(rb"(rows|columns|nnz|ndims): *(\d{1,18})")
_LENGTH = re.compile(rb"^[#%] length: *(\d{1,18})", re.M)
_NUMERIC = re.compile(r"(?!null|permutation).*(?:matrix|scalar|range)")
_BLANKS = bytes.maketrans(b"(,)", b"   ")
_DEEPEST = 32


@dataclass(frozen=True)
class _Block:
    """One variable, whose numbers lie in data[start:stop]."""

    name: str
    kind: str
    sizes: dict[bytes, int]
    data: bytes
    start: int
    stop: int

    def damaged(self) -> FileFormatError:
        return FileFormatError(
            f"line {line_number(self.data, self.start)}: {self.name!r} does not hold the finite numbers that its "
            "sizes call for; the file may be truncated"
        )

    def shape(self) -> tuple[int, ...]:
        if b"ndims" in self.sizes:
            line = self.data[self.start : min(self.start + 2000, self.stop)].split(b"\n")[0]
            return tuple(map(int, re.findall(rb"\d{1,18}", line)[:32]))
        if self.kind.endswith("range"):
            base, limit, step = self.numbers(3).tolist()
            steps = (limit - base) / step if step else -1
            return 1, int(min(max(steps + 1 + 1e-10, 0), 2**62))
        return self.sizes.get(b"rows", 1), self.sizes.get(b"columns", 1)

    def numbers(self, count: int) -> Array:
        text = self.data[self.start : self.stop].translate(_BLANKS)
        values = plain_grid(text.partition(b"\n")[2] if b"ndims" in self.sizes else text) if count else np.zeros(0)
        if values is None or values.size != count:
            raise self.damaged()
        return values.ravel()


def _blocks(data: bytes, reading: Reading) -> Iterator[_Block]:
    found = VARIABLE.search(data)
    while found:
        reading.count_members()
        following = VARIABLE.search(data, found.end(2))
        stop = following.start() if following else len(data)
        name, kind = (found[k].decode("latin-1").strip() for k in (1, 2))
        sizes = {key: int(size) for key, size in _SIZE.findall(data[found.start(3) : min(found.end(), stop)])}
        if "struct" in kind and (length := _LENGTH.search(data, found.start(3), stop)):
            sizes[b"length"] = int(length[1])
        yield _Block(name, kind, sizes, data, min(found.end(), stop), stop)
        found = following


def _load(block: _Block, shape: tuple[int, ...], reading: Reading) -> Stored:
    if "bool" in block.kind:
        raise FileFormatError(NO_VALUES)
    sparse, diagonal, parts = "sparse" in block.kind, "diagonal" in block.kind, 1 + ("complex" in block.kind)
    if not shape or ((sparse or diagonal) and len(shape) != 2):
        raise block.damaged()
    count = block.sizes.get(b"nnz", 0) if sparse else min(shape) if diagonal else math.prod(shape)
    reading.check_shape(shape[0], math.prod(shape[1:]), count)
    if block.kind.endswith("range"):
        base, _, step = block.numbers(3)
        return np.asarray(base + step * np.arange(count)).reshape(shape)
    reading.check_memory(80 * min(count, block.stop - block.start) + 2 * (block.stop - block.start))
    table = block.numbers(count * (2 * sparse + parts)).reshape(count, 2 * sparse + parts)
    values = table[:, -2] + 1j * table[:, -1] if parts == 2 else table[:, -1]
    if not sparse and not diagonal:
        return values.reshape(shape, order="F" if b"ndims" in block.sizes else "C")
    places = table[:, :2].T.clip(-1, 2**62) if sparse else np.tile(np.arange(1, count + 1), (2, 1))
    if (places != np.rint(places)).any():
        raise block.damaged()
    rows, columns = places.astype(np.int64)
    return from_indices(values, rows, columns, shape, reading, first=1)


def _variables(block: _Block, name: str, rest: Iterator[_Block], depth: int) -> Iterator[tuple[str, _Block]]:
    """The members of a struct or a cell are the blocks that follow it."""
    if _NUMERIC.fullmatch(block.kind):
        yield name, block
    for k in range(math.prod(block.shape()) if block.kind == "cell" else block.sizes.get(b"length", 0)):
        if depth > _DEEPEST or (member := next(rest, None)) is None:
            raise block.damaged()
        suffix = f"{{{k + 1}}}" if block.kind == "cell" else f".{member.name}"
        yield from _variables(member, name + suffix, rest, depth + 1)


def read_octave(data: bytes, wanted: Wanted, reading: Reading) -> Stored:
    blocks, variables = _blocks(data, reading), {}
    for top in blocks:
        for name, block in _variables(top, top.name, blocks, 0):  # A later variable replaces its namesake.
            variables[name] = Variable(block.shape(), partial(_load, block, block.shape(), reading))
    stored = variables[choose_variable(variables, wanted, reading)].load()
    check_ending(data, reading)
    return stored
