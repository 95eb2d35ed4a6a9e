"""PETSc's binary files: matrices, vectors and index sets, one after another, big-endian.

A file does not say how PETSc was built. Its first word shows the size of an index, and only the right
size of a value leads from each object to the next and to the file's end.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ..errors import FileFormatError
from .assemble import Array, Stored, assemble, check_indices, expand_pointers, floating
from .choose import Variable, Wanted, choose_variable
from .limits import Reading

_VECTOR, _MATRIX, _INDEX_SET = 1211214, 1211216, 1211218
_DENSE = -1  # in the place of a matrix's number of entries
_SCALARS = ">f8", ">c16", ">f4"


class _Parser:
    def __init__(self, data: bytes, scalar: str, reading: Reading) -> None:
        self._data, self._scalar, self._reading, self._position = data, scalar, reading, 0
        self._index = ">i4" if any(data[:4]) else ">i8"

    def _take(self, dtype: str, count: int) -> Array:
        start, self._position = self._position, self._position + count * np.dtype(dtype).itemsize
        if not start <= self._position <= len(self._data):
            raise EOFError
        return np.frombuffer(self._data, dtype, count, start)

    def _integer(self) -> int:
        return int(self._take(self._index, 1)[0])

    def _sparse(self, shape: tuple[int, int], lengths: Array, columns: Array, values: Array) -> Stored:
        self._reading.check_shape(*shape, values.size)
        self._reading.check_memory(48 * values.size)
        check_indices(columns, shape[1], "column")
        rows = expand_pointers(np.r_[0, np.cumsum(lengths, dtype=np.int64)], shape[0], values.size, "row")
        return assemble(floating(values), rows, columns, shape, "general", self._reading)

    def _matrix(self) -> Variable:
        shape, entries = (self._integer(), self._integer()), self._integer()
        if min(shape) < 1:
            raise EOFError
        if entries == _DENSE:
            return Variable(shape, partial(self._take(self._scalar, shape[0] * shape[1]).reshape, shape))
        parts = self._take(self._index, shape[0]), self._take(self._index, entries), self._take(self._scalar, entries)
        return Variable(shape, partial(self._sparse, shape, *parts))

    def objects(self) -> Iterator[tuple[str, Variable]]:
        """Named Mat1, Mat2, Vec1 and so on."""
        counts: Counter[int] = Counter()
        while self._position < len(self._data):
            kind = self._integer()
            counts[kind] += 1
            self._reading.count_members()
            if kind == _MATRIX:
                yield f"Mat{counts[kind]}", self._matrix()
            elif kind == _VECTOR:
                values = self._take(self._scalar, self._integer())
                yield f"Vec{counts[kind]}", Variable(values.shape, values.view)
            elif kind == _INDEX_SET:
                self._take(self._index, self._integer())
            else:
                raise EOFError


def read_petsc(data: bytes, wanted: Wanted, reading: Reading) -> Stored:
    for scalar in _SCALARS:
        with suppress(EOFError):
            variables = dict(_Parser(data, scalar, reading).objects())
            break
    else:
        raise FileFormatError(
            "the PETSc file is damaged or truncated, or holds more than matrices, vectors and index sets; "
            "copy or export it again"
        )
    if scalar == ">f4" and len(variables) == 1:
        reading.warn("it is read in single precision; if PETSc was built for double precision, it is truncated")
    stored = variables[choose_variable(variables, wanted, reading)].load()
    if wanted.is_vector and wanted.name is None and not isinstance(stored, np.ndarray):
        raise FileFormatError("it holds a matrix and no vector; write b to it with VecView")
    if not wanted.is_vector and variables.keys() == {"Mat1", "Vec1"}:
        reading.load = variables["Vec1"].load
    return stored
