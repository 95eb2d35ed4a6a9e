"""Compiled kernels: arrays in, arrays out, aware of neither SciPy classes nor MPI.

They are Python that Numba compiles when the package is built (`precond/compiler`), and their modules import only NumPy
and one another. `declare.py` has the decorators and the call.

- No allocation and no exceptions: the library lacks Numba's runtime. The caller passes scratch memory.
- A kernel's annotations list its types (`signatures.py`). Keep them few, since each lengthens the build: indices are
  int32 and values float64, complex ones as pairs. Hot loops cast indices to unsigned, which saves the check for
  negative ones. A call checks types, ranks and strides, but not lengths: `make test-bounds` finds overruns.
- `lanes.py` defines a value of eight doubles, which LLVM maps to each variant's vectors. Nothing may let one lane's
  bits depend on another's, or on padding.
- Kernels release the GIL and run on Python threads: Numba's own layers fail after a fork or under concurrent calls.
  Within a solve, `team.py` passes work by atomics, in chunks that do not depend on the threads. A call lasts about
  0.1 s at most, so that Ctrl-C is seen. If other programs take its cores, the team shrinks.
- `slices.py` has the storage in which products use the vector unit. A hierarchy is kept only so. K and the caller's A
  must stay by rows, so they are copied: K at its first use, and A once a solve has lasted (`operators/product.py`).
- No BLAS near a solve, since its threads spin after each call. Use `spectrum.norm`, and put LAPACK under
  `threads.serial_blas`. Inside SciPy's solvers they spin anyway, so there the team runs on them (`blas_pool`).
"""
