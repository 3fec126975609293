"""Works the apps' widgets as a browser would, and reads what they show."""

import base64
import html
import re
from urllib.parse import parse_qsl

import param

from smilesnb.apps.shared._data_picker import DataPicker
from smilesnb.apps.shared._visit import Browser, Memory, Visit


def visit(address="", memory=None):
    """A served page's visit. ``address`` is the part after the question mark."""
    return Visit(dict(parse_qsl(address)), memory or Memory(), Browser())


def address(of_visit):
    return of_visit.browser.address[0]


def data_picker(series=None, to=None):
    """A picker on its own, with its first data loaded."""
    to = to or visit()
    picker = DataPicker(to.open_state(), to.memory, series)
    picker.load()
    return picker


def choose(chooser, name, content):
    content = content.encode() if isinstance(content, str) else content
    with param.discard_events(chooser):
        chooser.file = {}
    chooser.file = {"name": name, "size": len(content), "content": base64.b64encode(content).decode()}


def upload(picker, content, name="cases.csv"):
    picker.source.value = "upload"
    choose(picker.uploads.chooser, name, content)


def release(slider, value):
    """Drag a slider to ``value``, and let go."""
    slider.value = value
    with param.edit_constant(slider):
        slider.value_throttled = value


def run_code(markup, **names):
    """Run the code that is shown in ``markup``, and return the names that it defines."""
    names |= {"display": lambda *results: None}
    exec(html.unescape(re.search("<pre>(.*)</pre>", markup, re.S)[1]), names)
    return names
