"""A complex system as a real one of twice the size."""

import numpy as np
import scipy.sparse as sp


def real_form(A: sp.csr_array) -> sp.csr_array:
    """The real matrix that acts on interleaved real and imaginary parts as A does."""
    blocks = np.empty((len(A.data), 2, 2), A.data.real.dtype)
    blocks[:, 0, 0] = blocks[:, 1, 1] = A.data.real
    blocks[:, 1, 0], blocks[:, 0, 1] = A.data.imag, -A.data.imag
    real = sp.bsr_array((blocks, A.indices, A.indptr), (2 * A.shape[0], 2 * A.shape[1])).tocsr()
    real.eliminate_zeros()
    return real


def interleaved(X: np.ndarray) -> np.ndarray:
    """Turn n complex rows into 2n real ones, each real part followed by its imaginary part, as in `real_form`."""
    return np.stack([X.real, X.imag], axis=1).reshape(2 * len(X), X.shape[1])


def from_interleaved(parts: np.ndarray) -> np.ndarray:
    return parts[::2] + 1j * parts[1::2]
