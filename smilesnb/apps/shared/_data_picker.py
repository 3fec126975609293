"""The controls that choose a series: a state, an example or an upload, with its dates and its repairs."""

import datetime
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd
import panel as pn
import param

from smilesnb._errors import DataError
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._disease_picker import DiseasePicker, disease_query
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._selection import (
    GIVEN,
    PAPER_DATES,
    UPLOAD,
    OtherRegions,
    Selection,
    format_arguments,
)
from smilesnb.apps.shared._uploader import LoadedSeries, Uploader
from smilesnb.apps.shared._visit import Visit
from smilesnb.datasets._download import cached_states, download_states
from smilesnb.datasets._examples import EXAMPLES, load_example
from smilesnb.datasets._load_states import is_state, load_state
from smilesnb.datasets._states import STATES
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries, require_series

_REPAIR_LABELS = {
    "backlogs": "Spread backlogs over earlier days",
    "revisions": "Repair downward revisions",
    "gaps": "Take gaps as unreported, not as zero",
}
_DEFAULT_STATE = "Texas"
_DEFAULT_EXAMPLE = "sars-2003"  # which is shipped with the package, and so always loads
_NO_STATES = (
    "The US states' counts have not been downloaded, so this opens on SARS 2003. "
    "Choosing a state downloads them (2 MB)."
)


