"""Fitting text to the space that it has, and finding fonts that have its letters."""

import itertools
import re
import warnings
from collections.abc import Sequence
from typing import Any

import holoviews as hv
from matplotlib import font_manager
from matplotlib.text import Text

from smilesnb.plots._print._reading import options_of, plain_text

MIN_FONT_SIZE = 6.0  # in points; the smallest that is legible


def set_wrapped(artist: Text, text: str, max_length: float) -> None:
    """Give ``artist`` the ``text``, in lines of at most ``max_length`` points. A longer word is broken."""

    def fits(line: str) -> bool:
        artist.set_text(line)
        box = artist.get_window_extent()
        return (box.height if artist.get_rotation() else box.width) <= max_length

    if fits(text):
        artist.set_text(text.rstrip())
        return
    lines = [""]
    for word in re.findall(r"\S+\s*", text):
        pieces = [word] if fits(word) else list(word)
        for piece in pieces:
            if fits((lines[-1] + piece).rstrip()):
                lines[-1] += piece
            else:
                lines.append(piece)
    artist.set_text("\n".join(line.rstrip() for line in lines if line))


def neighbours_overlap(labels: Sequence[Text]) -> bool:
    """Return whether any label touches the next."""
    boxes = []
    for label in labels:
        if label.get_text():
            # Letters do not fill the height of their line, and words side by side need a space between them.
            width_factor, height_factor = (0.8, 1) if label.get_rotation() else (1.08, 0.8)
            boxes.append(label.get_window_extent().expanded(width_factor, height_factor))
    return any(box.overlaps(following) for box, following in itertools.pairwise(boxes))


def shrink_until_apart(labels: Sequence[Text]) -> bool:
    """Make labels smaller until none touches the next. Return False if they still touch at the least size."""
    while neighbours_overlap(labels):
        font_size = float(labels[0].get_fontsize())
        if font_size <= MIN_FONT_SIZE:
            return False
        for label in labels:
            label.set_fontsize(max(0.9 * font_size, MIN_FONT_SIZE))
    return True


def font_families(figure: Any, credit: str, file_format: str) -> list[str]:
    """Return Matplotlib's own font, then any on this computer that have letters of the figure that it lacks.

    Warn if some letter is in no font, unless the file is an SVG, whose viewer chooses the fonts.
    """
    missing = set(map(ord, plain_text("".join([credit, *_texts_of(figure)]))))
    default_font = font_manager.FontEntry(font_manager.findfont("DejaVu Sans"), name="DejaVu Sans")
    families = []
    for font in (default_font, *font_manager.fontManager.ttflist):
        if not missing:
            break
        if "Last Resort" in font.name:  # It has a placeholder for every letter.
            continue
        supplied = missing & font_manager.get_font(font.fname).get_charmap().keys()
        if supplied:
            families.append(font.name)
            missing -= supplied
    if missing and file_format != "svg":
        letters = "".join(map(chr, sorted(missing)[:10]))
        warnings.warn(
            f"No font here has the letters {letters}, so they are boxes. Install one, or save an SVG.",
            stacklevel=4,  # the caller of `save_figure`
        )
    return [*families, "sans-serif"]


def _texts_of(figure: Any) -> list[str]:
    """Return the titles, legend entries and labels of a HoloViews figure."""
    texts = []
    for part in figure.traverse():
        options = options_of(part)
        texts.append(part.label)
        texts += [options.get(name, "") for name in ("title", "xlabel", "ylabel")]
        for ticks in (options.get("xticks"), options.get("yticks")):
            if isinstance(ticks, list):
                texts += [tick[1] for tick in ticks if isinstance(tick, tuple)]  # (position, label) pairs
        if isinstance(part, hv.Labels):
            texts += map(str, part.dimension_values(2))
    return texts
