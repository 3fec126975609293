"""A notebook gets its scripts once, and still draws if Panel's private names change."""

import sys
from types import SimpleNamespace

import holoviews as hv
import panel as pn
import pytest

import smilesnb as sm
from smilesnb.plots import _notebook

SERIES = sm.load_example("sars-2003")


@pytest.fixture
def notebook(monkeypatch):
    """A mock notebook. ``request`` is the current message, and ``sent`` lists the sendings of scripts."""
    request = {"msg_type": "execute_request", "msg_id": "run 1", "metadata": {"cellId": "first"}}
    shell = SimpleNamespace(kernel=None, get_parent=lambda: request)
    sent = []
    # Only this module sees the mock, as HoloViews and Panel would take it for a real IPython.
    modules = {"IPython": SimpleNamespace(get_ipython=lambda: shell)}
    monkeypatch.setattr(_notebook, "sys", SimpleNamespace(modules=modules))
    monkeypatch.setattr(_notebook, "_scripts_sent_by", None)
    monkeypatch.setattr(hv, "extension", lambda *arguments, **options: sent.append(options))
    monkeypatch.setattr(pn.viewable.Viewable, "_preprocessing_hooks", [], raising=False)
    with pn.config.set(inline=False):
        yield SimpleNamespace(request=request, sent=sent)


def render_in_panel():
    return pn.pane.HoloViews(sm.plot(SERIES)).get_root()


def test_scripts_are_sent_again_only_if_their_cell_is_rerun(notebook):
    sm.plot(SERIES)
    sm.plot(SERIES)
    notebook.request.update(msg_id="run 2", metadata={"cellId": "second"})
    sm.plot(SERIES)
    assert len(notebook.sent) == 1
    notebook.request.update(msg_id="run 3", metadata={"cellId": "first"})
    sm.plot(SERIES)
    assert len(notebook.sent) == 2
    assert len(pn.viewable.Viewable._preprocessing_hooks) == 1


def test_style_sheets_are_inlined(notebook, monkeypatch):
    inlined = []
    monkeypatch.setattr(sys.modules["panel.io.notebook"], "patch_inline_stylesheets", inlined.append)
    assert render_in_panel() in inlined


def test_a_plot_survives_without_panels_list_of_hooks(notebook, monkeypatch):
    monkeypatch.delattr(pn.viewable.Viewable, "_preprocessing_hooks")
    assert hv.render(sm.plot(SERIES)).renderers
    assert notebook.sent


def test_a_plot_survives_without_panels_inlining_function(notebook, monkeypatch):
    monkeypatch.delattr(sys.modules["panel.io.notebook"], "patch_inline_stylesheets")
    assert render_in_panel() is not None
    assert notebook.sent


def test_a_plot_survives_if_panels_inlining_function_takes_other_arguments(notebook, monkeypatch):
    monkeypatch.setattr(sys.modules["panel.io.notebook"], "patch_inline_stylesheets", lambda model, new: None)
    assert render_in_panel() is not None
