"""Figures on paper: the HoloViews objects of this package, redrawn by Matplotlib as PNG, SVG or PDF.

Nothing here knows any one figure. It reads each layer's data and options, so a figure has one definition.
Lengths are in points. The options' pixels shrink and grow with the type, which is 12 pixels on a screen.
"""

import io
import itertools
import re
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import holoviews as hv
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib import colors, font_manager, ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

from smilesnb._errors import DataError
from smilesnb.plots._sketch import Credit
from smilesnb.plots._style import BLUE, GREY, GRID, INK, PRINT_DPI, PRINT_WIDTH, TEXT

_SMALLEST_TYPE = 6.0
_MOST_PIXELS = 200e6
_CHROME = 85  # the pixels of a panel's height that its title, legend and axis take on a screen
_LEAST_LINES = 2.5  # the least height of a panel's frame, in lines of type
_NARROW = 40  # the width of a frame under which its title starts at the page's edge, in the same
_COLUMN = 22  # the least width of a column of panels, in the same
_DASHES = {"dashed": (0, (3.5, 2)), "dotted": (0, (1.2, 2))}
_MARKERS = {"diamond": "d", "inverted_triangle": "v", "square": "s"}
_DAY_STEPS, _MONTH_STEPS = ("D", "2D", "W-MON", "SMS"), (1, 2, 3, 6, 12, 24, 60, 240, 1200)
_EPOCH, _DAY = np.datetime64("1970-01-01"), np.timedelta64(1, "D")
_STYLE = {
    "text.parse_math": False,  # Users' dollar signs stay text.
    "text.hinting": "no_hinting",  # so that text is as long at every resolution as when it was measured
    "pdf.fonttype": 42,  # Journals refuse Type 3.
    "svg.fonttype": "none",
    "svg.hashsalt": "smilesnb",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "grid.color": GRID,
    **dict.fromkeys(("xtick.color", "ytick.color"), GREY),
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), TEXT),
}
_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}  # so that the bytes repeat
_lock = threading.Lock()  # Matplotlib's settings are global, and a server has a thread for each visitor.


def printed(
    figure: Any,
    kind: str,
    width: float = 72 * PRINT_WIDTH,
    height: float | None = None,
    size: float | None = None,
    dpi: float = PRINT_DPI,
    credit: str | None = None,
) -> bytes:
    """The file's bytes. The ``height`` and the ``size`` of type are by default those that suit."""
    parts = figure.values() if isinstance(figure, hv.Layout) else [figure]
    with _lock, matplotlib.style.context(["default", _STYLE]):
        if size is None:
            size = float(np.clip(width / 53, 8, 16))
            tall = sum(_options(part).get("height", 240) for part in parts) / _columns(figure, width, size)
            size = max(min(size, 15 * height / tall), 7) if height else size
        if credit is None:
            hooks = [hook for part in parts for hook in _options(part).get("hooks", [])]
            credit = "; ".join(dict.fromkeys(hook for hook in hooks if isinstance(hook, Credit)))
        matplotlib.rcParams.update({"font.size": size, "font.family": _fonts(figure, credit, kind)})
        page = Figure(dpi=72)
        FigureCanvasAgg(page)
        panels, columns = [_Panel(page, part, size) for part in parts], _columns(figure, width, size)
        footer = page.text(0, 0, "", size=max(0.8 * size, min(size, _SMALLEST_TYPE)), va="bottom")
        header = page.text(0, 0, "", size=1.3 * size, weight="bold", color=INK, va="top")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # `_fonts` has said so, once
            _wrap(footer, credit and f"Data: {_clean(credit)}", width - size)
            _wrap(header, _title(figure) * isinstance(figure, hv.Layout), width - size)
            for last in (False, True):  # What wraps depends on the frames' sizes, and they on what wraps.
                _arrange(page, panels, columns, (header, footer), width, height, size, last)
            if kind == "png" and page.get_size_inches().prod() * dpi**2 > _MOST_PIXELS:
                raise DataError("This PNG would be too large to make. Lower its dpi, or save a PDF.")
            page.savefig(file := io.BytesIO(), format=kind, dpi=dpi, metadata=_UNDATED[kind])
    return file.getvalue()


def _columns(figure: Any, width: float, size: float) -> int:
    return max(min(figure.shape[1], int(width / size / _COLUMN)), 1) if isinstance(figure, hv.Layout) else 1


