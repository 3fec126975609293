"""The "Data" controls of an app, which also load the data that its state describes."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, cast

import pandas as pd
import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.shared import _data_choice as fields
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._data_choice import DataChoice, Given, read_choice, read_source, select
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._model_picker import DELAY_FIELDS, TIMING_FIELDS
from smilesnb.apps.shared._runner import NeedsAnswerError, Runner
from smilesnb.apps.shared._selection import GIVEN, UPLOAD, LoadedSeries, Selection
from smilesnb.apps.shared._state import AppState, Changes, Field
from smilesnb.apps.shared._upload_controls import UploadControls
from smilesnb.apps.shared._visit import Memory
from smilesnb.datasets._download import cached_states
from smilesnb.datasets._examples import EXAMPLES
from smilesnb.datasets._load_states import load_state
from smilesnb.datasets._states import STATES
from smilesnb.series._diseases import DISEASES
from smilesnb.series._outcomes import OUTCOMES
from smilesnb.series._series import CaseSeries, require_series

DEFAULT_STATE = "Texas"
UPLOAD_LABEL = "Upload a file…"

_REPAIR_LABELS = {
    "backlogs": "Spread backlogs over earlier days",
    "revisions": "Repair downward revisions",
    "gaps": "Take gaps as unreported, not as zero",
}
_MISSING_UPLOAD = (
    "The address is of an upload, which only its own visitor can see, and only for some hours. "
    "Choose the same file under Data, and the address's other settings will be applied to it."
)
_TIMING_WAS_RESET = (
    "γ, the generation interval and the delay are back on “auto”, because they were set for another disease."
)
_DELAY_WAS_RESET = "The delay is back on “auto”, because it was set for another outcome."
_STATE_OUTCOMES = ("cases", "deaths")
_MODELS_DISEASE = Field("disease", "", str)  # Older addresses hold the disease as a setting of Renewal.


class DataPicker:
    """The controls that choose a state, example or upload, with its outcome, disease, dates and repairs.

    Parameters
    ----------
    memory : Memory
        If the state names no data, the picker opens on the visitor's last choice.
    given : CaseSeries or mapping of them, optional
        What the app was given in Python, and opens on.

    Attributes
    ----------
    choice : DataChoice
        What was last asked for.
    selection : Selection or None
        Those data, or None if they cannot be had. It is out of date while ``runner`` is busy.
    panel, messages : Column
        The controls, and any error or question about the data, which goes above the results.
    on_load : callable
        Called when ``selection`` has changed.
    """

    _fallback_source = "sars-2003"  # which is shipped with the package, and so always loads
    _no_states_notice = (
        "The US states' counts have not been downloaded, so this opens on SARS 2003. "
        "Choosing a state downloads them (2 MB)."
    )

    def __init__(self, state: AppState, memory: Memory, given: Given = None) -> None:
        self.selection: Selection | None = None
        self.on_load: Callable[[], None] = lambda: None
        self.runner = Runner(on_error=self._load_failed)
        self._state = state
        self._memory = memory
        self._given = given
        self._loaded: LoadedSeries | None = None  # the source's whole series, even if the dates are wrong
        self._is_default = False  # whether the picker chose the data, and not the visitor

        self._notice = ui.Text()
        self._open()
        self._make_controls()
        self.choice = self.read_choice()
        state.watch(self._follow_state)
        state.reset_when(self._disease, *TIMING_FIELDS, notice=_TIMING_WAS_RESET)
        state.reset_when(lambda: state[fields.OUTCOME], *DELAY_FIELDS, notice=_DELAY_WAS_RESET)

    @property
    def outbreak(self) -> tuple[Any, ...]:
        """What tells the chosen outbreak from others. Other dates, or a corrected file, leave it the same."""
        upload = self.uploads.upload
        return self._state[fields.SOURCE], upload and upload.name, self._state[fields.REGION]

    def read_choice(self) -> DataChoice:
        """Return the data that the state describes at this moment."""
        return read_choice(self._state, self.uploads.upload)

    def choose_region(self, region: str, also: Changes | None = None) -> None:
        """Choose another of the source's regions, and ``also`` change other fields in the same step."""
        field = fields.SOURCE if self._state[fields.SOURCE] in STATES else fields.REGION
        self._state.change({field: region, **(also or {})})

    def choose_source(self, source: str) -> None:
        """Choose a source. Another state keeps the dates, and an upload returns as the visitor left it."""
        if source in STATES and self._state[fields.SOURCE] in STATES:
            self.choose_region(source)
            return
        remembered = self._memory.last_upload if source == UPLOAD else {}
        changes = {field: remembered.get(field.name) for field in fields.OUTBREAK_FIELDS}
        self._state.change(changes | {fields.SOURCE: source})

    def _disease(self) -> tuple[Any, ...]:
        """Return what tells the data's disease from others. All the regions of a source share it."""
        source, file_name, _region = self.outbreak
        answers = [self._state[field] for field in fields.DISEASE_FIELDS]
        return "states" if source in STATES else source, file_name, *answers

    # Opening

    def _open(self) -> None:
        """Complete the state: with the visitor's last data if it names none, or else with the default."""
        state = self._state
        state.declare(*fields.DATA_FIELDS)
        is_in_address = bool(state[fields.SOURCE])
        remembered = self._memory.last_data
        if not is_in_address and self._offers(remembered.get(fields.SOURCE.name, "")):
            unset = [field for field in fields.DATA_FIELDS if field.name not in state.query]
            state.amend({field: remembered.get(field.name) for field in unset})
        if state[_MODELS_DISEASE]:
            state.amend({fields.DISEASE: state[_MODELS_DISEASE].casefold(), _MODELS_DISEASE: None})

        source = state[fields.SOURCE]
        if source == UPLOAD and is_in_address and not state[fields.FILE]:  # as older addresses have it
            state.amend({fields.FILE: self._memory.last_upload.get(fields.FILE.name)})
        if source and not self._offers(source):
            state.notify(f"The address asks for {source[:40]!r}, which is not among the data here.")
            state.amend(dict.fromkeys(fields.OUTBREAK_FIELDS))
        if not state[fields.SOURCE]:
            self._is_default = True
            state.amend({fields.SOURCE: DEFAULT_STATE if self._given is None else GIVEN})
        if state[fields.SOURCE] in STATES and (problem := self._problem_with_states()):
            self._notice.show(markup.message(problem))
            if not self._is_default:
                state.amend(dict.fromkeys(fields.OUTBREAK_FIELDS))
            self._is_default = True
            state.amend({fields.SOURCE: self._fallback_source})
        outcome = state[fields.OUTCOME]
        if outcome and outcome not in self._outcomes():
            state.notify(f"The address asks for {outcome}, which cannot be chosen for these data.")
            state.amend({fields.OUTCOME: None})

    def _outcomes(self) -> tuple[str, ...]:
        """Return the outcomes among which the user can choose. An example or a given series has its own."""
        source = self._state[fields.SOURCE]
        if source in STATES:
            return _STATE_OUTCOMES
        return OUTCOMES if source == UPLOAD else ()

    def _offers(self, source: str) -> bool:
        return source in (UPLOAD, *STATES, *EXAMPLES) or (source == GIVEN and self._given is not None)

    def _problem_with_states(self) -> str:
        """Return why the states cannot be opened without a download, or "" if they can."""
        if cached_states() is None:
            return self._no_states_notice
        try:
            load_state(self._state[fields.SOURCE])
        except DataError as error:
            return str(error)
        return ""

    # Loading

    def _follow_state(self) -> None:
        if self.read_choice() == self.choice:
            self._show_controls()
            return
        self._is_default = False
        self._notice.show()
        self.load()

    def load(self, wait: bool = False) -> None:
        """Load the data that the state describes, in the background unless ``wait`` is true."""
        self.choice = self.read_choice()
        self.uploads.offer_answers(None)
        if self.choice.options or self.choice.repairs:
            ui.expand(self._more)
        self._show_controls()
        self.runner.submit(partial(self._read, self.choice), self._publish, "Loading…", wait)

    def _read(self, choice: DataChoice) -> Selection:
        """Return the chosen data. This runs in the worker thread, so it changes no widget."""
        loaded = None
        try:
            if choice.source == UPLOAD and choice.upload is None:
                raise NeedsAnswerError(_MISSING_UPLOAD if choice.file_key else self._ask_for_file())
            loaded = read_source(choice, self._given, self.uploads.reader)
        finally:
            self._loaded = loaded
        return select(choice, loaded)

    def _ask_for_file(self) -> str:
        return "Choose a file of case counts, under Data."

    def _load_failed(self, error: Exception) -> None:
        self.uploads.offer_answers(error)
        if self.choice.upload and "=" in str(error):  # The message names an option of the reader.
            ui.expand(self._more)
        self._publish(None)

    def _publish(self, selection: Selection | None) -> None:
        self.selection = selection
        self._record_region()
        if selection is not None and not self._is_default:
            query = self._state.query
            chosen = {field.name: query[field.name] for field in fields.DATA_FIELDS if field.name in query}
            self._memory.last_data = chosen
            if selection.source == UPLOAD:
                self._memory.last_upload = chosen
        self._show_controls()
        self.on_load()

    def _record_region(self) -> None:
        """Put the region that was read in the state. That is the first, if the one asked for is not there."""
        names = self._region_names()
        asked = self.choice.region
        region = asked if asked in names else next(iter(names), None)
        if region == asked or not (names or self._loaded):
            return
        if asked and region:
            self._state.notify(f"These data have no region “{asked}”, so this shows {region}.", "note")
        self.choice = replace(self.choice, region=region)
        self._state.amend({fields.REGION: region})

    def _region_names(self) -> list[str]:
        """Return the values that the field `REGION` may have."""
        if parsed := self.uploads.parsed:
            return parsed.regions
        if self.choice.source == GIVEN and isinstance(self._given, Mapping):
            return list(self._given)
        return []

    # The controls

    def _make_source_menu(self) -> pn.widgets.Select:
        given = {}
        if self._given is not None:
            require_series(self._given)
            given = {cast(CaseSeries, self._given).name: GIVEN}
        sources = {
            "Your data": given | {UPLOAD_LABEL: UPLOAD},
            "Examples": {example.title: name for name, example in EXAMPLES.items()},
            "COVID-19 in the US": {name: name for name in STATES},
        }
        return pn.widgets.Select(label="Outbreak", groups=sources, **ui.WIDE)

    def _make_controls(self) -> None:
        state = self._state
        self.source = self._make_source_menu()
        self.uploads = UploadControls(state, self._memory)
        self.region = pn.widgets.Select(label="Region", visible=False, **ui.WIDE)
        self.outcome = pn.widgets.Select(label="What is counted", visible=False, **ui.WIDE)
        diseases = {"Choose…": ""} | {name: name for name in DISEASES}
        diseases["Another disease"] = fields.OTHER_DISEASE
        self.disease = pn.widgets.Select(label="Which disease is this?", options=diseases, **ui.WIDE)
        self.generation_mean = pn.widgets.FloatInput(label="Generation time, days", **ui.HALF)
        self.generation_sd = pn.widgets.FloatInput(label="Its SD", placeholder="half of it", **ui.HALF)
        self.start = DateBox("From")
        self.end = DateBox("To")
        self.repairs = {
            name: pn.widgets.Checkbox(label=label, **ui.WIDE) for name, label in _REPAIR_LABELS.items()
        }
        self._slider: pn.widgets.DateRangeSlider | None = None
        self._slider_holder = ui.column()
        self._disease_panel = ui.column(visible=False)
        self._interval_row = ui.row(self.generation_mean, self.generation_sd)
        self._dates_panel = ui.column(ui.row(self.start, self.end, margin=(4, 0)), self._slider_holder)
        self._more = ui.collapsible("More data options", self.uploads.options_panel, *self.repairs.values())
        self.panel = ui.column(
            ui.section("Data"),
            self.source,
            self.uploads.file_panel,
            self._notice,
            self.region,
            self.uploads.region_panel,
            self.outcome,
            self._disease_panel,
            self._dates_panel,
            self._more,
        )
        self.messages = ui.column(self.runner.status, self.uploads.answers)

        state.bind(self.generation_mean, fields.GENERATION_MEAN)
        state.bind(self.generation_sd, fields.GENERATION_SD)
        state.mute.watch([self.source], lambda: self.choose_source(self.source.value))
        state.mute.watch([self.region], lambda: self.choose_region(self.region.value))
        state.mute.watch([self.outcome], lambda: state.change({fields.OUTCOME: self.outcome.value}))
        state.mute.watch([self.disease], self._disease_chosen)
        state.mute.watch([self.start], partial(self._date_typed, fields.START, self.start, 0))
        state.mute.watch([self.end], partial(self._date_typed, fields.END, self.end, -1))
        for name, checkbox in self.repairs.items():
            state.mute.watch([checkbox], partial(self._repair_toggled, name))

    def _disease_chosen(self) -> None:
        self._state.change(dict.fromkeys(fields.DISEASE_FIELDS) | {fields.DISEASE: self.disease.value})

    def _date_typed(self, field: Field[Any], box: DateBox, position: int) -> None:
        """Set a date. An empty box means no limit, which for a state takes a date: that at ``position``."""
        date = box.value
        if date is None and self._loaded and self.choice.source in STATES:
            date = self._loaded.series.dates[position].date()
        self._state.change({field: date})

    def _slider_released(self, slider: pn.widgets.DateRangeSlider) -> None:
        """Set the date of the handle that was moved. The other may be at an end only for lack of room."""
        changes = {}
        boxes = {fields.START: self.start, fields.END: self.end}
        for (field, box), value in zip(boxes.items(), slider.value, strict=True):
            date = pd.Timestamp(value).date()
            if date != min(max(box.value, slider.start), slider.end):
                changes[field] = date
        self._state.change(changes)

    def _repair_toggled(self, name: str) -> None:
        self._state.change({fields.REPAIRS[name]: self.repairs[name].value})

    def _show_controls(self) -> None:
        """Set the controls from the state, and from the data where the state is silent."""
        state = self._state
        series = self._loaded.series if self._loaded else None
        self.uploads.show()
        with state.mute:
            self._show_source()
            self._show_outcome(series)
            has_answer = any(state[field] for field in fields.DISEASE_FIELDS)
            asks_disease = has_answer or (series is not None and series.timing is None)
            self.disease.value = state[fields.DISEASE] or (fields.OTHER_DISEASE if has_answer else "")
            self._interval_row.visible = self.disease.value == fields.OTHER_DISEASE
            ui.show_lazily(self._disease_panel, [self.disease, self._interval_row], asks_disease)
            self._dates_panel.visible = series is not None
            if series is not None:
                self._show_dates(*series.dates[[0, -1]].date)
                for name, on in (asdict(series.history.repairs) | self.choice.repairs).items():
                    self.repairs[name].value = on

    def _show_source(self) -> None:
        names = self._region_names()
        self.source.value = self.choice.source
        self.region.param.update(options=names, visible=bool(names))
        if self.choice.region in names:
            self.region.value = self.choice.region

    def _show_outcome(self, series: CaseSeries | None) -> None:
        """Offer the source's outcomes. The first entry leaves the choice to the source, and names it."""
        choice = self.choice
        options = {outcome.capitalize(): outcome for outcome in self._outcomes()}
        if choice.source in STATES:
            options["Cases"] = ""
        else:
            found = f": {series.outcome}" if series is not None and not choice.outcome else ""
            options = {f"As in the file{found}": ""} | options
        value = choice.outcome if choice.outcome in options.values() else ""
        is_offered = choice.source in STATES or choice.upload is not None
        self.outcome.param.update(options=options, value=value, visible=is_offered)

    def _show_dates(self, first: datetime.date, last: datetime.date) -> None:
        """Show the chosen dates, on controls that run from ``first`` to ``last``."""
        self.start.param.update(value=self.choice.start or first, start=first, end=last)
        self.end.param.update(value=self.choice.end or last, start=first, end=last)
        last = max(last, first + datetime.timedelta(days=1))
        handles = tuple(sorted(min(max(box.value, first), last) for box in (self.start, self.end)))
        if self._slider is not None and (self._slider.start, self._slider.end) == (first, last):
            self._slider.value = handles
            return
        # New limits need a new slider, because Bokeh 3.10 would move the handles as if the user had.
        style = ui.WIDE | {"margin": (4, 6), "show_value": False, "tags": ["Days to fit"]}
        slider = pn.widgets.DateRangeSlider(start=first, end=last, value=handles, **style)
        self._state.mute.watch([slider], partial(self._slider_released, slider))
        self._slider = slider
        self._slider_holder[:] = [slider]
