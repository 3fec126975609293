"""The widgets and markup that the apps share. Every function here escapes the text that it is given."""

import io
import tempfile
from collections.abc import Callable, Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

import holoviews as hv
import pandas as pd
import panel as pn
from bokeh.embed import components
from bokeh.resources import Resources

from smilesnb._display import safe_name, table_html, to_csv
from smilesnb.plots._layers import BLUE, INK, ORANGE, VERMILION, prepare_notebook

FONT = "Helvetica, Arial, sans-serif"
CSS = f"""
.text {{ font: 14px/1.45 {FONT}; color: {INK}; overflow-wrap: anywhere; }}
.text h1 {{ font-size: 22px; margin: 0 14px 0 0; display: inline; color: {BLUE}; }}
.text h2 {{ font-size: 16px; margin: 8px 0 4px; }}
.text h3 {{ font-size: 12px; margin: 8px 0 0; letter-spacing: .06em; text-transform: uppercase;
  color: {BLUE}; }}
.text p {{ margin: 0 0 4px; }}
.text ul {{ margin: 0 0 4px; padding-left: 18px; }}
.text ul.long {{ max-height: 172px; overflow-y: auto; }}
.text nav {{ display: flex; flex-wrap: wrap; gap: 2px 22px; padding: 6px 14px; background: {BLUE}; }}
.text nav a {{ color: white; text-decoration: none; }}
.text nav a:hover, .text nav a[aria-current] {{ text-decoration: underline; text-underline-offset: 4px; }}
.quiet {{ color: #59616C; }}
.hint {{ color: #59616C; font-size: 12px; line-height: 1.3; }}
.message {{ border-left: 4px solid {BLUE}; background: #EEF5FA; padding: 5px 10px; margin: 0 0 6px;
  border-radius: 0 4px 4px 0; font-size: 13px; }}
.verdict {{ font-size: 17px; line-height: 1.35; padding: 9px 12px; }}
.warning {{ border-color: {ORANGE}; background: #FDF6E5; }}
.error {{ border-color: {VERMILION}; background: #FCEEE5; }}
.busy {{ position: absolute; right: 0; top: var(--busy-top, 0); z-index: 5; max-width: 90%;
  pointer-events: none; padding: 3px 12px; color: white; background: {BLUE}; border-radius: 12px; }}
.table {{ overflow: auto; max-height: 440px; margin-bottom: 8px; }}
.text table {{ border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }}
.text th, .text td {{ padding: 3px 10px; text-align: right; white-space: nowrap; }}
.text th {{ position: sticky; top: 0; background: #F3F5F7; }}
.text td {{ border-bottom: 1px solid #ECEEF1; }}
.prose table {{ width: 100%; font-size: 14px; }}
.text .prose th, .text .prose td {{ text-align: left; white-space: normal; vertical-align: top;
  overflow-wrap: break-word; padding: 5px 10px; }}
.tiles {{ display: flex; flex-wrap: wrap; gap: 8px; margin: 4px 0 8px; }}
.tiles div {{ flex: 1 1 130px; padding: 8px 12px; border-radius: 6px; background: #F6F7F9; font-size: 13px; }}
.tiles strong {{ display: block; font-size: 22px; color: {BLUE}; }}
.text pre {{ background: #F3F5F7; padding: 10px 12px; border-radius: 4px; white-space: pre-wrap; margin: 0;
  font-size: 13px; user-select: all; }}
"""
_TABS = f"""
:host .bk-btn-group {{ border-bottom: 1px solid #D9DDE2; }}
:host .bk-btn-group > .bk-btn.bk-btn-default {{ flex: 0 1 auto; background: none; border: none;
  border-radius: 0; box-shadow: none !important; outline-offset: -2px; padding: 7px 14px; font: 15px {FONT};
  color: #59616C; border-bottom: 3px solid transparent; }}
:host .bk-btn-group > .bk-btn.bk-btn-default.bk-active {{ background: none; color: {BLUE};
  border-bottom-color: {BLUE}; }}
"""
_BUTTON = f":host(.solid) .bk-btn.bk-btn-primary {{ background-color: {BLUE}; border-color: {BLUE}; }}"
_SET_BY_US = {"children", "disabled", "label", "text", "visible"}

WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (4, 0)}
"""The options of a widget that fills the sidebar."""


