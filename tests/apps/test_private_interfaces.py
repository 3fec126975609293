"""Each use of a private interface of Panel or HoloViews costs only its own feature when that changes."""

import asyncio
import runpy
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import holoviews as hv
import panel as pn
import pytest

import smilesnb as sm
from smilesnb.apps import _serve
from smilesnb.apps.shared import _canvas_templates, _runner
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._widgets import without_debounce
from smilesnb.plots._registry import figure


class WidgetWithoutDebounce:
    __slots__ = ()


class WidgetWithReadOnlyDebounce:
    _debounce = property(lambda self: 50)


@pytest.mark.parametrize("widget", [WidgetWithoutDebounce(), WidgetWithReadOnlyDebounce()])
def test_a_widget_whose_debounce_cannot_be_set_is_left_alone(widget):
    assert without_debounce(widget) is widget


def test_a_runner_works_without_set_curdoc(monkeypatch):
    monkeypatch.setitem(sys.modules, "panel.io.state", None)
    module = runpy.run_path(_runner.__file__, run_name="runner")
    monkeypatch.undo()
    runner = module["Runner"]()
    shown = []

    async def submit_and_wait():
        runner.submit(lambda: 1, shown.append)
        async with asyncio.timeout(60):
            while runner.busy:
                await asyncio.sleep(0.005)

    asyncio.run(submit_and_wait())
    assert module["set_curdoc"] is nullcontext and shown == [1]


def test_the_server_can_be_imported_without_local_dist(monkeypatch):
    monkeypatch.delattr(pn.io.resources, "LOCAL_DIST")
    assert runpy.run_path(_serve.__file__)["LOCAL_DIST"] is None


def test_a_panel_is_sent_whole_and_not_shared_if_holoviews_hides_its_data_sources(monkeypatch):
    renderer = hv.renderer("bokeh")

    def get_plot_without_subplots(*arguments, **options):
        return SimpleNamespace(state=renderer.get_plot(*arguments, **options).state)

    monkeypatch.setattr(hv, "renderer", lambda _: SimpleNamespace(get_plot=get_plot_without_subplots))
    monkeypatch.setattr(_canvas_templates, "_templates", {})
    series = sm.load_example()
    canvas = Canvas()
    canvas.show(figure(series))
    numbers = canvas.numbers["0"]
    assert "layers" not in numbers and f'"shape":[{len(series)}]' in canvas.templates[numbers["template"]]
    assert _canvas_templates._templates == {}
