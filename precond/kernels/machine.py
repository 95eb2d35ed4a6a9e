"""What kernels need from the processor and the system: atomics, a clock, prefetching, raw arrays, bits."""

from typing import Any

from .declare import instruction


@instruction
def atomic_add(array: Any, index: int, value: int) -> Any:
    """Add to array[index] in one indivisible step, and return what it held."""


@instruction
def atomic_max(array: Any, index: int, value: int) -> Any:
    """Raise array[index] to the value in one indivisible step, and return what it held."""


@instruction
def atomic_swap(array: Any, index: int, value: int) -> Any:
    """Replace array[index] in one indivisible step, and return what it held."""


@instruction
def atomic_load(array: Any, index: int) -> Any:
    """array[index], and with it all that its writer had written before."""


@instruction
def pause() -> None:
    """Tell the processor that this is a waiting loop."""


@instruction
def give_way() -> None:
    """Offer this core to another thread."""


@instruction
def nanoseconds() -> Any:
    """The monotonic clock."""


@instruction
def prefetch(array: Any, index: int) -> None:
    """Start loading array[index]. Harmless past the array's end."""


@instruction
def array_at(address: int, length: int, dtype: Any) -> Any:
    """The array at an address. Its owner must outlive the view."""


@instruction
def on_stack(length: int, dtype: Any) -> Any:
    """A scratch array of a constant length, which lasts until the calling function returns."""


@instruction
def chosen(condition: bool, yes: Any, no: Any) -> Any:
    """Choose between two numbers of the same type by a condition, with no branch to mispredict."""


@instruction
def fused_multiply_add(a: float, b: float, c: float) -> Any:
    """a b + c with one rounding. A processor without that instruction calls the C library's `fma`."""


@instruction
def add_multiple(y: Any, i: int, factor: complex, x: Any, j: int, width: int) -> None:
    """y[i : i + width] += factor · x[j : j + width]: one vector operation, if y is real and the width a constant."""


@instruction
def lowest_bit(bits: int) -> Any:
    """The place of the lowest bit that is set."""


@instruction
def count_bits(bits: int) -> Any:
    """How many bits are set."""


@instruction
def bytes_between(text: Any, first: int, low: int, high: int) -> Any:
    """A word whose bit k tells whether low ≤ text[first + k] ≤ high, for 64 bytes."""
