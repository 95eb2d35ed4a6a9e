"""Numbers as spreadsheets and other programs spell them."""

import cmath
import re

import numpy as np

from ..errors import FileFormatError
from .assemble import Array
from .grammar import count_clean_lines
from .text import shown

Cell = tuple[int, str]  # a line's number and the text

DECIMAL_OPTION = "decimal=',' or '.' (--decimal on the command line, or --matrix-decimal for A)"

_NAMES = {".": "point", ",": "comma"}
_RESPELLING = str.maketrans("\N{MINUS SIGN}dD\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}’", "-ee''''")
_UNSIGNED = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}")
_BARE_EXPONENT = re.compile(r"([+-]?[0-9]*+\.[0-9]++)([+-][0-9]{3})")
_COMPLEX = re.compile(rf"(\()?((?:[+-]?{_UNSIGNED} ?(?=[+-]))?(?:[+-] ?)?{_UNSIGNED})[ij](?(1)\))")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*+(?:[{mark}][0-9]*+)?")
    for mark, other in (".,", ",.")
}


def plain_numbers(lines: bytes) -> Array | None:
    """The fast path: the values, if each line is one finite decimal with a point."""
    if not count_clean_lines(lines, 0, 1):
        return None
    values = np.fromstring(lines, sep=" ")
    return values if np.isfinite(values).all() else None


def to_number(text: str, decimal: str) -> complex | float | None:
    """The number, or None if the text is not one under this decimal mark."""
    text = text.translate(_RESPELLING)
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    if _REAL.fullmatch(text):
        return float(text)
    if parts := _BARE_EXPONENT.fullmatch(text):
        return float(f"{parts[1]}e{parts[2]}")
    if parts := _COMPLEX.fullmatch(text.replace("+-", "-")):
        return complex(parts[2].replace(" ", "") + "j")
    return None


def find_decimal(cells: list[Cell], comma_is_usual: bool) -> str:
    doubtful = None
    for line, text in cells:
        if "," in text or "." in text:
            marks = [mark for mark in ".," if to_number(text, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and (comma_is_usual or "," in text):
                doubtful = doubtful or (line, text)
    if doubtful:
        line, text = doubtful
        raise FileFormatError(
            f"line {line}: the {_NAMES[',' if ',' in text else '.']} in {shown(text)} may mark decimals or "
            f"thousands; give the decimal mark with {DECIMAL_OPTION}"
        )
    return "."


def to_numbers(cells: list[Cell], decimal: str | None, comma_is_usual: bool) -> Array:
    """The cells' values, all under one decimal mark."""
    decimal = decimal or find_decimal(cells, comma_is_usual)
    joined = "".join(f"{text}\n" for _, text in cells).encode(errors="replace")
    if decimal == "." or b"." not in joined:
        plain = plain_numbers(joined.replace(decimal.encode(), b"."))
        if plain is not None:
            return plain
    values = []
    for line, text in cells:
        value = to_number(text, decimal)
        if value is None or not cmath.isfinite(value):
            if not text:
                problem = "the cell is empty; write 0 if that is meant"
            elif value is None and to_number(text, "," if decimal == "." else ".") is not None:
                problem = f"{shown(text)} does not fit the decimal {_NAMES[decimal]}; use one mark throughout"
            else:
                problem = f"{shown(text)} is not a finite number; keep only plain numbers in the column"
            raise FileFormatError(f"line {line}: {problem}")
        values.append(value)
    return np.array(values)
