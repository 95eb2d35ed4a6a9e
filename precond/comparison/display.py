"""Showing results in a notebook, and saving them beside it."""

import io
import re
from pathlib import Path

from .machine import machine
from .typesetting import figures
from .typesetting.layout import paragraph
from .typesetting.markup import Math, html_text
from .typesetting.tables import Table

__all__ = ["Math", "machine", "show", "show_figure"]

SCREEN_ZOOM = 1.7


def show(*items: Table | list[str] | str) -> None:
    """Show tables, lists of remarks and paragraphs. Empty ones are left out."""
    from IPython.display import display

    for item in filter(None, items):
        if isinstance(item, Table):
            text, markup = item.text(), item.html()
        else:
            lines = [item] if isinstance(item, str) else item
            text, markup = "\n".join(map(paragraph, lines)), f"<p>{'<br>'.join(map(html_text, lines))}</p>"
        display({"text/plain": text, "text/html": markup}, raw=True)


def show_figure(figure: "figures.Figure", path: str | Path) -> None:
    """Save a figure at its size in print, and show it enlarged."""
    from IPython.display import display

    figures.save(figure, path)
    stream = io.StringIO()
    figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = stream.getvalue()
    svg = re.sub(r'"([\d.]+)pt"', lambda size: f'"{SCREEN_ZOOM * float(size[1]):.0f}pt"', svg, count=2)
    # One line, with coordinates of one decimal, takes half the room in the notebook.
    svg = re.sub(r' [dxy]="[^"]*"', lambda place: re.sub(r"(\.\d)\d+", r"\1", place[0]), svg)
    svg = re.sub(r"\s+", " ", svg[svg.index("<svg") :])
    svg = re.sub(r'<g id="[^"]*"', "<g", svg).replace("> <", "><")  # Nothing refers to the names of groups.
    display({"text/plain": f"<figure {Path(path).name}>", "image/svg+xml": svg}, raw=True)