class Text(pn.pane.HTML):
    """A pane in the apps' style. Give it only markup whose text is escaped, as this module's is."""

    priority = False

    def __init__(self, markup: str = "", **options: Any) -> None:
        defaults = {"sizing_mode": "stretch_width", "margin": 0, "styles": {"min-width": "0"}}
        super().__init__(stylesheets=[CSS], disable_math=True, **defaults | options)
        self.show(markup)

    def show(self, *markup: str) -> None:
        """Replace what the pane holds."""
        self.object = f'<div class="text tex2jax_ignore mathjax_ignore">{"".join(markup)}</div>'

    def _get_model(self, *arguments: Any, **options: Any) -> Any:
        model = super()._get_model(*arguments, **options)
        model.syncable = False  # A notebook's page would send each new text back.
        return model

    def _update(self, ref: str, model: Any) -> None:
        # Panel would send the style sheets again too, which in a notebook are then fetched from the network.
        model.text = self._transform_object(self.object)["object"]


def message(text: str, kind: str = "note") -> str:
    """A box of the kind "note", "verdict", "warning" or "error"."""
    role = "alert" if kind == "error" else "note"
    return f'<div class="message {kind}" role="{role}">{escape(text)}</div>'


def warnings(texts: Iterable[str]) -> str:
    """A warning's box for each of ``texts``."""
    return "".join(message(text, "warning") for text in texts)


def heading(text: str) -> str:
    """The title of a part of a view."""
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, style: str = "") -> str:
    """A paragraph, which ``style`` can make "quiet" or a small "hint"."""
    return f'<p class="{style}">{escape(text)}</p>'


def bullets(items: Iterable[str], most: int = 10) -> str:
    """A list, which scrolls if it has more than ``most`` items."""
    rows = [f"<li>{escape(item)}</li>" for item in items]
    return f'<ul class="{"long" if len(rows) > most else ""}">{"".join(rows)}</ul>'


def table(frame: pd.DataFrame, caption: str = "") -> str:
    """A table, which scrolls if it is long or wide."""
    return f'{heading(caption) if caption else ""}<div class="table">{table_html(frame, None)}</div>'


def prose_table(frame: pd.DataFrame) -> str:
    """A table of sentences, which wrap."""
    with pd.option_context("display.max_colwidth", None):
        return f'<div class="table prose">{table_html(frame, None)}</div>'


def tiles(*figures: tuple[str, str]) -> str:
    """Large figures side by side, each over the words that explain it."""
    boxes = (f"<div><strong>{escape(figure)}</strong> {escape(words)}</div>" for figure, words in figures)
    return f'<div class="tiles">{"".join(boxes)}</div>'


def code(source: str) -> str:
    """Lines of Python. A click selects them all."""
    return f"<pre>{escape(source)}</pre>"


def section(title: str) -> Text:
    """The label over a group of controls."""
    return Text(f"<h3>{escape(title)}</h3>")


def links(names: dict[str, str], current: str) -> Text:
    """A bar of links, from their addresses to their names."""
    marks = {current: ' aria-current="page"'}
    anchors = (f'<a href="{escape(to)}"{marks.get(to, "")}>{escape(name)}</a>' for to, name in names.items())
    return Text(f'<nav aria-label="Apps">{"".join(anchors)}</nav>')


def button(label: str, primary: bool = False, **options: Any) -> pn.widgets.Button:
    """A button; the ``primary`` one of a view is blue."""
    color = "primary" if primary else "default"
    return pn.widgets.Button(label=label, color=color, stylesheets=[_BUTTON], **{"margin": 0} | options)


def tabs(names: list[str]) -> pn.widgets.RadioButtonGroup:
    """The bar that switches between an app's views."""
    return pn.widgets.RadioButtonGroup(options=names, stylesheets=[_TABS], **WIDE | {"margin": (0, 0, 8, 0)})


def column(*parts: Any, **options: Any) -> pn.Column:
    """Parts one above another, as wide as there is room."""
    return pn.Column(*parts, **{"sizing_mode": "stretch_width", "styles": {"min-width": "0"}} | options)


def row(*parts: Any, **options: Any) -> pn.Row:
    """Parts side by side, which wrap when there is no room."""
    styles = {"flex-wrap": "wrap", "gap": "6px 12px"}
    return pn.Row(*parts, **{"sizing_mode": "stretch_width", "styles": styles} | options)