def _arrange(
    page: Figure,
    panels: list["_Panel"],
    columns: int,
    margins: tuple[Text, Text],
    width: float,
    height: float | None,
    size: float,
    last: bool,
) -> None:
    """Give each frame what is left of the page, once every label has its room."""
    gap, share = size / 2, (width - size) / columns
    left, right = np.max([panel.sides() for panel in panels], axis=0)
    if share - left - right < 8 * size:
        raise DataError(
            f"This figure is too narrow for type of {size:.3g} points. Give a width of at least "
            f"{(left + right + 9 * size) / 72:.1f} inches, or a smaller font_size."
        )
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    ends = np.array(
        [np.max([panel.ends(share - left - right, left, right) for panel in row], axis=0) for row in rows]
    )
    frames = np.array([max(panel.height for panel in row) for row in rows])
    head, foot = (_box(text).height * bool(text.get_text()) for text in margins)
    taken = ends.sum() + (2 * len(rows) + 1) * gap + 1.3 * head + foot
    least = taken + frames.sum() * _LEAST_LINES * size / frames.min()
    if height and height < least and last:
        raise DataError(
            f"This figure is too short for type of {size:.3g} points. Give a height of at least "
            f"{np.ceil(least / 7.2) / 10:.1f} inches, or none, or save one panel, such as sm.plot(result)[0]."
        )
    height = max(height, least) if height else taken + frames.sum()
    page.set_size_inches(width / 72, height / 72)
    for text, level in zip(margins, (height - gap, gap), strict=True):
        text.set_position((gap / width, level / height))
    top = height - 1.3 * head
    for row, (above, below), frame in zip(rows, ends, frames * (height - taken) / frames.sum(), strict=True):
        top -= gap + above + frame
        for column, panel in enumerate(row):
            panel.place(gap + column * share + left, top, share - left - right, frame)
        top -= below + gap


