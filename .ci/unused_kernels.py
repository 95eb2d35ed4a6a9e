"""Usage: unused_kernels.py LOG. Fails if a kernel is missing from the log that PRECOND_KERNEL_LOG has collected."""

import sys
from pathlib import Path

from precond.compiler.fingerprint import signatures

used = set(Path(sys.argv[1]).read_text("utf-8").splitlines())
if unused := sorted({kernel.name for name, (kernel, _) in signatures().items() if name not in used}):
    sys.exit("No test has run these kernels, so their bounds are unchecked:\n" + "\n".join(unused))
print(f"All {len({kernel.name for kernel, _ in signatures().values()})} kernels have run")
