"""Eight doubles as one value, so that a kernel written for one problem solves eight.

The type is one AVX-512 register, two of AVX2, or four of SSE2 or NEON. It has + - * / > and abs, where a number counts
in every lane. Every operation is rounded as written, so a lane's result never depends on its neighbours.

`eight`, `gather`, `window` and `zeros_as` keep their array's precision. Eight singles have only + and `fma`.
"""

from typing import Any

from .declare import instruction

WIDTH = 8

Lanes = Any
Span = Any


@instruction
def as_lanes(array: Any) -> Span:
    """View a contiguous float64 array so that element i is array[8 i : 8 i + 8]."""


@instruction
def load(array: Any, index: int) -> Lanes:
    """array[8 index : 8 index + 8] of a float32 or float64 array."""


@instruction
def eight(array: Any, first: int) -> Lanes:
    """array[first : first + 8]."""


@instruction
def gather(array: Any, indices: Any, first: int) -> Lanes:
    """array[indices[first : first + 8]], for unsigned indices. Eight loads are faster than a gather instruction."""


@instruction
def window(array: Any, first: int) -> Lanes:
    """array[first : first + 8], with zeros beyond either end."""


@instruction
def zeros_as(array: Any) -> Lanes:
    """Zeros in the array's precision."""


@instruction
def store(array: Any, first: int, value: Lanes) -> None:
    """Store array[first : first + 8], rounded to its precision."""


@instruction
def splat(value: float) -> Lanes:
    """The same number in every lane."""


@instruction
def lane_numbers() -> Lanes:
    """0, 1, ..., 7."""


@instruction
def fma(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """The multiply-add a·b + c in each lane, with one rounding if the processor has a fused instruction.

    The result is in single precision if all three operands are, and otherwise in double.
    """


@instruction
def exact_fma(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """a b + c with one rounding, on any processor."""


@instruction
def sqrt(a: Lanes) -> Lanes:
    """Each lane's square root."""


@instruction
def where(mask: Any, yes: Lanes, no: Lanes) -> Lanes:
    """A choice for each lane, by the result of a comparison."""


@instruction
def lane(a: Lanes, index: int) -> Any:
    """One lane's number."""


@instruction
def total(a: Lanes) -> Any:
    """The sum over the lanes."""


@instruction
def largest(a: Lanes) -> Any:
    """The maximum over the lanes."""
