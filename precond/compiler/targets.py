"""The platforms that the library is built for, and what can link for them."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import NamedTuple

from ..kernels.library import KernelError

ZIG = "ziglang==0.15.2"

# All that a kernel may call of the C library. LLVM turns some loops into the last five.
C_FUNCTIONS = (
    "ceil",
    "exp",
    "floor",
    "fma",
    "hypot",
    "hypotf",
    "log",
    "pow",
    "sqrt",
    "memcmp",
    "memcpy",
    "memmove",
    "memset",
    "strlen",
)
# A variant's name, and LLVM's for its processor. boundary.c tells which of them can run, in this order.
_X86 = {"baseline": "x86-64", "avx2": "x86-64-v3", "avx512": "x86-64-v4"}


class Target(NamedTuple):
    triple: str  # LLVM's
    variants: dict[str, str]
    zig: str  # its name for the platform, with the oldest system that is served
    tag: str  # of a wheel that zig has linked

    @property
    def system(self) -> str:
        return self.zig.split("-")[1].partition(".")[0]


TARGETS = {
    "linux-x86_64": Target("x86_64-unknown-linux-gnu", _X86, "x86_64-linux-gnu.2.17", "manylinux_2_17_x86_64"),
    "linux-aarch64": Target(
        "aarch64-unknown-linux-gnu", {"neon": "generic"}, "aarch64-linux-gnu.2.17", "manylinux_2_17_aarch64"
    ),
    "macos-aarch64": Target("arm64-apple-macosx11.0", {"neon": "apple-m1"}, "aarch64-macos.11.0", "macosx_11_0_arm64"),
    "macos-x86_64": Target("x86_64-apple-macosx11.0", _X86, "x86_64-macos.11.0", "macosx_11_0_x86_64"),
    "windows-x86_64": Target("x86_64-w64-windows-gnu", _X86, "x86_64-windows-gnu", "win_amd64"),
}


def host() -> Target:
    """The platform of this Python, which may be emulated: an x64 Python also runs on Windows for ARM."""
    system = {"darwin": "macos", "win32": "windows"}.get(sys.platform, sys.platform)
    # A Mac's Python may be built for both processors. There `platform` tells which half is running.
    machine = platform.machine() if system == "macos" else sysconfig.get_platform().rpartition("-")[2]
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    if f"{system}-{machine}" not in TARGETS or sys.maxsize < 2**32:
        raise KernelError(f"precond builds for 64-bit {', '.join(TARGETS)}, and this is {system}-{machine}")
    return TARGETS[f"{system}-{machine}"]


def system_compiler(target: Target) -> list[str] | None:
    """The command for this machine's C compiler, if it has one that works. A Mac's `cc` may be only a stub."""
    command = shlex.split(os.environ.get("CC") or "cc")
    if target.system == "windows" or not shutil.which(command[0]):
        return None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "probe.c").write_text("#include <time.h>\nint main(void) { return !time(0); }\n")
        probe = subprocess.run([*command, "probe.c", "-lm"], cwd=folder, capture_output=True, check=False)
    return None if probe.returncode else command
