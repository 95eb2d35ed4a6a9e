"""How large a file may be, checked before memory is spent on it."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from ..errors import FileFormatError, InputError, TooLargeError, warn
from ..parallel.resources import require_memory

FREE_BYTES = 256 * 2**20  # any file may grow to this size, however small it is


@dataclass(frozen=True)
class Limits:
    """The size limits of `read_matrix` and `read_vector`, which take them as keywords.

    The largest matrices of the SuiteSparse Matrix Collection have 2.3e8 rows and 1.2e10 entries.

    Attributes
    ----------
    max_rows : float, default 1e9
        Rows, and also columns.
    max_entries : float, default 2e10
        Entries stored in the file.
    max_bytes : float, default 1e12
        Bytes of the file, and of what is unpacked from it.
    max_expansion : float, default 200
        Past 256 MiB, how many times its own size a file may take when unpacked, or for its rows.
    max_members : float, default 1e5
        Files in an archive, or the variables, fields and cells in a file.
    """

    max_rows: float = 1e9
    max_entries: float = 2e10
    max_bytes: float = 1e12
    max_expansion: float = 200
    max_members: float = 1e5

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, Real):
                raise TypeError(f"{field.name} must be a number, not {type(value).__name__}")
            if not float(value) > 0:
                raise InputError(f"{field.name} must be positive, not {value}; infinity lifts the limit")


class Reading:
    """One read: where it has got to, what it has used of its limits, and what it has seen beside the matrix."""

    def __init__(self, place: str, limits: Limits) -> None:
        self.place = place
        self.limits = limits
        self.file_bytes = 0
        self._members = 0
        self.load: Callable[[], Any] | None = None
        self.vectors: list[str] = []
        self.unknowns: Any = None
        self._is_quiet = False

    def warn(self, message: str) -> None:
        if not self._is_quiet:
            warn(f"{self.place}: {message}")

    def trial(self) -> "Reading":
        """Return a copy of this reading that suppresses warnings.

        It is used to parse a file's first lines and find their layout. The real read follows, and warns once.
        """
        trial = copy(self)
        trial._is_quiet = True
        return trial

    def _check(self, limit: str, amount: float, finding: str) -> None:
        allowed = getattr(self.limits, limit)
        if amount > allowed:
            raise TooLargeError(
                f"{finding}, past the limit {limit}={allowed:g}; if the file is sound, raise {limit} "
                f"(--{limit.replace('_', '-')} on the command line)"
            )

    def _check_growth(self, size: int, source_size: int, finding: str) -> None:
        if size > FREE_BYTES:
            self._check("max_expansion", size / max(source_size, 1), finding)

    def check_bytes(self, size: int) -> None:
        self._check("max_bytes", size, f"it holds at least {size:,} bytes")

    def check_unpacked(self, size: int, packed_size: int) -> None:
        self.check_bytes(size)
        packed_size = min(packed_size, self.file_bytes)
        self._check_growth(size, packed_size, f"{packed_size:,} bytes expand to at least {size:,}")

    def check_shape(self, rows: int, columns: int, entries: int) -> None:
        if min(rows, columns) < 1:
            raise FileFormatError(f"the matrix is empty ({rows} x {columns}); export it again")
        longest = max(rows, columns)
        self._check("max_rows", longest, f"it declares a size of {rows:,} x {columns:,}")
        self._check("max_entries", entries, f"it declares {entries:,} entries")
        if longest >= 2**62:
            raise TooLargeError(f"it declares a size of {rows:,} x {columns:,}, which no index can hold")
        finding = f"a file of {self.file_bytes:,} bytes declares a size of {rows:,} x {columns:,}"
        self._check_growth(8 * longest, self.file_bytes, finding)
        self.check_memory(8 * longest)

    def count_members(self, count: int = 1) -> None:
        self._members += count
        self._check("max_members", self._members, f"it holds at least {self._members:,} members")

    def check_memory(self, needed: int) -> None:
        require_memory(needed, "reading it", "use a machine with more")
