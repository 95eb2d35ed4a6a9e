"""Finding the kernels, and a hash of all that decides each one's code. Comments and docstrings do not."""

import ast
import hashlib
import inspect
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..kernels.declare import Kernel, Signature, Step
from ..kernels.library import ROOT, kernel_sources
from ..kernels.signatures import Array, Record


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@cache
def kernel_modules() -> list[ModuleType]:
    names = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in kernel_sources())
    return [import_module(name.removesuffix(".__init__")) for name in names]


@cache
def signatures() -> dict[str, tuple[Kernel, Signature]]:
    """Every signature of every kernel, by its name in the library."""
    kernels = (each for module in kernel_modules() for each in vars(module).values() if isinstance(each, Kernel))
    return {signature.name: (kernel, signature) for kernel in kernels for signature in kernel.signatures}


@cache
def _syntax(path: Path) -> ast.Module:
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            node.body = node.body[1:] or [ast.Pass()]
    return tree


def _text(node: Any) -> str:
    """The same on every version of Python, which `ast.dump` and `ast.unparse` are not."""
    if isinstance(node, list):
        return f"[{','.join(map(_text, node))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    return type(node).__name__ + "".join(
        f"({name} {_text(part)})" for name, part in ast.iter_fields(node) if part != []
    )


@cache
def of_compiler(*names: str) -> str:
    """Of some modules of this package."""
    return digest([_text(_syntax(Path(__file__).with_name(f"{name}.py"))) for name in names])


def _globals_used(body: list[ast.stmt], scope: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for node in (node for statement in body for node in ast.walk(statement)):
        if isinstance(node, ast.Name) and node.id in scope:
            yield node.id, scope[node.id]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            owner = scope.get(node.value.id)
            if isinstance(owner, ModuleType) and owner in kernel_modules():
                yield node.attr, getattr(owner, node.attr, None)


def _of_value(value: Any) -> Any:
    if isinstance(value, Step):
        return of_step(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return [_of_value(item) for item in value]
    return getattr(value, "__name__", None) or repr(value), getattr(value, "_fields", ())


@cache
def of_step(step: Step) -> str:
    """Of its body, the constants that it reads, and the steps that it calls."""
    definitions = _syntax(Path(inspect.getfile(step.function))).body
    own = next(node for node in definitions if getattr(node, "name", "") == step.function.__name__)
    assert isinstance(own, ast.FunctionDef)
    used = dict.fromkeys(
        f"{name} {_of_value(value)}" for name, value in _globals_used(own.body, step.function.__globals__)
    )
    parameters = [parameter.arg for parameter in own.args.args], step.function.__defaults__
    return digest(type(step).__name__, step.name, parameters, [_text(statement) for statement in own.body], list(used))


def _of_type(kind: Any) -> Any:
    """What a signature's name leaves out: the names of fields."""
    if isinstance(kind, Record):
        return getattr(kind.cls, "_fields", ()), [_of_type(field) for field in kind.fields]
    return kind.dtype.descr if isinstance(kind, Array) else None


def of_signature(name: str, bounds: bool) -> str:
    kernel, signature = signatures()[name]
    compiler = of_compiler("frontend", "lanes", "machine")
    return digest(name, _of_type(signature.arguments), of_step(kernel), compiler, bounds)
