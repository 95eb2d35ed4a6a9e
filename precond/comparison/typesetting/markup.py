"""Users' text in LaTeX, Markdown, HTML, CSV and figures. It stays text in each, unless it is a `Math`."""

import html
import re
import unicodedata
from collections.abc import Callable

from ...cli.console import one_line
from ...errors import InputError

_FORMULA = re.compile(r"(\$[^$]+\$)")
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return rf"$\{name.lower() if letter.islower() else name.capitalize()}$"


_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{letter: _greek(letter) for letter in _GREEK},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row these would be read as options of the preceding \\.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "×": r"$\times$",
    "≈": r"$\approx$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
    "†": r"$\dagger$",
    "—": "---",
}


class Math(str):
    r"""A label whose parts between dollar signs are mathematics, as in Math(r"SSOR, $\omega = 1.5$")."""

    def __new__(cls, text: str) -> "Math":
        from matplotlib.mathtext import MathTextParser

        if not _FORMULA.search(text) or "$" in _FORMULA.sub("", text) or not text.isprintable():
            raise InputError(f"the label {text!r} needs each formula between two dollar signs, on one line")
        for formula in _FORMULA.findall(text):
            if special := re.search(r"(?<!\\)[&#%]", formula):  # matplotlib lets through what LaTeX does not.
                raise InputError(f"in the formula {formula}, put a backslash before {special[0]}")
            try:
                MathTextParser("path").parse(formula)
            except ValueError as error:
                raise InputError(f"the formula {formula} cannot be set: {str(error).splitlines()[-1]}") from None
        return super().__new__(cls, text)


def render(value: object, text: Callable[[str], str], formula: Callable[[str], str] = str) -> str:
    """Put a value on one line, passing its text and its formulas, if it has any, through their functions."""
    parts = _FORMULA.split(value) if isinstance(value, Math) else [one_line(value)]
    return "".join((formula if index % 2 else text)(part) for index, part in enumerate(parts))


def latex_text(value: object) -> str:
    """Escape text for LaTeX."""

    def escape(text: str) -> str:
        text = re.sub("-(?=-)", "\0", text)  # Two hyphens would join into a dash.
        return "".join(_LATEX.get(character, character) for character in text).replace("\0", "{-}")

    return render(value, escape)


def markdown_text(value: object) -> str:
    """Escape text for a Markdown table. An underscore inside a word is safe as it is."""
    return render(
        value,
        lambda text: re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text),
        lambda formula: formula.replace(r"\|", r"\Vert ").replace("|", r"\vert "),
    )


def html_text(value: object) -> str:
    """Escape text for a notebook, which sets as mathematics what lies between two delimiters of one element."""
    return render(value, lambda text: re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text)), html.escape)


def figure_text(value: object) -> str:
    """Escape text for matplotlib."""
    return render(value, lambda text: text.replace("$", r"\$"))


def csv_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
