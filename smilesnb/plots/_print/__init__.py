"""Figures for print: the HoloViews objects of this package, redrawn by Matplotlib as PNG, SVG or PDF.

Nothing here knows any particular figure. It reads each layer's data and options, so a figure has one
definition. From the whole to the parts, read _page.py, _grid.py, _panel.py and _marks.py.

Lengths are in points, of which there are 72 to an inch. HoloViews' options are in screen pixels. They are
scaled with the font size, which is 12 pixels on a screen.
"""

from smilesnb.plots._print._page import printed

__all__ = ["printed"]