class _Panel:
    """One frame with its layers, and its title, legend and labels, which are fitted to the room."""

    def __init__(self, page: Figure, figure: Any, size: float) -> None:
        self._page, self._size, self._pixel = page, size, size / 12
        options = self._options = _options(figure)
        self._axes: Any = page.add_axes((0, 0, 1, 1))
        axes = self._axes
        self._bar: Any = None
        self._keys: dict[str, list[Any]] = {}
        layers = figure.values() if isinstance(figure, hv.Overlay) else [figure]
        for order, layer in enumerate(layers):
            self._draw(layer, 1 + order / len(layers))
        first = layers[0].split()[:1] if isinstance(layers[0], hv.Path) else layers
        self._dated = any(layer.dimension_values(0).dtype.kind == "M" for layer in first)
        self._words, self._labels = {text: text.get_text() for text in axes.texts}, {}
        for name, dimension in zip("xy", layers[0].dimensions(), strict=False):
            axes.set(**{f"{name}scale": "log" if options.get(f"log{name}") else "linear"})
            axes.autoscale_view()
            if f"{name}lim" in options:
                ends = [None if np.isnan(end) else end for end in _numbers(options[f"{name}lim"])]
                axes.set(**{f"{name}lim": ends})
            self._labels[name] = _clean(options.get(f"{name}label", dimension.label))
            if options.get(f"{name}axis", True) is None:
                getattr(axes, f"{name}axis").set_visible(False)
                axes.spines["bottom" if name == "x" else "left"].set_visible(False)
        axes.minorticks_off()
        axes.grid(options.get("show_grid", False))
        axes.tick_params(length=size / 3, pad=size / 4)
        if options.get("xaxis") == "top":
            axes.xaxis.tick_top()
            axes.xaxis.set_label_position("top")
            axes.spines["top"].set_visible(True)
            axes.spines["bottom"].set_visible(False)
        self._title = page.text(0, 0, "", size=1.1 * size, weight="bold", color=INK, va="bottom")
        self._heading = _title(figure)
        self._legend: Any = None
        self._title_at = self._legend_at = self._indent = 0.0  # from the frame's edges
        self.height = max(options.get("height", 240) - _CHROME, 55) * self._pixel
        self.place(0, 0, 40 * size, self.height)

    def _draw(self, layer: Any, order: float) -> None:
        """Add a layer to the frame, and its key to the legend."""
        draw = _DRAW.get(type(layer))
        if draw is None:
            raise DataError(
                f"save_figure draws smilesnb's layers, and not a {type(layer).__name__}. Leave it out."
            )
        style = _options(layer)
        if not len(layer):
            return
        paint = _Paint(layer, style, self._pixel)
        artists, key = draw(self._axes, layer, paint)
        for artist in artists:
            artist.set_zorder(order)
        if style.get("colorbar"):
            self._bar = self._page.colorbar(paint.scale, self._page.add_axes((0, 0, 1, 1)), format="{x:g}")
            if ticks := style.get("colorbar_opts", {}).get("ticker"):
                self._bar.set_ticks(ticks.ticks)
            self._bar.minorticks_off()
            self._bar.set_label(style.get("clabel", ""))
            self._bar.outline.set_visible(False)
        if (
            key
            and layer.label
            and style.get("show_legend", hv.Store.registry["bokeh"][type(layer)].show_legend)
        ):
            self._keys.setdefault(_clean(layer.label), []).append(key)

    def sides(self) -> tuple[float, float]:
        """The room that the labels need to the left of the frame and to its right."""
        axes = self._axes
        _wrap(axes.yaxis.label, self._labels["y"], axes.bbox.height + 3 * self._size)
        self._ticks("y")
        left = axes.bbox.x0 - axes.yaxis.get_tightbbox().x0 if axes.yaxis.get_visible() else 0
        right = self._bar.ax.get_tightbbox().x1 - axes.bbox.x1 if self._bar else 1.5 * self._size
        return left, right

    def ends(self, width: float, left: float, right: float) -> tuple[float, float]:
        """The room above and below a frame of this width, which has these margins."""
        axes, size, options = self._axes, self._size, self._options
        self.place(axes.bbox.x0, axes.bbox.y0, width, axes.bbox.height)
        self._ticks("x")
        for label in axes.get_xticklabels():  # One at the end must not run off the page.
            label.set_ha("right" if _box(label).x1 > axes.bbox.x1 + right + size / 3 else "center")
        self._indent = -left if width < _NARROW * size else 0
        room = width + right - self._indent
        _wrap(
            axes.xaxis.label, "" if self._dated and self._labels["x"] == "Date" else self._labels["x"], width
        )
        _wrap(self._title, self._heading, room)
        for text, words in self._words.items():
            at = axes.transData.transform(text.get_position())[0]
            before, after = at - axes.bbox.x0, axes.bbox.x1 - at
            text.set_fontsize(size)
            rooms = {"left": after, "right": before, "center": 2 * min(before, after)}
            _wrap(text, words, rooms[text.get_horizontalalignment()])
        _shrink_apart(list(self._words))
        labels = (axes.xaxis.get_visible() and axes.xaxis.get_tightbbox()) or axes.bbox
        above, below = max(labels.y1 - axes.bbox.y1, 0) + size / 3, max(axes.bbox.y0 - labels.y0, 0)
        if self._keys and options.get("show_legend", True):
            tall = self._fit_legend(room)
            under = options.get("legend_position") == "bottom"
            self._legend_at = -below - size / 3 - tall if under else above
            above, below = above + (tall + size / 4) * (not under), below + (tall + size / 3) * under
        self._title_at = above
        return above + _box(self._title).height, below

    def _fit_legend(self, width: float) -> float:
        """Make the legend with the fewest rows that fits, and give its height."""
        keys: list[Any] = [tuple(keys) for keys in self._keys.values()]  # A tuple is drawn as one key.
        look: dict[str, Any] = {"frameon": False, "borderpad": 0, "borderaxespad": 0, "labelspacing": 0.3}
        look |= {"handlelength": 1.4, "handletextpad": 0.4, "columnspacing": 1.1}
        for columns in dict.fromkeys(-(-len(keys) // rows) for rows in range(1, len(keys) + 1)):
            if self._legend:
                self._legend.remove()
            self._legend = self._page.legend(keys, list(self._keys), ncols=columns, loc="lower left", **look)
            if _box(self._legend).width <= width:
                break
        for text in self._legend.get_texts() if columns == 1 else ():
            _wrap(text, text.get_text(), width - 2 * self._size)
        return _box(self._legend).height

    def place(self, left: float, bottom: float, width: float, height: float) -> None:
        """Put the frame there, and the rest around it."""
        page, scale = self._page, np.tile(self._page.get_size_inches() * 72, 2)
        width = min(width, self._options.get("max_width", np.inf) * self._pixel)
        self._axes.set_position((left, bottom, width, height) / scale)
        if self._bar:
            tall = min(height, 18 * self._size)
            self._bar.ax.set_position(
                (left + width + self._size, bottom + height - tall, self._size, tall) / scale
            )
        self._title.set_position((left + self._indent, bottom + height + self._title_at) / scale[:2])
        if self._legend:
            at = self._legend_at + bottom + height * (self._legend_at > 0)
            self._legend.set_bbox_to_anchor(tuple((left + self._indent, at) / scale[:2]), page.transFigure)

    def _ticks(self, name: str) -> None:
        """Label an axis as fully as its length allows."""
        axis, given = getattr(self._axes, f"{name}axis"), self._options.get(f"{name}ticks", ())
        low, high = axis.get_view_interval()
        lines = (self._axes.bbox.width if name == "x" else self._axes.bbox.height) / self._size
        given = getattr(given, "ticks", given)
        named = isinstance(given, list) and all(isinstance(tick, tuple) for tick in given)
        if named:
            ticks = [(place, _clean(label)) for place, label in sorted(given) if low <= place <= high]
        elif name == "x" and self._dated:
            ticks = _date_ticks(low, high, lines / 5.6)
        else:
            whole = getattr(given, "min_interval", 0) >= 1
            count = int(np.clip(lines / (5 if name == "x" else 1.6), 4, 7))
            even = ticker.MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole)
            locator = ticker.LogLocator(numticks=9) if axis.get_scale() == "log" else even
            places = given if isinstance(given, list) else locator.tick_values(low, high)
            percent = getattr(self._options.get(f"{name}formatter"), "format", "") == "0%"
            ticks = [
                (at, f"{at:.0%}" if percent else f"{at + 0:,.10g}") for at in places if low <= at <= high
            ]
        turned = name == "x" and bool(self._options.get("xrotation"))
        for step in itertools.count(1):
            axis.set_ticks(
                [at for at, _ in ticks[::step]], [text for _, text in ticks[::step]], size=self._size
            )
            labels = axis.get_majorticklabels()
            for turn in [90] if turned else [0, 90][: 1 + (named and name == "x")]:
                for label in labels:
                    label.set(rotation=turn, size=self._size, ha="center" if name == "x" else "right")
                if _shrink_apart(labels) if named else not _collide(labels):
                    return


class _Paint:
    """A layer's options in Matplotlib's terms."""

    def __init__(self, layer: Any, style: dict[str, Any], pixel: float) -> None:
        self.style, self.pixel = style, pixel
        if "cmap" in style:
            shades = style["cmap"]
            shades = (
                matplotlib.colormaps[shades] if isinstance(shades, str) else colors.ListedColormap(shades)
            )
            scale = colors.LogNorm if style.get("logz") else colors.Normalize
            bad = style.get("clipping_colors", {}).get("NaN", "none")
            self.scale = ScalarMappable(scale(*style.get("clim", ())), shades.with_extremes(bad=bad))
        self.fill, self.line = (self._colours(layer, part) for part in ("fill", "line"))
        self.width = style.get("line_width", 2 if isinstance(layer, hv.Curve) else 1) * pixel
        self.dash = _DASHES.get(style.get("line_dash", ""), "-")

    def _colours(self, layer: Any, part: str) -> np.ndarray:
        """One colour, or one for each mark if the option names a column."""
        colour = self.style.get(f"{part}_color", self.style.get("color", BLUE))
        if colour in layer.dimensions(label="name"):
            paths = isinstance(layer, hv.Path)
            values = [path[colour][0] for path in layer.split()] if paths else layer.dimension_values(colour)
            colour = self.scale.to_rgba(np.asarray(values)) if "cmap" in self.style else list(values)
        return colors.to_rgba_array(colour, self.style.get(f"{part}_alpha", self.style.get("alpha", 1)))


Drawn = tuple[Sequence[Any], Any]  # a layer's artists, and its key for the legend


def _lines(axes: Any, paths: Any, paint: _Paint) -> Drawn:
    lines = LineCollection(paths, colors=paint.line, linewidths=paint.width, linestyles=[paint.dash])
    key = Line2D([], [], color=paint.line[0], lw=paint.width, ls=paint.dash, solid_capstyle="butt")
    return [axes.add_collection(lines)], key


def _shapes(axes: Any, outlines: Any, paint: _Paint) -> Drawn:
    shapes = PolyCollection(outlines, facecolors=paint.fill, edgecolors=paint.line, linewidths=paint.width)
    return [axes.add_collection(shapes)], Patch(facecolor=paint.fill[0], linewidth=0)


def _boxes(axes: Any, corners: Sequence[np.ndarray], paint: _Paint) -> Drawn:
    left, bottom, right, top = corners
    return _shapes(axes, np.transpose([[left, right, right, left], [bottom, bottom, top, top]]), paint)


def _curve(axes: Any, layer: Any, paint: _Paint) -> Drawn:
    x, y = _coordinates(layer, 2)
    look = {"color": paint.line[0], "lw": paint.width, "ls": paint.dash, "solid_capstyle": "butt"}
    steps = "steps-mid" if paint.style.get("interpolation") else "default"
    return axes.plot(x, y, drawstyle=steps, **look), Line2D([], [], **look)


def _area(axes: Any, layer: Any, paint: _Paint) -> Drawn:
    band = axes.fill_between(*_coordinates(layer, 3), facecolor=paint.fill[0], linewidth=0)
    return [band], Patch(facecolor=paint.fill[0], linewidth=0)


def _dots(axes: Any, layer: Any, paint: _Paint) -> Drawn:
    marker, size = _MARKERS.get(paint.style.get("marker", ""), "o"), paint.style.get("size", 4) * paint.pixel
    size *= 0.75 if marker in "dv" else 1
    dots = axes.scatter(
        *_coordinates(layer, 2), size**2, marker=marker, fc=paint.fill, ec=paint.line, lw=paint.width
    )
    key = Line2D([], [], ls="", marker=marker, ms=size, mfc=paint.fill[0], mec=paint.line[0], mew=paint.width)
    return [dots], key


def _words(axes: Any, layer: Any, paint: _Paint) -> Drawn:
    look = {"color": paint.style.get("text_color", INK), "ha": paint.style.get("text_align", "center")}
    places = zip(*_coordinates(layer, 2), layer.dimension_values(2), strict=True)
    return [axes.text(x, y, _clean(text), va="center", clip_on=True, **look) for x, y, text in places], None


def _image(axes: Any, layer: Any, paint: _Paint) -> Drawn:
    x, y = (_numbers(layer.dimension_values(axis, expanded=False)) for axis in (0, 1))
    extent = x[0] - 0.5, x[-1] + 0.5, y[0] - 0.5, y[-1] + 0.5  # A cell is a day by a row.
    cells = paint.scale.to_rgba(np.ma.masked_invalid(layer.dimension_values(2, flat=False)))
    return [axes.imshow(cells, extent=extent, origin="lower", aspect="auto", interpolation="none")], None


def _paths(layer: Any) -> list[np.ndarray]:
    return [np.transpose(_coordinates(path, 2)) for path in layer.split()]


_DRAW: dict[type, Callable[[Any, Any, _Paint], Drawn]] = {
    hv.Curve: _curve,
    hv.Area: _area,
    hv.Scatter: _dots,
    hv.Labels: _words,
    hv.Image: _image,
    hv.Rectangles: lambda axes, layer, paint: _boxes(axes, _coordinates(layer, 4), paint),
    hv.Histogram: lambda axes, layer, paint: _boxes(
        axes, (layer.edges[:-1], np.zeros(len(layer)), layer.edges[1:], layer.dimension_values(1)), paint
    ),
    hv.Segments: lambda axes, layer, paint: _lines(
        axes, np.transpose(_coordinates(layer, 4)).reshape(-1, 2, 2), paint
    ),
    hv.Path: lambda axes, layer, paint: _lines(axes, _paths(layer), paint),
    hv.Contours: lambda axes, layer, paint: _lines(axes, _paths(layer), paint),
    hv.Polygons: lambda axes, layer, paint: _shapes(axes, _paths(layer), paint),
}


def _options(figure: Any) -> dict[str, Any]:
    """The options that were set on a panel or a layer."""
    groups = (hv.Store.lookup_options("bokeh", figure, group, defaults=False) for group in ("plot", "style"))
    return {name: value for group in groups if group for name, value in group.kwargs.items()}


def _title(figure: Any) -> str:
    """HoloViews takes a title for a template, so its braces come doubled."""
    return _clean(re.sub(r"([{}])\1", r"\1", _options(figure).get("title") or ""))


def _coordinates(layer: Any, count: int) -> list[np.ndarray]:
    return [_numbers(layer.dimension_values(column)) for column in range(count)]


def _numbers(values: Any) -> np.ndarray:
    """Floats, and for dates the days since 1970."""
    array = pd.Series(values).infer_objects().to_numpy()
    return (array - _EPOCH) / _DAY if array.dtype.kind == "M" else array.astype(float)


def _date_ticks(low: float, high: float, most: float) -> list[tuple[float, str]]:
    """Round dates. The first has its year, and so has each that begins another."""
    first, last = (pd.Timestamp(end, unit="D") for end in (np.ceil(low), np.floor(high)))
    months = pd.date_range(first, last, freq="MS")
    choices = [pd.date_range(first, last, freq=step) for step in _DAY_STEPS]
    choices += [months[(12 * months.year + months.month - 1) % step == 0] for step in _MONTH_STEPS]
    # A month's name is shorter than a date, so more of them fit.
    dates = next(x for x in choices if len(x) <= max(most * (1 if (x.day > 1).any() else 1.3), 2))
    dates = dates if len(dates) else pd.DatetimeIndex([first + (last - first) / 2]).floor("D")
    days, new_year = bool((dates.day > 1).any()), np.diff(dates.year, prepend=0) != 0
    texts = [
        f"{f'{d.day} ' * days}{d:%b}{f' {d.year}' * new}"
        for d, new in zip(dates, new_year.tolist(), strict=True)
    ]
    return list(zip(_numbers(dates), texts, strict=True))


def _clean(text: object) -> str:
    """Text on one line, without the marks that keep Bokeh from reading it as mathematics."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", str(text).replace("\u200b", ""))


def _box(artist: Any) -> Any:
    return artist.get_window_extent()


def _wrap(text: Text, words: str, room: float) -> None:
    """Set ``words`` in lines no longer than ``room``. A word that is longer is broken."""

    def fits(line: str) -> bool:
        text.set_text(line)
        return (_box(text).height if text.get_rotation() else _box(text).width) <= room

    if fits(words):
        text.set_text(words.rstrip())
        return
    lines = [""]
    for word in re.findall(r"\S+\s*", words):
        for piece in [word] if fits(word) else word:
            lines[-1:] = [lines[-1] + piece] if fits((lines[-1] + piece).rstrip()) else [lines[-1], piece]
    text.set_text("\n".join(line.rstrip() for line in lines if line))


def _collide(labels: Sequence[Text]) -> bool:
    """Whether neighbours touch. Letters do not fill the height of their line, and words need a space."""
    boxes = [
        _box(x).expanded(*((0.8, 1) if x.get_rotation() else (1.08, 0.8))) for x in labels if x.get_text()
    ]
    return any(one.overlaps(other) for one, other in itertools.pairwise(boxes))


def _shrink_apart(labels: Sequence[Text]) -> bool:
    """Make labels smaller until they do not touch, if they are then still legible."""
    while _collide(labels):
        if (size := float(labels[0].get_fontsize())) <= _SMALLEST_TYPE:
            return False
        for label in labels:
            label.set_fontsize(max(0.9 * size, _SMALLEST_TYPE))
    return True


def _fonts(figure: Any, credit: str, kind: str) -> list[str]:
    """Matplotlib's own font, then any on this computer that have the letters that it lacks."""
    texts = [credit]
    for part in figure.traverse():
        options = _options(part)
        texts += [part.label, *(options.get(name, "") for name in ("title", "xlabel", "ylabel"))]
        ticks = [options[name] for name in ("xticks", "yticks") if isinstance(options.get(name), list)]
        texts += [tick[1] for tick in itertools.chain(*ticks) if isinstance(tick, tuple)]
        texts += list(map(str, part.dimension_values(2))) if isinstance(part, hv.Labels) else []
    lacking, families = set(map(ord, _clean("".join(texts)))), []
    usual = font_manager.FontEntry(font_manager.findfont("DejaVu Sans"), name="DejaVu Sans")
    for font in (usual, *font_manager.fontManager.ttflist):
        if not lacking:
            break
        if "Last Resort" not in font.name and (
            has := lacking & font_manager.get_font(font.fname).get_charmap().keys()
        ):
            families.append(font.name)
            lacking -= has
    if lacking and kind != "svg":
        letters = "".join(map(chr, sorted(lacking)[:10]))
        warnings.warn(
            f"No font here has the letters {letters}, so they are boxes. Install one, or save an SVG.",
            stacklevel=4,
        )
    return [*families, "sans-serif"]
