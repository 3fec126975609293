"""A box for one date, which accepts the same spellings of a date as the rest of the package."""

from typing import Any, ClassVar

import param
from panel.reactive import ReactiveHTML

from smilesnb._errors import DataError, as_day
from smilesnb.apps.shared._assets import TEXT_CSS
from smilesnb.apps.shared._widgets import HALF


class DateBox(ReactiveHTML):
    """A date that is typed, or picked from a calendar that runs from ``start`` to ``end``.

    ``value`` is a `datetime.date`, or None if the box is empty. Text that is not a date leaves the value as
    it was, and the error is shown under the box.
    """

    # A negative precedence keeps a parameter in Python. The browser gets these three as text, in ``shown``.
    value = param.Parameter(precedence=-1)
    start = param.Parameter(precedence=-1)
    end = param.Parameter(precedence=-1)
    label = param.String()
    placeholder = param.String("2020-03-22")
    shown = param.List(["", "", "", ""], doc="The value, the start, the end and any error, as text.")
    typed = param.List([], doc="The text that was entered, and the time, so that a repeat is also a change.")

    _template = """<div class="text field">
        <label>{{ label }}<input id="box" type="text" placeholder="{{ placeholder }}"></input></label>
        <input id="calendar" type="date" aria-label="Calendar: {{ label }}"></input>
        <div id="problem" class="message error" role="alert"></div></div>"""
    _scripts: ClassVar[dict[str, str]] = {
        "render": """
            box.onchange = calendar.onchange = ({target}) => { data.typed = [target.value, Date.now()] }
            // On keyup, because JupyterLab intercepts keydown.
            box.onkeyup = (event) => event.key == "Enter" && box.onchange(event)
            self.shown()""",
        "shown": """
            [calendar.value, calendar.min, calendar.max, problem.textContent] = data.shown
            if (!problem.textContent) box.value = calendar.value""",
    }

    def __init__(self, label: str, **options: Any) -> None:
        super().__init__(label=label, stylesheets=[TEXT_CSS], **HALF | options)
        self._send_to_browser()
        self.param.watch(lambda *_: self._send_to_browser(), ["value", "start", "end"])
        self.param.watch(lambda event: self._parse(event.new[0].strip()), "typed")

    def _send_to_browser(self, error: str = "") -> None:
        dates = [str(date or "") for date in (self.value, self.start, self.end)]
        self.shown = [*dates, error]

    def _parse(self, text: str) -> None:
        try:
            self.value = as_day(text, "This").date() if text else None
        except DataError as error:
            self._send_to_browser(str(error))
        else:
            self._send_to_browser()
