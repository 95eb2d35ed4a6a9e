"""MATLAB's .mat files of versions 5 to 7.

`scipy.io.loadmat` can crash the process on a damaged file, allocates what a header claims and inflates
without bound. The numeric part of the format is small, so it is read here with every size checked.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..errors import FileFormatError
from .assemble import NO_VALUES, Array, Stored, expand_pointers, from_indices
from .choose import Variable, Wanted, choose_variable
from .limits import Reading
from .unpack import collect, damage_reported

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _SPARSE, _SINGLE, _LAST_NUMERIC = 1, 2, 5, 7, 15
_COMPLEX, _LOGICAL = 0x800, 0x200
_DEEPEST = 32
_PIECE_BYTES = 1 << 14  # inflates to 17 MB at most

Element = tuple[int, memoryview]


class _Parser:
    def __init__(self, byte_order: str, reading: Reading) -> None:
        self._order, self._reading = byte_order, reading
        self._consumed = self._inflated = 0
        self.variables: dict[str, Variable] = {}

    def _elements(self, data: memoryview) -> Iterator[Element]:
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, position)
            if kind >> 16:  # up to four bytes are packed into the tag
                kind, size, start, stop = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            else:
                start = position + 8
                stop = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(stop, len(data)):
                raise EOFError("an element is longer than what holds it")
            yield kind, data[start : start + size]
            position = stop

    def _numbers(self, element: Element, kinds: str = "iuf") -> Array:
        code = _NUMBER_TYPES.get(element[0], "?")
        if code[0] not in kinds:
            raise ValueError(f"an element has the wrong type, {element[0]}")
        return np.frombuffer(element[1], self._order + code)

    def read_variables(self, data: memoryview) -> None:
        for kind, content in self._elements(data):
            if kind == _COMPRESSED:
                inflated = collect(self._inflate(content), self._check_inflated, self._reading)
                self._inflated += len(inflated)
                kind, content = _take(self._elements(memoryview(inflated)))
            self._visit((kind, content), None, 0)

    def _inflate(self, packed: memoryview) -> Iterator[bytes]:
        inflater = zlib.decompressobj()
        for start in range(0, len(packed), _PIECE_BYTES):
            piece = packed[start : start + _PIECE_BYTES]
            self._consumed += len(piece)
            yield inflater.decompress(piece)
        if not inflater.eof:
            raise EOFError("a compressed variable ends early")

    def _check_inflated(self, size: int) -> None:
        self._reading.check_unpacked(self._inflated + size, self._consumed)

    def _visit(self, element: Element, name: str | None, depth: int) -> None:
        self._reading.count_members()
        if element[0] != _MATRIX or depth > _DEEPEST:
            raise ValueError("a variable is not an array, or is nested too deeply")
        if not element[1]:
            return
        parts = self._elements(element[1])
        flags = int(self._numbers(_take(parts), "iu")[0])
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT) and not _SPARSE <= kind <= _LAST_NUMERIC:
            return  # text, objects and functions
        sizes = self._numbers(_take(parts), "iu")
        if not 2 <= sizes.size <= 64 or sizes.min() < 0:
            raise ValueError("a variable has impossible dimensions")
        shape, own_name = tuple(sizes.tolist()), _text(_take(parts)[1])
        name = name or own_name
        if kind in (_CELL, _STRUCT):
            for suffix in self._member_names(kind, math.prod(shape), parts):
                self._visit(_take(parts), name + suffix, depth + 1)
        elif name in self.variables:
            raise FileFormatError(f"it holds two variables named {name!r}; save only the one that you mean")
        elif name:  # MATLAB keeps its own notes in a nameless array
            self.variables[name] = Variable(shape, partial(self._load, flags, shape, parts))

    def _member_names(self, kind: int, count: int, parts: Iterator[Element]) -> Iterator[str]:
        if kind == _CELL:
            return (f"{{{k + 1}}}" for k in range(count))
        length, names = int(self._numbers(_take(parts), "iu")[0]), _take(parts)[1]
        starts = range(0, len(names), max(length, 1))
        return (
            f"{f'({k + 1})' if count > 1 else ''}.{_text(names[start : start + length])}"
            for k in range(count if starts else 0)
            for start in starts
        )

    def _values(self, flags: int, count: int, parts: Iterator[Element]) -> Array:
        single, is_complex = flags & 0xFF == _SINGLE, flags & _COMPLEX
        stored = [self._numbers(_take(parts)) for _ in range(2 if is_complex else 1)]
        # A sparse matrix may keep spare room.
        if any(part.size < count or (part.size > count and flags & 0xFF != _SPARSE) for part in stored):
            raise ValueError(f"a variable does not hold its {count} values")
        self._reading.check_memory(48 * count)
        values = np.empty((count, len(stored)), np.float32 if single else np.float64)
        with np.errstate(all="ignore"):
            for k, part in enumerate(stored):
                values[:, k] = part[:count]
        return values.view(("F" if single else "D") if is_complex else values.dtype).ravel()

    def _load(self, flags: int, shape: tuple[int, ...], parts: Iterator[Element]) -> Stored:
        if flags & _LOGICAL:
            raise FileFormatError(NO_VALUES)
        if flags & 0xFF != _SPARSE:
            self._reading.check_shape(shape[0], math.prod(shape[1:]), math.prod(shape))
            return self._values(flags, math.prod(shape), parts).reshape(shape, order="F")
        rows, columns = shape
        indices, pointers = self._numbers(_take(parts), "iu"), self._numbers(_take(parts), "iu")
        entries = int(pointers[-1])
        self._reading.check_shape(rows, columns, entries)
        values = self._values(flags, entries, parts)
        places = indices[:entries], expand_pointers(pointers, columns, entries, "column")
        return from_indices(values, *places, shape, self._reading)


def _take(parts: Iterator[Element]) -> Element:
    element = next(parts, None)
    if element is None:
        raise EOFError("a variable ends early")
    return element


def _text(data: memoryview) -> str:
    return bytes(data[:256]).split(b"\0")[0].decode("latin-1")


def read_matlab(data: bytes, wanted: Wanted, reading: Reading) -> Stored:
    parser = _Parser("<" if data[126:128] == b"IM" else ">", reading)
    with damage_reported("MATLAB file"):
        parser.read_variables(memoryview(data)[128:])
        return parser.variables[choose_variable(parser.variables, wanted, reading)].load()