class DataPicker(pn.viewable.Viewer):
    """The "Data" controls of an app. Watch ``selection``. Data load in the background.

    Parameters
    ----------
    series : CaseSeries, optional
        What to open on. By default that is Texas, or SARS 2003 if the states have not been downloaded.
    visit : Visit, optional
        The picker opens on the selection in the visit's URL, or else on the visitor's last selection.
    """

    selection = param.ClassSelector(class_=Selection)

    def __init__(self, series: CaseSeries | None = None, visit: Visit | None = None) -> None:
        if series is not None:
            require_series(series)
        super().__init__()
        visit = visit or Visit()
        self._given = series
        self._memory = visit.memory
        self._mute = ui.Mute()
        self._needs_disease = False  # whether the data that were last loaded do not name their disease
        self.runner = Runner()

        given = {} if series is None else {series.name: GIVEN}
        sources = {
            "Your data": given | {"Upload a file…": UPLOAD},
            "Examples": {example.title: name for name, example in EXAMPLES.items()},
            "COVID-19 in the US": {name: name for name in STATES},
        }
        self.source = pn.widgets.Select(label="Outbreak", groups=sources, **ui.WIDE)
        self.disease = DiseasePicker(self._reload)
        self.uploader = Uploader(self._upload_changed, on_file=self.disease.clear)
        self.start = DateBox("From")
        self.end = DateBox("To")
        self.repairs = {
            name: pn.widgets.Checkbox(label=label, **ui.WIDE) for name, label in _REPAIR_LABELS.items()
        }
        self._slider: pn.widgets.DateRangeSlider | None = None
        self._slider_holder = ui.column()
        self._notice = ui.Text()
        self._panel = ui.column(
            ui.section("Data"),
            self.source,
            self.uploader.panel,
            self._notice,
            self.runner.status,
            self.uploader.answers,
            self.disease.panel,
            ui.row(self.start, self.end, margin=(4, 0)),
            self._slider_holder,
            self.repairs["backlogs"],
            ui.collapsible("More repairs", self.repairs["revisions"], self.repairs["gaps"]),
        )

        self._open(visit.query if "data" in visit.query else {**visit.memory.choice, **visit.query})
        ui.watch([self.source], self._source_changed)
        self._mute.watch([self.start, self.end, *self.repairs.values()], self._reload)
        self.runner.on_status_change(lambda: self.uploader.offer_answers(self.runner.error))

    def __panel__(self) -> pn.Column:
        return self._panel

    def _open(self, query: Mapping[str, str]) -> None:
        """Load what ``query`` asks for. If that fails, say why and load the default, or else an example."""
        has_states = cached_states() is not None
        if self._given is not None:
            default_source = GIVEN
            default_repairs = asdict(self._given.history.repairs)
        else:
            default_source = _DEFAULT_STATE if has_states else _DEFAULT_EXAMPLE
            default_repairs = asdict(Repairs())
        available = (default_source, *EXAMPLES, *(STATES if has_states else ()))
        notice = _NO_STATES if default_source == _DEFAULT_EXAMPLE else ""

        for fields in (
            {"data": default_source, **query},
            {"data": default_source},
            {"data": _DEFAULT_EXAMPLE},
        ):
            source = fields["data"]
            repairs = {name: fields.get(name, str(on)) == "True" for name, on in default_repairs.items()}
            first, last = map(str, PAPER_DATES) if source in STATES else (None, None)
            try:
                if source == UPLOAD:
                    self.uploader.restore(self._memory.upload)
                elif source not in available:
                    raise DataError(f"The address asks for {source!r}, which is not among the data here.")
                self.disease.restore(fields)
                selection = self._select(source, fields.get("start", first), fields.get("end", last), repairs)
                break
            except DataError as error:
                if str(error) not in notice:
                    notice = f"{error} {notice}"

        self.source.value = source
        self.uploader.set_visible(source == UPLOAD)
        for name, checkbox in self.repairs.items():
            checkbox.value = repairs[name]
        self._show(selection, remember=source == query.get("data"))
        self._notice.show(markup.message(notice) if notice else "")

    def _source_changed(self) -> None:
        """Load the new source. The dates are kept only from one state to another."""
        self.uploader.set_visible(self.source.value == UPLOAD)
        self.disease.clear()
        if self.source.value not in STATES:
            self._load(None, None)
        elif self.selection.source in STATES:
            self._reload()
        else:
            self._load(*PAPER_DATES)

    def _upload_changed(self, keep_dates: bool) -> None:
        if keep_dates:
            self._reload()
        else:
            self._load(None, None)

    def _slider_released(self, event: Any) -> None:
        self._set_dates(*event.new)
        self._reload()

    def _reload(self) -> None:
        self._load(self.start.value, self.end.value)

    def _load(self, start: Any, end: Any) -> None:
        """Load the chosen source from ``start`` to ``end`` in the background. None means no limit."""
        source = self.source.value
        repairs = {name: checkbox.value for name, checkbox in self.repairs.items()}
        if source == UPLOAD and not self.uploader.has_file:
            self.runner.cancel()
            return
        self.runner.submit(lambda: self._select(source, start, end, repairs), self._show, "Loading…")

    def _read_source(self, source: str) -> LoadedSeries:
        if source == UPLOAD:
            return self.uploader.read()
        if source in STATES:
            download_states(progress=False)
            return LoadedSeries(load_state(source), f"sm.load_state({source!r})")
        if source == GIVEN and self._given is not None:
            return LoadedSeries(self._given, "series  # the series that the app was given")
        return LoadedSeries(load_example(source), f"sm.load_example({source!r})")

    def _select(self, source: str, start: Any, end: Any, repairs: dict[str, bool]) -> Selection:
        """Read ``source``, and apply the disease, the repairs and the dates, with a line of code for each."""
        loaded = self._read_source(source)
        whole = loaded.series
        code = [*loaded.setup_code, f"data = {loaded.expression}"]
        others = loaded.others
        if is_state(whole):
            others = OtherRegions(tuple(name for name in STATES if name != whole.name))

        self._needs_disease = whole.timing is None
        disease = self.disease.arguments() if self._needs_disease else {}
        if disease:
            whole = whole.with_disease(**disease)
            others = others.with_disease(**disease)
            code.append(f"data = data.with_disease({format_arguments(**disease)})")

        applied = asdict(whole.history.repairs)
        changed_repairs = {name: str(on) for name, on in repairs.items() if on != applied[name]}
        if changed_repairs:
            whole = whole.repaired(**repairs)
            code.append(f"data = data.repaired({format_arguments(**repairs)})")

        series = whole.window(start, end)
        first, last = (f"{date:%Y-%m-%d}" for date in series.dates[[0, -1]])
        code.append(f"window = data.window({first!r}, {last!r})")
        query = {"data": source, "start": first, "end": last} | changed_repairs | disease_query(disease)
        return Selection(series, whole, tuple(code), query, loaded.final, others)

    def _show(self, selection: Selection, remember: bool = True) -> None:
        """Set the controls to ``selection``, and publish it. The visitor's next page may ``remember`` it."""
        first, last = selection.whole.dates[[0, -1]].date
        self._set_dates(*selection.series.dates[[0, -1]])
        self._set_slider(first, max(last, first + datetime.timedelta(days=1)))
        for box in (self.start, self.end):
            box.param.update(start=first, end=last)
        self.disease.set_visible(self._needs_disease)
        self.uploader.list_regions()
        self._notice.show()
        if remember:
            self._memory.choice = selection.query
            if selection.source == UPLOAD:
                self._memory.upload = self.uploader.state
        self.selection = selection

    def _set_dates(self, start: Any, end: Any) -> None:
        with self._mute:
            self.start.value = pd.Timestamp(start).date()
            self.end.value = pd.Timestamp(end).date()

    def _set_slider(self, first: datetime.date, last: datetime.date) -> None:
        """Make the slider run from ``first`` to ``last``, with its handles on the chosen dates."""
        chosen = self.start.value, self.end.value
        if self._slider is not None and (self._slider.start, self._slider.end) == (first, last):
            self._slider.value = chosen
            return
        # New limits need a new slider, because Bokeh 3.10 would move the handles as if the user had.
        style = ui.WIDE | {"margin": (4, 6), "show_value": False, "tags": ["Days to fit"]}
        self._slider = pn.widgets.DateRangeSlider(start=first, end=last, value=chosen, **style)
        self._slider.param.watch(self._slider_released, "value_throttled")
        self._slider_holder[:] = [self._slider]
