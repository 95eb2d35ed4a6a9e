"""The errors and warnings that the library raises."""

import sys
import warnings
from types import FrameType


class InputError(ValueError):
    """A matrix, vector, option or file that cannot be used."""


class NotSymmetricError(InputError):
    """A is not symmetric (Hermitian) beyond rounding."""


class NotPositiveDefiniteError(InputError):
    """A is clearly not positive semidefinite."""


class TooLargeError(InputError, MemoryError):
    """The request is past a size limit, or needs more memory than there is."""


class FileFormatError(InputError):
    """A file is damaged, ambiguous or of an unknown kind."""


class NotConvergedError(RuntimeError):
    """A call with no result to say so in, such as `Solver @ b` or `logdet`, has missed its tolerance."""


class PrecondWarning(UserWarning):
    """The result is usable, but is not quite what was asked for."""


def warn(message: str, category: type[Warning] = PrecondWarning) -> None:
    """Warn at the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "precond":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
