"""Blocks of numbers written under a Fortran format such as (16I5) or (1P,4D20.12)."""

import re
from dataclasses import dataclass

import numpy as np

from ..errors import FileFormatError
from .assemble import Array
from .limits import Reading
from .text import plain_exponents, shown

_FORMAT = re.compile(
    r"\((?:(?P<scale>[+-]?\d{1,2})P,?)?(?P<repeat>[1-9]\d{0,3})?"
    r"(?P<group>\((?:(?P<gap>\d{1,2})X,?)?(?:(?P<inner_scale>[+-]?\d{1,2})P,?)?)?"
    r"(?P<letter>ES|EN|[IEDFG])(?P<width>[1-9]\d{0,2})(?:\.(?P<decimals>\d{1,2})(?:E\d)?)?(?(group)\))\)"
)
_INTEGER = re.compile(rb"[+-]?\d{1,18}")
_REAL = re.compile(rb"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d{1,9})?")


@dataclass(frozen=True)
class Format:
    text: str
    repeat: int
    letter: str
    width: int
    decimals: int
    scale: int

    def lines_for(self, count: int) -> int:
        return -(-count // self.repeat)


def parse_format(text: str) -> Format:
    parts = _FORMAT.fullmatch(text.upper().replace(" ", ""))
    if parts is None:
        raise FileFormatError(
            f"line 4: the Fortran format {shown(text)} is not one repeated field such as (4E20.12); "
            "export the matrix as Matrix Market"
        )
    width, decimals = int(parts["width"]) + int(parts["gap"] or 0), int(parts["decimals"] or 0)
    scale = int(parts["inner_scale"] or parts["scale"] or 0)
    return Format(text, int(parts["repeat"] or 1), parts["letter"], width, decimals, scale)


def _split_line(line: bytes, count: int, form: Format) -> list[bytes] | None:
    """Fields may touch, so columns decide; but many writers keep only to blanks between fields."""
    words = line.split()
    if len(words) == count:
        return words
    line = line.rstrip()
    # SciPy writes real fields one column narrower than it declares.
    for width in (form.width,) if form.letter == "I" else (form.width, form.width - 1):
        if len(line) == count * width:
            fields = [line[start : start + width].strip() for start in range(0, len(line), width)]
            return [re.sub(rb"(?<=[EeDd]) (?=\d)", b"+", field) if b" " in field else field for field in fields]
    return None


def _as_fortran_reads(fields: list[bytes], form: Format, reading: Reading) -> list[bytes]:
    """Spell out the implied decimal point, and the scale factor of a field without an exponent."""
    spelled, doubtful = [], None
    for field in fields:
        digits, letter, exponent = field.lower().partition(b"e")
        implied = 0 if b"." in digits else form.decimals
        scale = 0 if letter else form.scale
        spelled.append(b"%se%d" % (digits, int(exponent or 0) - implied - scale))
        # Fortran would not have written such a field, so its writer may have meant it as it stands.
        if not doubtful and (implied or (scale and form.letter != "F")) and float(digits):
            doubtful = f"{shown(field)} is read as {float(spelled[-1])!r}"
    if doubtful:
        reading.warn(
            f"by Fortran's rules for the format {form.text}, {doubtful}; if that is not meant, write every "
            "value with a decimal point and an exponent"
        )
    return spelled


def read_block(lines: list[bytes], first: int, count: int, form: Format, reading: Reading) -> Array:
    """`count` numbers, from lines[first] on."""
    needed = form.lines_for(count)
    if first + needed > len(lines):
        raise FileFormatError(
            f"line {len(lines)}: the file ends, but its header calls for at least {first + needed:,} lines; "
            "it is truncated, or the header is wrong"
        )
    fields: list[bytes] = []
    for number in range(first, first + needed):
        expected = min(form.repeat, count - len(fields))
        found = _split_line(lines[number], expected, form)
        if found is None or not all(found):
            raise FileFormatError(
                f"line {number + 1} ({shown(lines[number])}): it does not hold {expected} fields of the "
                f"format {form.text}; the file is truncated, or its header is wrong"
            )
        fields += found

    joined = plain_exponents(b"\n".join(fields))
    fields = joined.split(b"\n") if count else []
    syntax = _INTEGER if form.letter == "I" else _REAL
    if not all(map(syntax.fullmatch, fields)):
        number = first + next(k for k, field in enumerate(fields) if not syntax.fullmatch(field)) // form.repeat
        cause = "has a comma; write a point" if b"," in lines[number] else "is truncated, or is not a finite number"
        raise FileFormatError(f"line {number + 1} ({shown(lines[number])}): a field of the format {form.text} {cause}")
    if form.letter == "I":
        return np.fromiter(map(int, fields), np.int64, count)
    if form.scale or (form.decimals and joined.count(b".") < count):
        fields = _as_fortran_reads(fields, form, reading)
    return np.fromiter(map(float, fields), np.float64, count)
