"""Hatchling's hook: puts the library in a wheel, or for an editable installation in the checkout's cache.

PRECOND_TARGET names a platform of targets.py, and asks for a wheel that serves all its machines.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

sys.path.insert(0, str(Path(__file__).parents[2]))

try:
    from precond.compiler.targets import TARGETS, ZIG, host, system_compiler
except ImportError as error:  # precond refuses this Python.
    raise SystemExit(f"precond: error: {error}") from None

_WITHOUT_NUMBA = (
    "precond: error: the build needs Numba, which is missing. It has no wheel for Intel Macs: for those, run "
    "`make wheel-macos-x86_64` on Linux or on Apple silicon, and install the wheel that it leaves in dist/"
)


class KernelsHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """zig is 400 MB, so it is fetched only where it is needed."""
        return [ZIG] if os.environ.get("PRECOND_TARGET") or system_compiler(host()) is None else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.folder = Path(tempfile.mkdtemp())
        if version == "editable":
            return self._compile()
        if (name := os.environ.get("PRECOND_TARGET")) and name not in TARGETS:
            raise SystemExit(f"precond: error: PRECOND_TARGET is {name!r}, not one of {', '.join(TARGETS)}")
        target = TARGETS[name] if name else host()
        library = self.folder / ("_native.pyd" if target.system == "windows" else "_native.abi3.so")
        self._compile("--output", str(library), *(["--target", name] if name else []))
        local = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["tag"] = f"cp311-abi3-{target.tag if name or target.system != 'linux' else local}"
        build_data["pure_python"] = False
        build_data["force_include"][str(library)] = f"precond/kernels/{library.name}"
        return None

    def _compile(self, *options: str) -> None:
        if subprocess.run([sys.executable, "-m", "precond.compiler", *options], cwd=self.root, check=False).returncode:
            failure = "precond: error: the kernels could not be built, for the reason above"
            raise SystemExit(failure if find_spec("numba") else _WITHOUT_NUMBA)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self.folder)
