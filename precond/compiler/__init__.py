"""Turns the kernels into one native library, when the package is built or a checkout has changed. Wheels leave it out.

    fingerprint.py   finds the kernels, and hashes all that each one reaches
    frontend.py      Numba: one signature of a kernel → LLVM bitcode for no processor in particular
    lanes.py, machine.py   the instructions that kernels/lanes.py and kernels/machine.py declare
    backend.py       LLVM: bitcode → an object file for each variant of a platform in targets.py
    link.py          the objects and boundary.c → the library
    build.py         all that, in parallel and through a cache; hook.py runs it for pip

The front end uses Numba's private calling convention, which is why its version is pinned.
"""
