"""PETSc's binary files: matrices, vectors and index sets, one after another, big-endian.

A file does not say how PETSc was built. Its first word shows the size of an index, and only the right
size of a value leads from each object to the next and to the file's end. A complex value in single precision
is as large as a real one in double.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ..errors import FileFormatError
from .assemble import Array, Stored, expand_pointers, from_indices
from .choose import Variable, Wanted, choose_variable
from .limits import Reading

_VECTOR, _MATRIX, _INDEX_SET = 1211214, 1211216, 1211218
_DENSE = -1  # in the place of a matrix's number of entries
_SAMPLE = 100_000  # values that are examined for signs of another precision
_BINADES = 12  # powers of two by which the sizes of true singles may differ between odd and even places
_SCALARS = {None: (">f8", ">c16", ">f4"), "double": (">f8", ">c16"), "single": (">c8", ">f4")}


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
        rows = expand_pointers(np.r_[0, np.cumsum(lengths, dtype=np.int64)], shape[0], values.size, "row")
        return from_indices(values, rows, columns, shape, self._reading)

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


def _looks_single(values: Array) -> bool:
    """Whether the doubles look like pairs of singles. Misread, a single gets eight times its exponent.

    The second half of a true double is the tail of its digits, which as a single has any size. A tail of zeros tells
    nothing: it may be a real value's imaginary part, or belong to a double with few digits, as cancellation leaves.
    """
    values = values[np.isfinite(values) & (values != 0)][:_SAMPLE]
    with np.errstate(all="ignore"):
        halves = np.log2(abs(values.astype(">f8").view(">f4").reshape(-1, 2)))
        sizes, beside = np.log2(abs(values)), halves[:, 1] - halves[:, 0].max(initial=-np.inf)
    if (values == values.round()).all() and (sizes < 53).all():
        return False
    alike = abs(beside[beside != -np.inf] + 8) < 16
    return bool(alike.sum() >= 0.9 * len(alike) and max(np.ptp(sizes), abs(sizes).max() / 4) > 12)


def _looks_halved(values: Array) -> bool:
    """Tell whether values that were read as singles may be a truncated array of doubles.

    Every second value would then be the last 32 bits of a double, which as a single is zero or of arbitrary size.
    Among true singles, the values in odd and in even places are of similar sizes.
    """
    pairs = values[: min(len(values) // 2, _SAMPLE) * 2].reshape(-1, 2)
    heads, tails = (np.log2(abs(half[np.isfinite(half) & (half != 0)])) for half in pairs.T)
    if not (len(heads) and len(tails)):
        return bool(len(heads))
    return bool((abs(np.percentile(heads, (10, 90)) - np.percentile(tails, (10, 90))) > _BINADES).any())


def read_petsc(data: bytes, wanted: Wanted, reading: Reading) -> Stored:
    for scalar in _SCALARS[wanted.precision]:
        with suppress(EOFError):
            variables = dict(_Parser(data, scalar, reading).objects())
            break
    else:
        raise FileFormatError(
            "the PETSc file is damaged, truncated or of another precision, or holds more than matrices, vectors and "
            "index sets; copy or export it again"
        )
    stored = variables[choose_variable(variables, wanted, reading)].load()
    if wanted.precision is None:
        values = (stored if isinstance(stored, np.ndarray) else stored.data).ravel()
        if scalar == ">f4" and len(variables) == 1 and _looks_halved(values):
            reading.warn("it is read in single precision; if PETSc was built for double precision, it is truncated")
        if scalar == ">f8" and _looks_single(values):
            reading.warn("its values look like complex singles; settle it with precision=... (--precision)")
    if wanted.is_vector and wanted.name is None and not isinstance(stored, np.ndarray):
        raise FileFormatError("it holds a matrix and no vector; write b to it with VecView")
    if not wanted.is_vector and variables.keys() == {"Mat1", "Vec1"}:
        reading.load = variables["Vec1"].load
    return stored
