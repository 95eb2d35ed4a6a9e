"""A text or CSV table as its heading and its rows of fields."""

import csv
import re
from contextlib import suppress
from typing import NamedTuple

from ..errors import FileFormatError
from .cells import DECIMAL_OPTION, Cell
from .choose import COLUMN_OPTION, EXPORT, Wanted
from .limits import Reading
from .text import shown

Row = tuple[int, list[str]]

_MOST_TITLE_LINES = 20
_SPACE = " \t\r\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"%(?![\d.])|#(?![A-Z/0]{2,}[!?]?(?:$|[;,\t]))|\*\*")  # #N/A and #DIV/0! are values
# A first value that is damaged or missing must not pass for a heading.
VALUE = re.compile(
    r"[\W_]*\d(?!.*[^\W\d]{2} +[^\W\d]{2})|#"
    r"|[+-]?(?:nan|inf|infinity|<?na>?|n/a|n\.a\.|null|none|missing|true|false|err:\d+|[-?∞.–—]+)$",
    re.I,
)
_TOTAL = re.compile(r"(?:grand )?(?:totale?|sum|summe|somme|suma|gesamt|mean|average):?", re.I)
_COMMA_NUMBER = re.compile(r"[+\-−]?\d+(?:[.'’\xa0\u202f]\d{3})*(?:,\d+)?(?:[eE][+-]?\d+)?")


class Table(NamedTuple):
    heading: list[Cell]  # the lines above the rows
    names: list[str]  # the fields of the last of them
    rows: list[Row]
    empty: list[int]  # the lines that were skipped
    delimiter: str
    commented_names: list[str]  # a comment just above the rows, if it has a word for each column


def _decode(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _is_data(line: str) -> bool:
    """Whether some field is a number, or stands in for one."""
    fields = [field[:1000].strip(_SPACE + '"') for field in re.split(r"[;,\t|]", line[:1000000], maxsplit=200)[:200]]
    if not fields[0] and fields[1:] == [str(k) for k in range(len(fields) - 1)]:  # pandas' nameless columns
        return False
    return any(map(VALUE.match, fields))


def _comma_is_decimal(heading: list[Cell], body: list[Cell], wanted: Wanted) -> bool:
    """Whether lines such as 1,5 are one number each and not two."""
    if not wanted.is_vector or not all(_COMMA_NUMBER.fullmatch(text) for _, text in body):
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
        f"mark with {DECIMAL_OPTION}, or choose a column with {COLUMN_OPTION}"
    )


def _find_delimiter(heading: list[Cell], body: list[Cell], wanted: Wanted) -> str:
    bare = _QUOTED.sub("", "\n".join(text for _, text in body))
    # Programs that print a matrix also use tabs to line up what blanks or commas part.
    tabs_align = not wanted.is_vector and re.search(r",\t|^\s*\d+ +\d+\s", bare, re.M)
    for delimiter in ";|" if tabs_align else "\t;|":
        if delimiter in bare:
            return delimiter
    if "," in bare and not re.search(r"\d,\d+ +[+-]?\d|^\d+ +[+-]?\d+,\d|^\d+\s+\d+\s+[+-]?\d+,\d", bare, re.M):
        return "\0" if _comma_is_decimal(heading, body, wanted) else ","
    if not wanted.is_vector or any(" " in text and "j" not in text and "i" not in text for text in bare.split("\n")):
        return " "
    return "\0"  # one column


def _fields(line: int, text: str, delimiter: str) -> list[str]:
    try:
        if '"' in text:
            fields = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
        else:
            fields = re.split("[ \t]+", text.strip()) if delimiter == " " else text.split(delimiter)
    except csv.Error as error:
        raise FileFormatError(f"line {line} ({shown(text)}): its quotes do not fit ({error})") from None
    return [field.strip(_SPACE) for field in fields]


def _title_fields(line: int, text: str, delimiter: str) -> list[str]:
    with suppress(FileFormatError):  # a title is free text
        return _fields(line, text, delimiter)
    return []


