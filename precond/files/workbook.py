"""A sheet of an Excel workbook (.xlsx), as the text of a table whose lines are the sheet's rows."""

import io
import re
import warnings
from typing import Any

from ..errors import FileFormatError
from .choose import Wanted, choose_one
from .limits import Reading
from .unpack import damage_reported, zip_members

DELIMITER = "\t"
_EMPTY = '""'  # A blank line could be layout, but an empty cell among loads is a missing one.
_LAST_ROW = 1 << 20


def _spelled(value: Any, decimal: str | None) -> str:
    if type(value) in (int, float):
        return repr(value).replace(".", decimal or ".")
    return re.sub(r'[\s"]+', " ", str(value)[:200]).strip() if value is not None else ""


def _text(sheet: Any, wanted: Wanted, reading: Reading) -> bytes:
    sheet.reset_dimensions()  # Some writers declare a wrong size, which would cut the sheet.
    rows: dict[int, list[str]] = {}
    width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        if number >= _LAST_ROW:
            raise ValueError("a sheet has more rows than a workbook can")
        if any(cells := [_spelled(value, wanted.decimal) for value in row]):
            rows[number], width = cells, max(width, len(cells))
        if number % 1024 == 0 or len(row) > 64:
            reading.check_unpacked(8 * width * (number + 1), reading.file_bytes)
            reading.check_memory(8 * width * (number + 1))
    count = max(rows, default=-1) + 1
    reading.check_unpacked(8 * width * count, reading.file_bytes)
    lines = [""] * min(rows, default=0)
    for number in range(len(lines), count):
        cells = rows.get(number, [_EMPTY * wanted.is_vector])
        lines.append(DELIMITER.join(cells + [""] * (width - len(cells))))
    return "".join(f"{line}\n" for line in lines).encode(errors="replace")


def _has_numbers(sheet: Any) -> bool:
    sheet.reset_dimensions()
    return any(type(value) in (int, float) for row in sheet.iter_rows(max_row=100, values_only=True) for value in row)


def sheet_text(data: bytes, wanted: Wanted, reading: Reading) -> bytes:
    """The sheet that is named, or the only visible one with numbers. A formula gives the value saved with it."""
    if not data.startswith(b"PK") or "xl/workbook.xml" not in zip_members(data, reading):
        raise FileFormatError("it is a workbook or document of a kind that is not read; save it as .xlsx or CSV")
    import openpyxl

    with damage_reported("workbook", KeyError, TypeError, AttributeError, SyntaxError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it leaves out
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        name = choose_one([name for name in visible if _has_numbers(sheets[name])] or visible, sheets, wanted)
        reading.place += f", sheet {name!r}"
        return _text(sheets[name], wanted, reading)
