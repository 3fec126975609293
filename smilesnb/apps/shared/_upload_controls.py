"""The controls for an uploaded file: the file, its covariates, population and version, and its options."""

from functools import partial
from typing import Any

import panel as pn

from smilesnb.apps.shared import _data_choice as fields
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._file_chooser import MAX_FILE_BYTES, FileChooser, Upload
from smilesnb.apps.shared._selection import UPLOAD
from smilesnb.apps.shared._state import AppState, Field
from smilesnb.apps.shared._upload_reader import (
    ANSWER_LABELS,
    TOTAL,
    AmbiguousFileError,
    ParsedFile,
    UploadReader,
)
from smilesnb.apps.shared._visit import Memory

_FORMATS = f"CSV, TSV, xlsx, Parquet or gzip, up to {MAX_FILE_BYTES / 1e6:g} MB, with dates and cases."
_NOT_THE_SAME_FILE = (
    "This file's name or content differs from that of the address. The address's settings were kept, so "
    "check that they suit it."
)


class UploadControls:
    """The controls for the upload that an app's state names. The visitor's ``memory`` holds the files.

    Attributes
    ----------
    file_panel, region_panel, options_panel : Column
        The controls for the file, for its chosen region, and for the reader's options.
    answers : Row
        The buttons that resolve an ambiguous file. Put them under the question.
    """

    def __init__(self, state: AppState, memory: Memory) -> None:
        self.reader = UploadReader()
        self._state = state
        self._memory = memory
        self._last_upload: Upload | None = None  # which this page keeps, even if the server forgets it

        self.chooser = FileChooser(subject="case counts", height=28, **ui.WIDE)
        self.as_of = DateBox("As known on", visible=False, styles={}, **ui.WIDE)
        self.population = pn.widgets.IntInput(value=None, placeholder="optional", **ui.WIDE)
        self.options = pn.widgets.TextInput(
            label="Options of sm.read_cases", placeholder="if a message asks for one", **ui.WIDE
        )
        self.covariates = pn.widgets.MultiChoice(
            label="Covariates of R", placeholder="optional columns, such as mobility", **ui.WIDE
        )
        self._about_file = ui.Text()
        self.file_panel = ui.column(visible=False)
        self.region_panel = ui.column(visible=False)
        self.options_panel = ui.column(visible=False)
        self.answers = ui.row(visible=False)

        state.bind(self.options, fields.OPTIONS)
        ui.watch([self.chooser], self._file_chosen, "file")
        state.mute.watch([self.as_of], lambda: state.change({fields.AS_OF: self.as_of.value}))
        state.mute.watch(
            [self.covariates], lambda: state.change({fields.COVARIATES: tuple(self.covariates.value)})
        )
        state.mute.watch([self.population], self._population_typed)

    @property
    def upload(self) -> Upload | None:
        """The file that the state names, if the visitor has it."""
        key = self._state[fields.FILE]
        if self._state[fields.SOURCE] != UPLOAD:
            return None
        if self._last_upload is None or self._last_upload.key != key:
            return self._memory.uploads.get(key)
        return self._last_upload

    @property
    def parsed(self) -> ParsedFile | None:
        """What has been found in that file, if it could be parsed."""
        parsed = self.reader.parsed
        return parsed if parsed is not None and parsed.upload == self.upload else None

    def show(self) -> None:
        """Set the controls from the state, and from what has been found in the file."""
        state = self._state
        upload = self.upload
        self._last_upload = upload or self._last_upload
        ui.show_lazily(
            self.file_panel, [self.chooser, self._about_file, self.covariates], state[fields.SOURCE] == UPLOAD
        )
        ui.show_lazily(self.region_panel, [self.as_of, self.population], self.parsed is not None)
        ui.show_lazily(self.options_panel, [self.options], upload is not None)
        self._about_file.show(markup.hint(f"Using {upload.name}." if upload else _FORMATS))

        region = state[fields.REGION] or ""
        vintages = self.parsed.vintages if self.parsed else None
        first, last = (None, None) if vintages is None else vintages.dates[[0, -1]].date
        chosen = list(state[fields.COVARIATES])
        # A chosen column that the file lacks stays in the menu, so that it can be removed.
        columns = ui.as_text_options([*self.reader.possible_covariates(upload), *chosen])
        with state.mute:
            self.covariates.param.update(options=columns, value=chosen, visible=bool(upload and columns))
            self.population.label = f"Population of {region}" if region else "Population"
            self.population.value = state[fields.POPULATIONS].get(region)
            self.as_of.param.update(start=first, end=last, visible=vintages is not None)
            self.as_of.value = state[fields.AS_OF] or last

    def offer_answers(self, error: Exception | None) -> None:
        """Show a button for each way of reading the file, if ``error`` asks which is right."""
        options = error.answers if isinstance(error, AmbiguousFileError) else ()
        if options or self.answers.visible:
            buttons = [
                ui.button(ANSWER_LABELS[option], primary=True, on_click=partial(self._add_option, option))
                for option in options
            ]
            self.answers.param.update(objects=buttons, visible=bool(options))

    def _add_option(self, option: str, _event: Any) -> None:
        typed = self._state[fields.OPTIONS].strip(", ")
        self._state.change({fields.OPTIONS: f"{typed}, {option}" if typed else option})

    def _population_typed(self) -> None:
        """Record the population for the displayed region alone."""
        region = self._state[fields.REGION] or ""
        populations = self._state[fields.POPULATIONS] | {region: self.population.value}
        typed = {name: people for name, people in populations.items() if people is not None}
        self._state.change({fields.POPULATIONS: typed})

    def _file_chosen(self) -> None:
        """Use the new file. A corrected file, which has the same name, keeps the choices made for it."""
        state = self._state
        previous = self.upload
        awaited_key = state[fields.FILE] if previous is None else ""  # from another visitor's address
        upload = self.chooser.upload
        self._memory.keep(upload)

        changes: dict[Field[Any], Any] = {}
        if previous is not None and previous.name != upload.name:
            changes = dict.fromkeys(fields.OUTBREAK_FIELDS)
            if state[fields.REGION] != TOTAL:  # Every file of regions has a total, so that is no preference.
                del changes[fields.REGION]
        state.change(changes | {fields.SOURCE: UPLOAD, fields.FILE: upload.key}, resets=not awaited_key)
        if awaited_key and awaited_key != upload.key:
            state.notify(_NOT_THE_SAME_FILE)
