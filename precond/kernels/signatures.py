"""The types in a kernel's annotations, which are all that it is compiled for and all that it accepts.

    In[float64], Out[int32, 2]      a C-contiguous array, of rank 1 unless another is given; only Out may be written
    int, float, bool                64 bits each
    Pattern, Rows[int32, Value]     a NamedTuple or tuple[...] of these; Out[Pattern] may write to all its arrays
    Value = OneOf(float64, ...)     a variable: the kernel is compiled for each choice, the same wherever it appears
    Width = OneOf(2, 3, int)        an integer, with code of its own for the values listed

To a type checker they are all `Any`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar, get_args, get_origin

import numpy as np

# Within a kernel these are casts too. Numba makes a float of the sum of a signed and an unsigned 64-bit integer.
uint8: Any = np.uint8
int32: Any = np.int32
uint32: Any = np.uint32
int64: Any = np.int64
uint64: Any = np.uint64
float32: Any = np.float32
float64: Any = np.float64
complex64: Any = np.complex64
complex128: Any = np.complex128


class OneOf:
    def __init__(self, *choices: Any) -> None:
        self.choices = choices


Index: Any = OneOf(int32, int64)
Value: Any = OneOf(float64, complex128)
Stored: Any = OneOf(float32, float64, complex64, complex128)  # of a preconditioner, which may be in single precision
RealStored: Any = OneOf(float32, float64)


class _Access:
    def __init__(self, writable: bool, element: Any = None, rank: int = 1) -> None:
        self.writable, self.element, self.rank = writable, element, rank

    def __getitem__(self, details: Any) -> "_Access":
        return _Access(self.writable, *(details if isinstance(details, tuple) else [details]))


In: Any = _Access(writable=False)
Out: Any = _Access(writable=True)


class Array(NamedTuple):
    dtype: np.dtype
    rank: int
    writable: bool


class Record(NamedTuple):
    cls: Any  # tuple, or a NamedTuple
    fields: tuple[Any, ...]


# An annotation with no variable left: an Array, a Record, int, float, bool, or one integer's value.
Type = Any


def variables(annotation: Any) -> list[OneOf]:
    if isinstance(annotation, OneOf):
        return [annotation]
    inner = [annotation.element] if isinstance(annotation, _Access) else get_args(annotation)
    return [variable for part in inner for variable in variables(part)]


def resolve(annotation: Any, chosen: Mapping[Any, Any], writable: bool = False) -> Type:
    """The type that an annotation stands for, with a choice for each variable."""
    if isinstance(annotation, OneOf | TypeVar):
        return chosen[annotation]
    if isinstance(annotation, _Access):
        writable |= annotation.writable
        element = resolve(annotation.element, chosen, writable)
        return element if isinstance(element, Record) else Array(np.dtype(element), annotation.rank, writable)
    cls, fields = get_origin(annotation) or annotation, get_args(annotation)
    if not (isinstance(cls, type) and issubclass(cls, tuple)):
        return annotation
    if cls is not tuple:
        given = [resolve(argument, chosen) for argument in fields]
        chosen = dict(zip(getattr(cls, "__parameters__", ()), given, strict=True))
        fields = tuple(cls.__annotations__.values())
    return Record(cls, tuple(resolve(field, chosen, writable) for field in fields))


def encode(kind: Type, dtypes: list[np.dtype]) -> str:
    """The type as compiler/boundary.c reads it. Each array adds its dtype to the list."""
    if isinstance(kind, Array):
        dtypes.append(kind.dtype)
        return f"{'w' if kind.writable else 'r'}{kind.rank}"
    if isinstance(kind, Record):
        return f"({''.join([encode(field, dtypes) for field in kind.fields])})"
    if kind in (int, float, bool):
        return str(kind.__name__[0])
    if type(kind) is int and 0 <= kind <= 9:
        return str(kind)
    raise TypeError(f"a kernel cannot take or return {kind!r}; see precond/kernels/signatures.py")


def mismatches(kind: Type, value: Any, name: str) -> list[str]:
    """How a value differs from a type, in words."""
    if isinstance(kind, Record):
        if not isinstance(value, tuple) or len(value) != len(kind.fields):
            return [f"{name} must be a {kind.cls.__name__} of {len(kind.fields)} items"]
        names = getattr(kind.cls, "_fields", range(len(value)))
        parts = zip(kind.fields, value, names, strict=True)
        return [fault for field, item, own in parts for fault in mismatches(field, item, f"{name}.{own}")]
    if isinstance(kind, Array):
        if not isinstance(value, np.ndarray):
            return [f"{name} must be an array, not {type(value).__name__}"]
        checks = {
            f"of {kind.dtype}, not {value.dtype}": value.dtype == kind.dtype,
            f"of rank {kind.rank}, not {value.ndim}": value.ndim == kind.rank,
            "C-contiguous": value.flags.c_contiguous,
            "writable": value.flags.writeable or not kind.writable,
        }
        return [f"{name} must be {wanted}" for wanted, holds in checks.items() if not holds]
    if not isinstance(kind, type):
        return [] if isinstance(value, int | np.integer) and value == kind else [f"{name} must be {kind}"]
    numbers = {int: (int, np.integer), float: (int, float, np.integer, np.floating), bool: (int, np.integer, np.bool_)}
    return [] if isinstance(value, numbers[kind]) else [f"{name} must be {kind.__name__}, not {type(value).__name__}"]
