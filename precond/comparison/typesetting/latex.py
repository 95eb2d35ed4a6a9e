"""Tables in LaTeX that fit the text or one column. They need only the package booktabs.

The type has a fixed size, so that the fit holds for any size of the document's. Widths are those of Computer Modern,
which is wider than the other usual fonts.
"""

import re
from collections.abc import Iterator
from functools import partial

from ...errors import InputError
from .layout import Block, Cell, Lines, Page, Scientific
from .markup import Math, latex_text

WIDTHS = {"text": 345.0, "column": 221.0}  # points, of the class article; the column is A4's, the narrowest
LINES_A_PAGE = 40  # with room for headings and a caption

# Size of the type, its width for a point of size, and \tabcolsep. The first that needs the fewest parts is taken.
_SETTINGS = ((9, 1.03, 5.0), (8, 1.065, 4.0), (8, 1.065, 2.5))
# Upper bounds in em, for the encodings OT1 and T1.
_EMS = {
    character: width
    for characters, width in {
        ".,:;!'il|[]": 0.28,
        " -j": 0.334,
        "()frstI": 0.395,
        "cez": 0.445,
        "0123456789ago/*${}\\": 0.5,
        "bdhknpquvxyJSκ": 0.58,
        "BCEFLPTZw": 0.723,
        "ADGHKNOQRUVXY_+=<>&@": 0.785,
        "m%#": 0.834,
    }.items()
    for character in characters
}


def _points(scale: float, cell: Cell) -> float:
    if isinstance(cell, Scientific):
        mantissa, _, exponent = str(cell).partition("e")
        return _points(scale, mantissa) + scale * bool(exponent) * (
            1.33 + 0.44 * len(exponent) + 0.3 * ("-" in exponent)
        )
    if isinstance(cell, Math):  # A command counts as a wide letter, and an operator has space around it.
        text = re.sub(r"\\(math|text)[a-z]*|[${}_^]", "", cell)
        return _points(scale, re.sub(r"[-+=<>]|\\[A-Za-z]+", " W", text)) * 1.1
    return scale * sum(_EMS.get(character, 1.03) for character in cell)


def check_width(width: str | float) -> float:
    """The points of "text", "column", or a number of them."""
    if width in WIDTHS:
        return WIDTHS[str(width)]
    if isinstance(width, str) or not 200 <= width < 1e4:
        raise InputError(f"a table's width is 'text', 'column' or at least 200 points, not {width!r}")
    return width


def tabulars(groups: list[tuple[str, list[str]]], body: list[list[Cell]], width: str | float) -> list[str]:
    """The parts of a table, each no wider than `width` and no higher than a page."""
    choices = [
        (size, gap, Page(check_width(width), partial(_points, size * stretch), 2 * gap, 2 * gap).divide(groups, body))
        for size, stretch, gap in _SETTINGS
    ]
    size, gap, parts = min(choices, key=lambda choice: len(choice[2]))
    setting = rf"\fontsize{{{size}}}{{{size + 2}}}\selectfont\setlength{{\tabcolsep}}{{{gap:g}pt}}"
    return [f"\\noindent{{{setting}%\n{_tabular(part, rows)}}}\n" for part in parts for rows in _pages(part)]


def join(parts: list[str]) -> str:
    """Put parts one under another, such that a document can also ask for just one."""
    if len(parts) == 1:
        return parts[0]
    text = f"% In {len(parts)} parts. For one alone, as in a float of its own: \\def\\tablepart{{2}}\\input{{FILE}}\n"
    for number, part in enumerate(parts, 1):
        text += "\\ifdefined\\tablepart\\else\\par\\vspace{\\baselineskip}\\fi\n" * (number > 1)
        text += f"\\ifnum{number}=\\ifdefined\\tablepart\\tablepart\\else{number}\\fi\\relax\n{part}\\fi\n"
    return text


def _pages(part: list[Block]) -> Iterator[list[int]]:
    columns = [column for block in part for column in block.columns]
    rows: list[int] = []
    lines = 0
    for row in range(1, len(columns[0])):
        height = max(len(column[row]) for column in columns)
        if rows and lines + height > LINES_A_PAGE:
            yield rows
            rows, lines = [], 0
        rows.append(row)
        lines += height
    yield rows


def _cell(lines: Lines, align: str) -> str:
    texts = [line.latex() if isinstance(line, Scientific) else latex_text(line) for line in lines]
    stacked = r"\\".join(texts)
    return stacked if len(texts) == 1 else rf"\begin{{tabular}}[b]{{@{{}}{align}@{{}}}}{stacked}\end{{tabular}}"


def _tabular(part: list[Block], rows: list[int]) -> str:
    columns = [column for block in part for column in block.columns]
    aligns = "l" + "r" * (len(columns) - 1)

    def line(row: int) -> str:
        return " & ".join(_cell(column[row], align) for column, align in zip(columns, aligns, strict=True)) + r" \\"

    tops, rules, end = [], "", 0
    for block in part:
        start, end = end + 1, end + len(block.columns)
        last = end == len(columns)
        if start == end:
            tops.append(_cell(block.heading, aligns[start - 1]))
        else:
            tops.append(rf"\multicolumn{{{end - start + 1}}}{{c{'@{}' * last}}}{{{_cell(block.heading, 'c')}}}")
            rules += rf"\cmidrule({'l' if last else 'lr'}){{{start}-{end}}}"
    head = [" & ".join(tops) + r" \\", *[rules, line(0)] * any(column[0] != [""] for column in columns)]
    begin = rf"\begin{{tabular}}{{@{{}}{aligns}@{{}}}}"
    return "\n".join([begin, r"\toprule", *head, r"\midrule", *map(line, rows), r"\bottomrule", r"\end{tabular}"])
