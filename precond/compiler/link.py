"""Linking the kernels' objects with boundary.c: by the system's C compiler, or by zig, which needs no other tool."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from ..kernels.library import KernelError
from .targets import C_FUNCTIONS, ZIG, Target, system_compiler

_BOUNDARY = Path(__file__).with_name("boundary.c")
_FLAGS = {
    "linux": ["-fPIC", "-s", "-Wl,-z,noexecstack", "-lm"],
    "macos": ["-undefined", "dynamic_lookup"],
    # Without MinGW's runtime, which zig would take minutes to compile.
    "windows": ["-s", "-nostdlib", "-Wl,--entry=precond_attach"],
}


def _run(command: list[str], folder: Path | str) -> None:
    done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    if done.returncode:
        raise KernelError(f"`{shlex.join(command)}` failed:\n{done.stdout}{done.stderr}")


def _zig(*arguments: str) -> list[str]:
    if find_spec("ziglang") is None:
        raise KernelError(f"linking the kernels needs a C compiler for this system, or `pip install {ZIG}`")
    return [sys.executable, "-m", "ziglang", *arguments]


def _import_libraries(folder: Path) -> list[str]:
    """Windows wants to be told which DLL has each function."""
    exports = {
        "python3": set(re.findall(r"^IMPORTED .*?\b(_?Py\w+)[(;]", _BOUNDARY.read_text("utf-8"), re.MULTILINE)),
        "ucrtbase": {*C_FUNCTIONS, "strcmp", "hypotf == _hypotf"} - {"hypotf"},
        "kernel32": {"QueryPerformanceCounter", "QueryPerformanceFrequency", "SwitchToThread"},
        "ntdll": {"___chkstk_ms == __chkstk"},
    }
    for name, symbols in exports.items():
        (folder / f"{name}.def").write_text("\n".join([f"LIBRARY {name}.dll", "EXPORTS", *sorted(symbols), ""]))
        _run(_zig("dlltool", "-m", "i386:x86-64", "-d", f"{name}.def", "-l", f"{name}.lib"), folder)
    return [f"{name}.lib" for name in exports]


def _table(symbols: dict[str, list[str]]) -> str:
    declarations = [f"Entry {', '.join(variants)};" for variants in symbols.values()]
    rows = [f'    {{"{name}", {{{", ".join(variants)}}}}},' for name, variants in symbols.items()]
    return "\n".join([*declarations, "static const Kernel kernels[] = {", *rows, "};", ""])


def link(objects: dict[str, list[Path]], target: Target, portable: bool, library: Path) -> None:
    """Each kernel has an object for each variant, named as its symbol. Only zig makes a portable library."""
    compiler = (None if portable else system_compiler(target)) or _zig("cc", "-target", target.zig, "-mcpu=baseline")
    library.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=library.parent) as name:
        folder = Path(name)
        (folder / "kernels.h").write_text(
            _table({key: [path.stem for path in paths] for key, paths in objects.items()})
        )
        listed = (f'"{path.as_posix()}"\n' for paths in objects.values() for path in paths)
        (folder / "objects.txt").write_text("".join(listed), "utf-8")
        inputs = [str(_BOUNDARY), "@objects.txt", *(_import_libraries(folder) if target.system == "windows" else [])]
        _run([*compiler, "-O2", "-shared", "-I.", *inputs, *_FLAGS[target.system], "-o", library.name], folder)
        os.replace(folder / library.name, library)
