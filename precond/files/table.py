"""One column of numbers from a text or CSV file."""

import csv
import re
from contextlib import suppress

from ..errors import FileFormatError
from .assemble import Array
from .cells import DECIMAL_OPTION, Cell, plain_numbers, to_numbers
from .choose import Wanted, listed
from .limits import Reading
from .text import shown

Row = tuple[int, list[str]]

_MOST_TITLE_LINES = 20
_COLUMN_OPTION = "column=... (--column on the command line)"
_SPACE = " \t\r\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"%(?![\d.])|#(?![A-Z/0]{2,}[!?]?(?:$|[;,\t]))")  # #N/A and #DIV/0! are values
# A first value that is damaged or missing must not pass for a heading.
_VALUE = re.compile(
    r"[\W_]*\d(?!.*[^\W\d]{2} +[^\W\d]{2})|#|[+-]?(?:nan|inf|infinity|na|n/a|null|none|true|false|err:\d+|[-?∞]+)$",
    re.I,
)
_TOTAL = re.compile(r"(?:grand )?(?:totale?|sum|summe|somme|suma|gesamt|mean|average):?", re.I)
_COMMA_NUMBER = re.compile(r"[+\-−]?\d+(?:[.'’\xa0\u202f]\d{3})*(?:,\d+)?(?:[eE][+-]?\d+)?")


