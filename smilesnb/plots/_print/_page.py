"""A whole figure in print: its fonts, its title, its data credit, and the bytes of its file."""

import io
import threading
import warnings
from typing import Any

import holoviews as hv
import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from smilesnb._errors import DataError
from smilesnb.plots._print._grid import PADDING, PanelGrid
from smilesnb.plots._print._panel import screen_height
from smilesnb.plots._print._reading import options_of, plain_text, title_of
from smilesnb.plots._print._text import MIN_FONT_SIZE, font_families, set_wrapped
from smilesnb.plots._sketch import Credit
from smilesnb.plots._style import GREY, GRID, INK, POINTS_PER_INCH, PRINT_DPI, PRINT_WIDTH, TEXT

_MAX_PNG_PIXELS = 200e6
_MIN_COLUMN_WIDTH = 22  # in multiples of the font size

_MATPLOTLIB_STYLE = {
    "text.parse_math": False,  # A user's dollar signs stay text.
    "text.hinting": "no_hinting",  # so that text is as long at every resolution as when it was measured
    "pdf.fonttype": 42,  # TrueType, as journals refuse Type 3 fonts
    "svg.fonttype": "none",  # Text stays editable.
    "svg.hashsalt": "smilesnb",  # so that the same figure gives the same bytes
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "grid.color": GRID,
    **dict.fromkeys(("xtick.color", "ytick.color"), GREY),
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), TEXT),
}
# Files carry no date, so that the same figure gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}

_lock = threading.Lock()  # Matplotlib's settings are global, and a server has a thread for each visitor.


def printed(
    figure: Any,
    file_format: str,
    width: float = POINTS_PER_INCH * PRINT_WIDTH,
    height: float | None = None,
    font_size: float | None = None,
    dpi: float = PRINT_DPI,
    credit: str | None = None,
) -> bytes:
    """Return a HoloViews figure as the bytes of a "png", "svg" or "pdf" file.

    The arguments are those of `save_figure`, except that ``width`` and ``height`` are in points.
    """
    if font_size is None:
        font_size = _default_font_size(figure, width, height)
    if credit is None:
        credit = _credits(figure)
    with _lock, matplotlib.style.context(["default", _MATPLOTLIB_STYLE]):
        matplotlib.rcParams["font.size"] = font_size
        matplotlib.rcParams["font.family"] = font_families(figure, credit, file_format)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # `font_families` has said so, once.
            page = _draw_page(figure, width, height, font_size, credit)
            if file_format == "png" and page.get_size_inches().prod() * dpi**2 > _MAX_PNG_PIXELS:
                raise DataError("This PNG would be too large to make. Lower its dpi, or save a PDF.")
            file = io.BytesIO()
            page.savefig(file, format=file_format, dpi=dpi, metadata=_METADATA[file_format])
    return file.getvalue()


def _panels_of(figure: Any) -> list[Any]:
    return figure.values() if isinstance(figure, hv.Layout) else [figure]


def _column_count(figure: Any, width: float, font_size: float) -> int:
    """Return the number of panels in a row: the figure's own, or fewer if they would be too narrow."""
    if not isinstance(figure, hv.Layout):
        return 1
    _rows, columns = figure.shape
    return max(min(columns, int(width / font_size / _MIN_COLUMN_WIDTH)), 1)


def _default_font_size(figure: Any, width: float, height: float | None) -> float:
    """Return a size from 8 to 16 points that grows with the width, or down to 7 if the height is tight."""
    font_size = float(np.clip(width / 53, 8, 16))
    if height is None:
        return font_size
    pixels = sum(map(screen_height, _panels_of(figure))) / _column_count(figure, width, font_size)
    return max(min(font_size, 15 * height / pixels), 7)


def _credits(figure: Any) -> str:
    """Return the distinct data credits of a figure's panels, in one line."""
    hooks = [hook for panel in _panels_of(figure) for hook in options_of(panel).get("hooks", [])]
    return "; ".join(dict.fromkeys(hook for hook in hooks if isinstance(hook, Credit)))


def _draw_page(figure: Any, width: float, height: float | None, font_size: float, credit: str) -> Figure:
    """Return the Matplotlib figure, laid out. With no ``height``, it is as tall as its panels need."""
    page = Figure(dpi=POINTS_PER_INCH)  # so that Matplotlib measures everything in points
    FigureCanvasAgg(page)
    padding = PADDING * font_size
    left_aligned: dict[str, Any] = {"x": padding / width, "ha": "left"}
    if isinstance(figure, hv.Layout) and title_of(figure):
        header = page.suptitle("", size=1.3 * font_size, weight="bold", color=INK, **left_aligned)
        set_wrapped(header, title_of(figure), width - 2 * padding)
    if credit:
        footer = page.supxlabel("", size=max(0.8 * font_size, min(font_size, MIN_FONT_SIZE)), **left_aligned)
        set_wrapped(footer, f"Data: {plain_text(credit)}", width - 2 * padding)
    columns = _column_count(figure, width, font_size)
    PanelGrid(page, _panels_of(figure), columns, font_size).lay_out(width, height)
    return page
