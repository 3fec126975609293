"""The base class of the apps that begin with a choice of data."""

from collections.abc import Iterable
from typing import Any

from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._app import App
from smilesnb.apps.shared._data_choice import Given
from smilesnb.apps.shared._data_picker import DataPicker
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._selection import Selection
from smilesnb.apps.shared._visit import Visit


class DataApp(App):
    """An app whose controls begin with a `DataPicker`. It shows no result while the data cannot be read.

    A subclass sets ``_runner``, which does its fits, and supplies `_follow` and `_clear`.
    """

    _runner: Runner

    def __init__(self, given: Given, visit: Visit | None, picker: type[DataPicker] = DataPicker) -> None:
        visit = visit or Visit()
        super().__init__(visit)
        self._memory = visit.memory
        self._data = picker(self._state, visit.memory, given)

    def _subject(self) -> str:
        return self._data.selection.series.name if self._data.selection else "no data"

    def _follow(self, data: Selection, wait: bool) -> None:
        """Show what the state describes for ``data``, and redo only what is out of date."""
        raise NotImplementedError

    def _clear(self) -> None:
        """Discard the displayed result, because there are no data."""
        raise NotImplementedError

    def _lay_out(self, title: str, tagline: str, sidebar: Iterable[Any], main: Iterable[Any]) -> None:
        """Lay the page out under the picker's controls and messages, and load the first data."""
        data = self._data
        data.load(wait=True)
        data.on_load = self._update
        self._main = ui.column(*main, visible=data.selection is not None)
        super()._lay_out(title, tagline, [data.panel, *sidebar], [data.messages, self._main])

    def _update(self, wait: bool = False) -> None:
        if self._data.runner.busy or self._data.choice != self._data.read_choice():
            return  # This is called again when the data have loaded.
        data = self._data.selection
        self._main.visible = data is not None
        with self._runner.reporting_errors():
            if data is None:
                self._runner.cancel()
                self._clear()
            else:
                self._follow(data, wait)

    def _require_data(self) -> Selection:
        """Return the chosen data once they have loaded, or raise a DataError that says why there are none."""
        self._data.runner.finish()
        if self._data.selection is None:
            raise self._data.runner.no_result_error("data")
        return self._data.selection

    def _finish_work(self) -> None:
        """Do all the outstanding work in this thread, for code that needs the app's result."""
        self._start_now()
        self._require_data()
        self._runner.finish()
