"""What a user can download from an app: tables, the fit, the code, and a report in one HTML file."""

import io
import tempfile
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import holoviews as hv
import pandas as pd
import panel as pn
from bokeh.embed import components
from bokeh.resources import Resources

from smilesnb._display import safe_name, to_csv
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._assets import TEXT_CSS
from smilesnb.apps.shared._sentences import ABOUT_CODE

# A report is centred, and its lists and tables are shown in full.
_REPORT_CSS = TEXT_CSS + "body { max-width: 1000px; margin: 24px auto; } * { max-height: none !important; }"


def download_button(label: str, make_content: Callable[[], str | bytes], filename: str = "file") -> Any:
    """Return a button that calls ``make_content()`` when it is clicked, and downloads the result."""

    def make_file() -> io.BytesIO:
        content = make_content()
        return io.BytesIO(content.encode() if isinstance(content, str) else content)

    return pn.widgets.FileDownload(callback=make_file, label=label, filename=filename, margin=0)


class Downloads:
    """A row of download buttons: for a report, for a fit, and for a table with each of the ``captions``.

    Attributes
    ----------
    buttons : dict
        The buttons, by the end of their file's name, such as "report.html" or "by-day.csv".
    """

    def __init__(self, *captions: str) -> None:
        self._fit: Any
        self._make_report: Callable[[], str]
        self._tables: Mapping[str, pd.DataFrame] = {}
        self._table_suffixes = {caption: f"{safe_name(caption)}.csv" for caption in captions}
        self.buttons = {
            "report.html": download_button("Report (HTML)", lambda: self._make_report()),
            "fit.nc": download_button("Fit (netCDF)", self._fit_as_netcdf),
        }
        for caption, suffix in self._table_suffixes.items():
            self.buttons[suffix] = download_button(f"{caption} (CSV)", partial(self._table_as_csv, caption))
        self.panel = ui.row(*self.buttons.values(), margin=(0, 0, 6, 0))

    def offer(self, fit: Any, make_report: Callable[[], str], tables: Mapping[str, pd.DataFrame]) -> None:
        """Point the buttons at a new result, and hide those of tables that it does not have."""
        self._fit = fit
        self._make_report = make_report
        self._tables = tables
        for suffix, button in self.buttons.items():
            button.filename = f"{safe_name(fit.series.name)}-{suffix}"
        for caption, suffix in self._table_suffixes.items():
            self.buttons[suffix].visible = caption in tables

    def _table_as_csv(self, caption: str) -> str:
        return to_csv(self._tables[caption])

    def _fit_as_netcdf(self) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "fit.nc"
            self._fit.save(path)
            return path.read_bytes()


def code_html(lines: Iterable[str], imports: Iterable[str] = ()) -> str:
    """Return, under a heading, the ``lines`` of Python that reproduce a result, after any ``imports``."""
    source = "\n".join([*imports, "import smilesnb as sm", "", *lines])
    return markup.heading("Code") + markup.paragraph(ABOUT_CODE, "quiet") + markup.code(source)


def report_page(title: str, *parts: Any) -> str:
    """Return an HTML page that needs no other file and no network. Each part is HTML or a `Sketch`."""
    figures = {
        str(position): hv.render(part.drawn(), "bokeh")
        for position, part in enumerate(parts)
        if not isinstance(part, str)
    }
    script, figure_divs = components(figures)
    body = "".join(figure_divs.get(str(position), part) for position, part in enumerate(parts))
    bokeh = "".join(f"<script>{js}</script>" for js in Resources("inline", components=["bokeh"]).js_raw)
    return (
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>'
        f"<style>{_REPORT_CSS}</style>{bokeh}</head>"
        f'<body class="text"><main><h1>{escape(title)}</h1>{body}</main>{script}</body></html>'
    )
