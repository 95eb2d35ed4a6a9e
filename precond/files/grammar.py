"""A fast proof that every line of a text holds just its indices and numbers.

SciPy's parser stops at the first character of a number that it does not know and skips the rest of
the line, so it may only be given lines that are proven clean.
"""

import numpy as np

from ..kernels.grammar import CARRIES_PER_FIELD, clean_lines


def count_clean_lines(text: bytes | memoryview, indices: int, numbers: int) -> int | None:
    """The number of lines, if each holds `indices` strings of digits and then `numbers` plain decimals.

    Otherwise None. Every line must end with a line feed.
    """
    if not text or text[-1] != ord("\n"):
        return None if text else 0
    codes, tail = np.frombuffer(text, np.uint8), np.zeros(64, np.uint8)
    tail[: codes.size % 64] = codes[codes.size // 64 * 64 :]
    carries = np.zeros(CARRIES_PER_FIELD * (1 + indices + numbers), np.uint64)
    carries[0] = 1  # as if a line break came before the text
    counts = [clean_lines(part, indices, numbers, carries) for part in (codes, tail)]
    return None if min(counts) < 0 else sum(counts)
