"""One look for every figure: vector, column width, legible in grey and to colour-blind readers.

figure, axes = figures.subplots()
axes.plot(x, y, label="K", **figures.series(0))
figures.save(figure, "results/error.pdf")
"""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...files.atomic import atomic_stream
from .markup import figure_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMN_WIDTH = 3.33  # inches, of a two-column page
PAGE_WIDTH = 7.0

# Okabe and Ito's palette. Colour never stands alone: each series has its own dashes and marker.
COLOURS = ("#000000", "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#777777")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "h")
DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (2.2, 1.2), (8, 1.5), (4, 1, 1, 1, 1, 1))

STYLE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # The second fills in the letters that the first lacks.
    "mathtext.fontset": "stix",
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.4,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.minor.width": 0.4,
    "ytick.minor.width": 0.4,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.columnspacing": 1.2,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "ps.fonttype": 42,
    "svg.hashsalt": "precond",
    "text.usetex": False,
}

# Without a date, the same data give the same file.
_METADATA: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def subplots(
    rows: int = 1, columns: int = 1, *, wide: bool = False, height: float | None = None, **options: Any
) -> tuple["Figure", Any]:
    """Switch matplotlib to the shared style, and make a figure that needs no display.

    Parameters
    ----------
    rows, columns : int
        The grid of axes.
    wide : bool
        Span the page in place of one column.
    height : float, optional
        In inches; by default it follows the grid.
    **options
        For `Figure.subplots`, such as `sharex`.
    """
    if height is None:
        height = rows * min(2.1, 0.8 * (PAGE_WIDTH if wide else COLUMN_WIDTH) / columns) + 0.3
    figure = blank(height, wide)
    return figure, figure.subplots(rows, columns, **options)


def blank(height: float, wide: bool = False) -> "Figure":
    """As `subplots`, but without axes."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    matplotlib.rcParams.update(STYLE)
    figure = Figure(figsize=(PAGE_WIDTH if wide else COLUMN_WIDTH, height), dpi=300, layout="constrained")
    FigureCanvasAgg(figure)  # to measure text
    return figure


def series(index: int, **overrides: Any) -> dict[str, Any]:
    """Give the options of `Axes.plot` for a figure's series number `index`."""
    dashes = DASHES[index % len(DASHES)]
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": (0, dashes) if dashes else "-",
        "marker": MARKERS[index % len(MARKERS)],
        "markerfacecolor": "white" if index % 2 == 0 else COLOURS[index % len(COLOURS)],
    } | overrides


def literal(text: object) -> str:
    """Make a name safe as a label: no control characters, and no mathematics unless it is a `Math`."""
    return figure_text(text)


def save(figure: "Figure", path: str | Path) -> Path:
    """Write a figure whole or not at all, making its folder. The suffix gives the format."""
    path = Path(path)
    kind = path.suffix[1:].lower()
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_stream(path) as stream:
        figure.savefig(stream, format=kind, dpi=300, metadata=_METADATA.get(kind))
    return path


def save_pages(pages: Iterable["Figure"], path: Path) -> Path:
    """Write figures as the pages of one PDF."""
    from matplotlib.backends.backend_pdf import PdfPages

    with atomic_stream(path) as stream, PdfPages(stream, metadata=_METADATA["pdf"]) as document:
        for figure in pages:
            document.savefig(figure)
    return path
