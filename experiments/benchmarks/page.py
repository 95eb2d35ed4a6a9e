"""Figures go into the manual between `<!-- begin NAME -->` and `<!-- end NAME -->`, one region at a time."""

import math
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from experiments.harness.timing import processor
from precond import InputError
from precond.comparison.typesetting.tables import write_text

ROOT = Path(__file__).resolve().parents[2]
PAGE, README = ROOT / "docs/performance.md", ROOT / "README.md"


def figure(value: float) -> str:
    """A measured number, to the digits that a shared machine can give."""
    if not math.isfinite(value):
        return "–"
    magnitude = math.floor(math.log10(value)) if value > 0 else 2
    return f"{value:,.{max(0, 2 - magnitude) if magnitude >= 0 else 1 - magnitude}f}"


def span(values: pd.Series) -> str:
    return f"{figure(values.min())} to {figure(values.max())}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def paragraphs(*blocks: str) -> str:
    """Join blocks of Markdown, leaving out the empty ones. Prose is wrapped; tables, lists and pictures are not."""
    wrapped = (
        block.strip()
        if block.startswith(("|", "- ", "!["))
        else textwrap.fill(" ".join(block.split()), 120, break_long_words=False, break_on_hyphens=False)
        for block in blocks
    )
    return "\n\n".join(filter(None, wrapped))


def signed(text: str, command: str, conditions: Sequence[str] = ()) -> str:
    """A region's text, closed by its section or module, and by the processor unless the page's opening names that."""
    opening = PAGE.read_text(encoding="utf-8").partition("\n## ")[0] if PAGE.exists() else ""
    machine = [] if processor() in opening else [processor()]
    return f"{text.strip()}\n\n" + paragraphs(f"<sub>{'; '.join([f'`{command}`', *conditions, *machine])}</sub>")


def write_region(name: str, text: str, page: Path = PAGE) -> None:
    """Replace one marked region of a page, and leave the rest as it is."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    region = re.compile(f"{re.escape(begin)}.*?{re.escape(end)}", re.DOTALL)
    new, count = region.subn(lambda _: f"{begin}\n\n{text.strip()}\n\n{end}", page.read_text(encoding="utf-8"))
    if count != 1:
        raise InputError(f"{page} needs exactly one region from {begin} to {end}, and has {count}")
    write_text(new, page)