def folded(title: str, *parts: Any) -> pn.Column:
    """Controls that stay hidden until their title is clicked."""
    toggle = pn.widgets.Toggle(label=f"{title} ▸", color="light", margin=(4, 0))
    body = column(*parts, visible=False)

    def fold(event: Any) -> None:
        body.visible, toggle.label = event.new, f"{title} {'▾' if event.new else '▸'}"

    toggle.param.watch(fold, "value")
    return column(toggle, body)


class _Page(pn.Column):
    """An app's outermost column."""

    def _on_msg(self, ref: str, manager: Any, msg: dict[str, Any]) -> None:
        # A notebook's page echoes our own changes back, in one batch with the user's events. Panel drops the
        # whole batch if it cannot apply one, which would lose a click. So each is applied on its own.
        for event in msg["content"]["events"]:
            if event.get("attr") not in _SET_BY_US:
                super()._on_msg(ref, manager, msg | {"content": {"events": [event]}})


def page(title: str, tagline: str, sidebar: Iterable[Any], main: Iterable[Any]) -> pn.Column:
    """A whole app: its header, controls on the left, and results on the right."""
    prepare_notebook()
    header = Text(
        f'<h1>{escape(title)}</h1><span class="quiet">{escape(tagline)}</span>', margin=(0, 0, 8, 0)
    )
    shade = {"background": "#F6F7F9", "border-radius": "6px", "padding": "2px 14px 12px"}
    controls = pn.Column(*sidebar, width=290, styles=shade)
    paper = {"background": "white", "color": INK, "padding": "10px 14px", "max-width": "1900px"}
    body = row(controls, column(*main, min_width=460, margin=(0, 0, 0, 6)))
    return _Page(header, body, sizing_mode="stretch_width", styles=paper)


def download(label: str, content: Callable[[], str | bytes], filename: str = "file") -> Any:
    """A button that makes its file when it is clicked."""

    def make() -> io.BytesIO:
        made = content()
        return io.BytesIO(made.encode() if isinstance(made, str) else made)

    return pn.widgets.FileDownload(callback=make, label=label, filename=filename, margin=0, height=32)


class Downloads:
    """The buttons for a report, a fit, and each table whose caption is among the ``captions``."""

    def __init__(self, *captions: str) -> None:
        self._fit: Any
        self._report: Callable[[], str]
        self._tables: Mapping[str, pd.DataFrame] = {}
        self._endings = {caption: f"{safe_name(caption)}.csv" for caption in captions}
        self.buttons = {
            "report.html": download("Report (HTML)", lambda: self._report()),
            "fit.nc": download("Fit (netCDF)", self._saved),
            **{end: download(f"{name} (CSV)", self._csv(name)) for name, end in self._endings.items()},
        }
        self.panel = row(*self.buttons.values(), margin=(0, 0, 6, 0))

    def offer(self, fit: Any, report: Callable[[], str], tables: Mapping[str, pd.DataFrame]) -> None:
        """Point the buttons at a new result."""
        self._fit, self._report, self._tables = fit, report, tables
        for ending, button in self.buttons.items():
            button.filename = f"{safe_name(fit.series.name)}-{ending}"
        for caption, ending in self._endings.items():
            self.buttons[ending].visible = caption in tables

    def _csv(self, caption: str) -> Callable[[], str]:
        return lambda: to_csv(self._tables[caption])

    def _saved(self) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            self._fit.save(path := Path(folder) / "fit.nc")
            return path.read_bytes()


def report_page(title: str, *parts: Any) -> str:
    """One HTML page of markup and figures. It needs no other file and no network."""
    figures = {str(k): hv.render(x, backend="bokeh") for k, x in enumerate(parts) if not isinstance(x, str)}
    script, places = components(figures)
    body = "".join(places.get(str(k), part) for k, part in enumerate(parts))
    library = "".join(f"<script>{js}</script>" for js in Resources("inline", components=["bokeh"]).js_raw)
    style = CSS + "body { max-width: 1000px; margin: 24px auto; } * { max-height: none !important; }"
    return (
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>'
        f"<style>{style}</style>{library}</head>"
        f'<body class="text"><h1>{escape(title)}</h1>{body}{script}</body></html>'
    )
