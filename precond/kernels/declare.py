"""The marks on compiled functions, and the one way to call a kernel.

Nothing here compiles. `precond/compiler` finds these marks when the package is built.
"""

from collections.abc import Callable, Iterable
from functools import cached_property, partial, update_wrapper
from itertools import product
from typing import Any, NamedTuple, NoReturn

import numpy as np

from . import library
from .signatures import OneOf, Record, encode, mismatches, resolve, variables


class Signature(NamedTuple):
    name: str  # in the library. It spells out the types, so no call can reach code that was compiled for others.
    arguments: Record
    result: Any
    codes: str  # of the arguments, and then of the result
    dtypes: tuple[np.dtype, ...]


class Step:
    """A function that only kernels call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.function, self.name = function, f"{function.__module__}.{function.__name__}"

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.name} exists only within compiled kernels")


class Inlined(Step):
    """A step that is pasted into its callers, and so may return a view."""


class Instruction(Step):
    """A step without a body. The compiler has its LLVM instructions, under the same name."""


class Kernel(Step):
    """A function that Python calls. It releases the GIL, and its caller allocates for it."""

    def __init__(self, function: Callable[..., Any], cases: Iterable[dict[OneOf, Any]] | None = None) -> None:
        super().__init__(function)
        self._cases = cases

    @cached_property
    def signatures(self) -> list[Signature]:
        code, annotations = self.function.__code__, self.function.__annotations__
        if missing := {*code.co_varnames[: code.co_argcount], "return"} - set(annotations):
            raise TypeError(f"the kernel {self.name} lacks an annotation for {', '.join(sorted(missing))}")
        parameters = [annotations[name] for name in code.co_varnames[: code.co_argcount]]
        free = dict.fromkeys(variable for parameter in parameters for variable in variables(parameter))
        every = (dict(zip(free, choice, strict=True)) for choice in product(*(each.choices for each in free)))
        return [self._signature(parameters, annotations["return"], case) for case in self._cases or every]

    def _signature(self, parameters: list[Any], returned: Any, case: dict[OneOf, Any]) -> Signature:
        arguments = Record(tuple, tuple(resolve(parameter, case) for parameter in parameters))
        result, dtypes = resolve(returned, case), list[np.dtype]()
        codes = encode(arguments, dtypes) + ("" if result is None else encode(result, []))
        name = f"{self.name}{codes} {''.join([dtype.str[1:] for dtype in dtypes])}"
        return Signature(name, arguments, result, codes, tuple(dtypes))

    @cached_property
    def _entries(self) -> tuple[Any, ...]:
        return tuple((library.address(each.name), each.codes.encode(), each.dtypes) for each in self.signatures)

    @cached_property
    def _call(self) -> Callable[[tuple[Any, ...]], Any]:
        return partial(library.native().call, self._entries)

    def __call__(self, *arguments: Any) -> Any:
        result = self._call(arguments)
        if result is NotImplemented or result is Ellipsis:
            self._fail(result, arguments)
        return result

    def side_by_side(self, pool: int, calls: tuple[tuple[Any, ...], ...]) -> None:
        """Run the kernel once for each tuple of arguments, all at the same time, on another library's threads.

        `pool` is the address of the C function that starts them, of the type `Pool` in compiler/boundary.c.
        """
        if (failure := library.native().side_by_side(self._entries, pool, calls)) is not None:
            self._fail(failure, calls[0])

    def _fail(self, outcome: Any, arguments: tuple[Any, ...]) -> NoReturn:
        if outcome is Ellipsis:
            raise IndexError(f"the kernel {self.name} indexed an array out of bounds")
        names = self.function.__code__.co_varnames[: self.function.__code__.co_argcount]
        if len(arguments) != len(names):
            raise TypeError(f"the kernel {self.name} takes {len(names)} arguments, not {len(arguments)}")

        def faults(signature: Signature) -> list[str]:
            parts = zip(signature.arguments.fields, arguments, names, strict=True)
            return [fault for part in parts for fault in mismatches(*part)]

        nearest = min(map(faults, self.signatures), key=len) or ["an integer does not fit in 64 bits"]
        raise TypeError(f"the kernel {self.name} is not compiled for these arguments: {'; '.join(nearest)}")


def kernel_for(names: tuple[OneOf, ...], *cases: tuple[Any, ...]) -> Callable[[Callable[..., Any]], Any]:
    """`kernel`, for only these combinations of its variables. A call takes the first that fits."""
    return partial(Kernel, cases=[dict(zip(names, case, strict=True)) for case in cases])


kernel: Callable[[Callable[..., Any]], Any] = Kernel
step: Callable[[Callable[..., Any]], Any] = Step
inlined: Callable[[Callable[..., Any]], Any] = Inlined
instruction: Callable[[Callable[..., Any]], Any] = Instruction