def _rows_without_values(heading: list[Cell], first: list[str], delimiter: str) -> int:
    """How many lines above the first number are rows too: empty cells, or a label beside empty cells."""
    numeric = [k for k, field in enumerate(first) if VALUE.match(field)]
    above = [_title_fields(*line, delimiter) for line in reversed(heading)]
    blank = [len(fields) == len(first) and not any(fields[k] for k in numeric) for fields in above]
    count = [*blank, False].index(False)
    # With no heading above it, a label could as well be a title.
    if count < len(above) and len(above[count]) == len(first):
        return count
    return [*(len(fields) > 0 and not any(fields) for fields in above), False].index(False)


def split_table(data: bytes, wanted: Wanted, delimiter: str | None = None) -> Table:
    """The rows below any title and heading."""
    text = _decode(data).replace("\r\n", "\n").replace("\r", "\n")
    lines = [(number, line.strip(_SPACE.replace("\t", ""))) for number, line in enumerate(text.split("\n"), 1)]
    comments = {number: line for number, line in lines if _COMMENT.match(line.lstrip())}
    lines = [(number, line) for number, line in lines if number not in comments]
    empty = [number for number, line in lines if not line.strip(_SPACE + ";,")]
    lines = [(number, line) for number, line in lines if line.strip(_SPACE + ";,")]
    first = next((k for k, (_, line) in enumerate(lines[: _MOST_TITLE_LINES + 1]) if _is_data(line)), None)
    if first is None and wanted.is_vector:
        raise FileFormatError("there is no column of numbers at its start; save one value on each line")
    if first is None:
        raise FileFormatError(f"its format is unknown: it has no banner, header or numbers at its start; {EXPORT}")
    heading, body = lines[:first], lines[first:]

    declared = re.fullmatch(r'"?sep=(.)"?', heading[0][1]) if heading else None
    heading = heading[1:] if declared else heading
    if delimiter is None:
        delimiter = declared[1] if declared and declared[1] in ";,\t|" else _find_delimiter(heading, body, wanted)
    top = len(heading) - _rows_without_values(heading, _fields(*body[0], delimiter), delimiter)
    heading, body = heading[:top], heading[top:] + body
    rows = [(line, _fields(line, text, delimiter)) for line, text in body]
    names = _title_fields(*heading[-1], delimiter) if heading else []
    if delimiter == " " and len(names) != len(rows[0][1]):  # the heading's own blanks split it
        names = []
    if any(map(_TOTAL.fullmatch, rows[-1][1])):
        raise FileFormatError(f"line {body[-1][0]} ({shown(body[-1][1])}) looks like a total; remove it")
    return Table(heading, names, rows, empty, delimiter, _commented_names(comments, rows[0], delimiter))


def _commented_names(comments: dict[int, str], first: Row, delimiter: str) -> list[str]:
    """Read column names from the comment just above the first row, where COMSOL and `numpy.savetxt` write them.

    Returns [] unless the comment has exactly one name for each column.
    """
    line, text = first[0] - 1, comments.get(first[0] - 1, "").lstrip("%#* \t")
    for names in _title_fields(line, text, delimiter), re.split(r"\s{2,}", text), text.split():
        if len(names) == len(first[1]) and not any(map(VALUE.match, names)):
            return names
    return []


def check_table_memory(data: bytes, bytes_each: int, reading: Reading) -> None:
    """Each line costs Python objects, which a tiny compressed file must not be able to call for."""
    needed = 300 * data.count(b"\n") + bytes_each * len(data)
    reading.check_unpacked(needed // 4, reading.file_bytes)
    reading.check_memory(needed)


def check_heading(table: Table, reading: Reading) -> None:
    """A value with words before it looks like a heading."""
    (above, _), (line, text) = [(-1, ""), (-1, ""), *table.heading][-2:]
    finding, is_second = f"line {line} ({shown(text)})", above + 1 == line
    if is_second and len(table.names) == 1 and re.fullmatch(r"\S+ \W?\d+[.,]\d\S*", text):
        raise FileFormatError(f"{finding} is not a number; keep only plain numbers below the heading")
    if re.search(r"\d[.,]\d|^\W*[lO][.,]\d" + r"|^\S+ \d{3}" * is_second, text) and table.names[:2] != ["", "0"]:
        reading.warn(f"{finding} was taken for a heading; correct it if it is a value")
