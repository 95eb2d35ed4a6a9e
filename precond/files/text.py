"""Text as editors, Windows and Fortran leave it."""

import codecs
import re

from ..errors import FileFormatError
from .limits import Reading
from .unpack import Sliceable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LONE_RETURN = re.compile(rb"\r[^\n]")
_BARE_EXPONENT = re.compile(rb"(\.\d*+)([+-]\d{1,3})(?!\S)")
_EXPONENT_LETTERS = bytes.maketrans(b"dDqQ", b"eeee")
_FIXED_FORM = re.compile(rb"\d?\.\d+[eEdD][+-]\d\d")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of most characters.
    even, odd, half = data[0:256:2].count(0), data[1:256:2].count(0), min(len(data), 256) / 4
    if max(even, odd) > half > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def to_plain(data: bytes, *, whole: bool = True) -> bytes:
    """The text in an encoding that extends ASCII, without a byte-order mark, its lines ending in LF or CRLF.

    Only comments and titles can hold other characters, so their code page does not matter.
    """
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding, "strict" if whole else "replace").encode()
        except UnicodeDecodeError as error:
            raise FileFormatError(
                f"the {encoding.upper()} text is damaged or truncated at byte {error.start}; save it again"
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)
    if _LONE_RETURN.search(data, 0, 4096) or data.find(b"\n", 0, 4096) < 0:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def plain_exponents(text: bytes) -> bytes:
    """Respell Fortran's 4.0D+02 and 4.0-100 with an e."""
    return _BARE_EXPONENT.sub(rb"\1e\2", text.translate(_EXPONENT_LETTERS))


def line_number(data: Sliceable, position: int) -> int:
    starts = range(0, position, 1 << 20)
    return 1 + sum(data[start : min(start + starts.step, position)].count(b"\n") for start in starts)


def shown(text: bytes | str) -> str:
    """A short, printable quotation."""
    text = text if isinstance(text, str) else text[:400].decode(errors="replace")
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def check_ending(data: Sliceable, reading: Reading) -> None:
    """A file cut inside its last number still parses; the missing line break is the only sign."""
    if data[-1:].isspace():
        return
    *earlier, last = (line.split() or [b""] for line in data[-2000:].splitlines()[-3:])
    value = last[-1].lstrip(b"+-")
    if not re.fullmatch(rb"[\d.][\d.eEdD+-]*", value):
        return
    others = [words[-1].lstrip(b"+-") for words in earlier]
    fixed = [len(other) for other in others if _FIXED_FORM.fullmatch(other)]
    line = line_number(data, len(data))
    if len(fixed) == 2 and len(value) < min(fixed) - 1:
        raise FileFormatError(
            f"line {line}: the file is truncated inside its last value, {shown(last[-1])}; copy it again"
        )
    if len(fixed) == 2 and _FIXED_FORM.fullmatch(value):  # It has its whole exponent, as the lines before it do.
        return
    reading.warn(
        f"line {line} has no line break, so its last value, {shown(last[-1])}, may be truncated; "
        "if it is whole, end the file with a line break"
    )