def _decode(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _is_data(line: str) -> bool:
    """Whether some field is a number, or stands in for one."""
    fields = [field.strip(_SPACE + '"') for field in re.split(r"[;,\t|]", line)]
    if len(fields) == 2 and not fields[0] and fields[1] == "0":  # pandas' heading for a nameless column
        return False
    return any(_VALUE.match(field) for field in fields)


def _comma_is_decimal(heading: list[Cell], body: list[Cell], wanted: Wanted) -> bool:
    """Whether lines such as 1,5 are one number each and not two."""
    if not all(_COMMA_NUMBER.fullmatch(text) for _, text in body):
        return False
    if wanted.decimal or (wanted.column is not None and not heading):
        return wanted.decimal == ","
    if heading and "," in _QUOTED.sub("", heading[-1][1]):
        return False
    if heading or any("," not in text or re.search(r",0\d|^-0,", text) for _, text in body):
        return True
    line, text = body[0]
    raise FileFormatError(
        f"line {line}: the comma in {shown(text)} may mark decimals or part two columns; give the decimal "
        f"mark with {DECIMAL_OPTION}, or choose a column with {_COLUMN_OPTION}"
    )


def _find_delimiter(heading: list[Cell], body: list[Cell], wanted: Wanted) -> str:
    bare = _QUOTED.sub("", "\n".join(text for _, text in body))
    for delimiter in "\t;|":
        if delimiter in bare:
            return delimiter
    if "," in bare and not re.search(r"\d,\d+ +[+-]?\d|^\d+ +[+-]?\d+,\d", bare, re.M):
        return "\0" if _comma_is_decimal(heading, body, wanted) else ","
    if any(" " in text and "j" not in text and "i" not in text for text in bare.split("\n")):
        return " "
    return "\0"  # one column


def _split(lines: list[Cell], delimiter: str) -> list[Row]:
    rows = []
    for line, text in lines:
        try:
            plain = '"' not in text and delimiter != " "
            fields = (
                text.split(delimiter)
                if plain
                else next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
            )
        except csv.Error as error:
            raise FileFormatError(f"line {line} ({shown(text)}): its quotes do not fit ({error})") from None
        rows.append((line, [field.strip(_SPACE) for field in fields]))
    return rows


def _filled_columns(names: list[str], rows: list[Row]) -> list[int]:
    """The columns that hold anything. A row of another width may be a number split at its comma."""
    width = max(len(fields) for _, fields in rows)
    filled = [k for k in range(width) if any(fields[k : k + 1] not in ([], [""]) for _, fields in rows)] or [0]
    for line, fields in rows:
        if 1 < len(names) < len(fields) and any(fields[len(names) :]):
            raise FileFormatError(f"line {line}: it has {len(fields)} fields under {len(names)} headings; correct it")
        if len(fields) <= filled[-1]:
            raise FileFormatError(f"line {line}: it has {len(fields)} fields where others have {filled[-1] + 1}")
    return filled


def _choose_column(names: list[str], rows: list[Row], wanted: Wanted) -> int:
    filled = _filled_columns(names, rows)
    named = {k: name for k, name in enumerate(names) if name}
    labels = [named.get(k, str(k + 1)) for k in sorted({*filled, *named})]
    if wanted.column is not None:
        heading = wanted.column if isinstance(wanted.column, str) else None
        matches = [k for k in filled if heading and named.get(k) == heading]
        matches = matches or [k for k in filled if heading and named.get(k, "").casefold() == heading.casefold()]
        matches = matches or [k for k in filled if str(k + 1) == str(wanted.column)]
        if len(matches) != 1:
            raise FileFormatError(f"{wanted.column!r} does not name one column with values among {listed(labels)}")
        return matches[0]

    def numbers_the_rows(k: int) -> bool:
        return any(all(fields[k] == str(i) for i, (_, fields) in enumerate(rows, first)) for first in (0, 1))

    candidates = [k for k in filled if any(_VALUE.match(fields[k]) for _, fields in rows)]
    # pandas and R write row numbers under an empty heading.
    if named and candidates[:1] == [0] and 0 not in named and numbers_the_rows(0):
        candidates = candidates[1:]
    elif len(labels) == 1:
        return filled[0]
    elif len(candidates) == 1 and numbers_the_rows(candidates[0]):
        candidates = []
    if len(candidates) != 1:
        raise FileFormatError(
            f"line {rows[0][0]}: it has {len(labels)} columns, {listed(labels)}; choose one with {_COLUMN_OPTION}"
        )
    return candidates[0]


def _warn_of_lost_values(heading: list[Cell], body: list[Cell], empty: list[int], reading: Reading) -> None:
    """A blank or mistyped cell looks like layout, and would shift every value below it."""
    top = heading[-1][0] if heading else 0
    if gaps := [number for number in empty if top < number < body[-1][0]]:
        reading.warn(f"empty lines among the values were skipped, from line {gaps[0]}; write 0 for a zero")
    if heading and re.search(r"\d[.,]\d|^\W*[lO][.,]\d", heading[-1][1]):
        reading.warn(f"line {top} ({shown(heading[-1][1])}) was taken for a heading; correct it if it is a value")


def _read_table(text: str, wanted: Wanted, reading: Reading) -> Array:
    lines = [
        (number, line.strip(_SPACE.replace("\t", "")))
        for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1)
    ]
    lines = [(number, line) for number, line in lines if not _COMMENT.match(line.lstrip())]
    empty = [number for number, line in lines if not line.strip(_SPACE + ";,")]
    lines = [(number, line) for number, line in lines if line.strip(_SPACE + ";,")]
    first = next((k for k, (_, line) in enumerate(lines[: _MOST_TITLE_LINES + 1]) if _is_data(line[:1000])), None)
    if first is None:
        raise FileFormatError("there is no column of numbers at its start; save one value on each line")
    heading, body = lines[:first], lines[first:]

    declared = re.fullmatch(r'"?sep=(.)"?', heading[0][1]) if heading else None
    heading = heading[1:] if declared else heading
    delimiter = declared[1] if declared and declared[1] in ";,\t|" else _find_delimiter(heading, body, wanted)
    rows, names = _split(body, delimiter), []
    with suppress(FileFormatError):  # a title is free text
        names = _split(heading[-1:], delimiter)[0][1] if heading else []
    if delimiter == " " and len(names) != len(rows[0][1]):  # the heading's own blanks split it
        names = []
    if any(map(_TOTAL.fullmatch, rows[-1][1])):
        raise FileFormatError(f"line {body[-1][0]} ({shown(body[-1][1])}) looks like a total; remove it")

    if len(rows) == 1 and len(names) < 2 and wanted.column is None:  # one row instead of one column
        line, fields = rows[0]
        while not fields[-1]:
            fields.pop()
        cells = [(line, field) for field in fields]
    else:
        column = _choose_column(names, rows, wanted)
        cells = [(line, fields[column]) for line, fields in rows]
    values = to_numbers(cells, wanted.decimal, comma_is_usual=delimiter == ";")
    _warn_of_lost_values(heading, body, empty, reading)
    return values


def read_column(data: bytes, wanted: Wanted, reading: Reading) -> Array:
    """The numbers below any title and heading."""
    data = data.rstrip() + b"\n"
    lines = data.count(b"\n")
    reading.check_memory(24 * lines)
    if wanted.column is None and wanted.decimal != "," and (values := plain_numbers(data)) is not None:
        return values
    # Each line costs Python objects, which a tiny compressed file must not be able to call for.
    needed = 300 * lines + 8 * len(data)
    reading.check_unpacked(needed // 4, reading.file_bytes)
    reading.check_memory(needed)
    return _read_table(_decode(data), wanted, reading)
