"""The controls that turn an uploaded file into a series: its region, population, version and options."""

import ast
import contextlib
import inspect
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

import panel as pn

from smilesnb._errors import DataError, suggestion
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._file_chooser import MAX_FILE_BYTES, FileChooser, open_upload
from smilesnb.apps.shared._selection import OtherRegions, format_arguments
from smilesnb.reader import read_cases, read_vintages
from smilesnb.reader._file import CaseFile, Vintages
from smilesnb.reader._options import Options
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries

_TOTAL = "total"  # the reader's name for the sum of a file's regions

# The reader's error for an ambiguous file ends by naming two options. Each gets a button with this label.
_AMBIGUITY = re.compile(r"Give (\w+=\S+) or (\w+=\S+?)\.?$")
_OPTION_LABELS = {
    "dayfirst=True": "Day first",
    "dayfirst=False": "Month first",
    "cumulative=True": "Running totals",
    "cumulative=False": "New cases",
    "decimal='.'": "Decimal point",
    "decimal=','": "Decimal comma",
}


class LoadedSeries(NamedTuple):
    """A whole series, before its disease, repairs and dates are chosen.

    Attributes
    ----------
    series : CaseSeries
    expression : str
        Python source that gives ``series``, once the lines in ``setup_code`` have run.
    final : CaseSeries or None
        The last version of the counts, if ``series`` is an earlier one.
    others : OtherRegions
    """

    series: CaseSeries
    expression: str
    setup_code: tuple[str, ...] = ()
    final: CaseSeries | None = None
    others: OtherRegions = OtherRegions()


class _ParsedFile(NamedTuple):
    """An upload and the options with which it was parsed, and then what was found in it."""

    file: dict[str, Any]
    options: Options
    cases: CaseFile
    regions: list[str]
    vintages: Vintages | None  # None unless the file has versions of its counts


class Uploader:
    """The controls for a file, one of its regions, and the options for reading it.

    ``on_change(keep_dates)`` is called when the user changes any of them. Then call `read`, in any thread,
    and `list_regions` in the main thread. For a new file, ``on_file()`` is called first.

    Attributes
    ----------
    panel : Column
        The controls.
    answers : Row
        The buttons that resolve an ambiguous file. Put them under the error that asks about it.
    """

    def __init__(self, on_change: Callable[[bool], None], on_file: Callable[[], None] = lambda: None) -> None:
        self.chooser = FileChooser(height=28, **ui.WIDE)
        self.region = pn.widgets.Select(label="Region", visible=False, **ui.WIDE)
        self.as_of = DateBox("As known on", visible=False, styles={}, **ui.WIDE)
        self.population = pn.widgets.IntInput(
            label="Population", value=None, placeholder="optional", **ui.WIDE
        )
        self.options = pn.widgets.TextInput(
            label="Options of sm.read_cases", placeholder="if a message asks for one", **ui.WIDE
        )
        self.panel = ui.column(visible=False)
        self.answers = ui.row(visible=False)
        formats = f"CSV, TSV, xlsx, Parquet or gzip, up to {MAX_FILE_BYTES / 1e6:g} MB, with dates and cases."
        self._restored_note = ui.Text()
        self._controls = (
            self.chooser,
            self._restored_note,
            ui.Text(markup.hint(formats)),
            self.region,
            self.as_of,
            self.population,
            self.options,
        )

        self._file: dict[str, Any] = {}
        self._parsed: _ParsedFile | None = None
        self._listed: _ParsedFile | None = None  # the file whose versions `as_of` offers
        self._region_read: str | None = None
        self._alternatives: tuple[str, ...] = ()  # the two options between which the reader could not decide
        self._options_from_buttons: list[str] = []

        self._mute = ui.Mute()
        ui.watch([self.chooser], self._accept_file, "file")
        ui.watch([self.chooser], on_file, "file")
        ui.watch([self.chooser], lambda: on_change(False), "file")
        self._mute.watch([self.region, self.as_of, self.options], lambda: on_change(False))
        self._mute.watch([self.population], lambda: on_change(True))

    @property
    def has_file(self) -> bool:
        """Whether a file has been chosen."""
        return bool(self._file)

    @property
    def state(self) -> dict[str, Any]:
        """The file and the values of the controls, for `restore`."""
        return {
            "file": self._file,
            "region": self.region.value,
            "population": self.population.value,
            "options": self.options.value,
            "as_of": self.as_of.value,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take over the `state` of the visitor's uploader on another page."""
        if not state.get("file"):
            raise DataError(
                "The address is of an upload, which only its own visitor can see, and only for some hours. "
                "Upload the file here."
            )
        self._file = state["file"]
        with self._mute:
            self.region.options = [state["region"]]
            self.region.value = state["region"]
            self.population.value = state["population"]
            self.options.value = state["options"]
        self.read()
        self.list_regions()  # This resets `as_of`, which is therefore restored last.
        with self._mute:
            self.as_of.value = state["as_of"]
        self._restored_note.show(markup.hint(f"Using {self._file['name']}, which you uploaded."))

    def set_visible(self, visible: bool) -> None:
        """Show or hide the controls."""
        ui.show_lazily(self.panel, self._controls, visible)

    def offer_answers(self, error: str | None) -> None:
        """Show a button for each way of reading the file, if the displayed ``error`` asks which is right."""
        alternatives = self._alternatives if error else ()
        if alternatives or self.answers.visible:
            buttons = [
                ui.button(_OPTION_LABELS[option], primary=True, on_click=partial(self._add_option, option))
                for option in alternatives
            ]
            self.answers.param.update(objects=buttons, visible=bool(alternatives))

    def read(self) -> LoadedSeries:
        """Return the chosen region of the file, or its first. This changes no widget."""
        self._alternatives = ()
        try:
            return self._read()
        except DataError as error:
            question = _AMBIGUITY.search(str(error))
            if not question or not set(question.groups()) <= _OPTION_LABELS.keys():
                raise
            self._alternatives = question.groups()
            raise DataError(f"{str(error)[: question.start()]}Which is it?") from None

    def list_regions(self) -> None:
        """Offer the regions and the versions of the file that was last read."""
        parsed = self._parsed
        names = [] if parsed is None else parsed.regions
        with self._mute:
            self.region.param.update(options=names, visible=len(names) > 1)
            if self._region_read in names:
                self.region.value = self._region_read
            if parsed is not None and parsed is not self._listed:
                self._listed = parsed
                vintages = parsed.vintages
                first, last = (None, None) if vintages is None else vintages.dates[[0, -1]].date
                self.as_of.param.update(value=last, start=first, end=last, visible=vintages is not None)

    def _add_option(self, option: str, _event: Any) -> None:
        self._options_from_buttons.append(option)
        self.options.value = f"{self.options.value.strip(', ')}, {option}".strip(", ")

    def _accept_file(self) -> None:
        """Keep the new file, and remove the options that buttons added for the previous one."""
        self._file = self.chooser.file
        with self._mute:
            while self._options_from_buttons:
                option = re.escape(self._options_from_buttons.pop())
                self.options.value = re.sub(f"(, )?{option}", "", self.options.value).strip(", ")
        self._restored_note.show()

    def _read(self) -> LoadedSeries:
        file = self._file
        typed = _parse_options(self.options.value)
        typed_region = typed.pop("region", None)
        population = typed.pop("population", self.population.value)  # a number, or the name of a column
        population_column = population if isinstance(population, str) else None
        switches = {name: typed[name] for name in asdict(Repairs()) if name in typed}
        format_options = {name: value for name, value in typed.items() if name not in switches}

        # A number of people is not needed to parse the file, so typing one does not parse it again.
        region = None if typed_region is None else str(typed_region)
        options = Options(region=region, population=population_column, **format_options)
        preferred_region = self.region.value
        if preferred_region == _TOTAL and (self._parsed is None or self._parsed.file != file):
            preferred_region = None  # Every file of regions has a total, so it is not carried to a new file.
        parsed = self._parsed
        if parsed is None or (parsed.file, parsed.options) != (file, options):
            self._parsed = None  # so that no regions are listed if parsing fails
            parsed = _parse_file(file, options, format_options, list_regions=not typed_region)
            self._parsed = parsed
        if len(parsed.regions) > 1:
            region = preferred_region if preferred_region in parsed.regions else parsed.regions[0]
            self._region_read = region

        region = region or None
        population = population or None
        repairs = Repairs(**switches)
        series = parsed.cases.series(region, population, repairs)
        other_names = [] if region == _TOTAL else [n for n in parsed.regions if n not in (region, _TOTAL)]

        def other_regions(cases: CaseFile, code: str) -> OtherRegions:
            return OtherRegions(
                tuple(other_names), lambda name: cases.series(name, population_column, repairs), code
            )

        def call(function: str, arguments: dict[str, Any], **unless_none: Any) -> str:
            given = {name: value for name, value in unless_none.items() if value is not None}
            return f"sm.{function}({format_arguments(file['name'], **arguments, **given)})"

        wants_last_version = self.as_of.value in (None, self.as_of.end) or self._listed is not parsed
        if parsed.vintages is None or wants_last_version:
            return LoadedSeries(
                series,
                call("read_cases", typed, region=region, population=population),
                others=other_regions(
                    parsed.cases, call("read_regions", typed, population=population_column or None)
                ),
            )
        as_of = f"{self.as_of.value:%Y-%m-%d}"
        known_then = parsed.vintages.file(as_of)
        return LoadedSeries(
            known_then.series(region, population, repairs),
            f"vintages.series({region!r}, as_of={as_of!r})",
            setup_code=(
                f"vintages = {call('read_vintages', format_options, population=population)}",
                f"final = vintages.series({region!r})",
            ),
            final=parsed.vintages.file(None).series(region, population, repairs),
            others=other_regions(known_then, f"vintages.regions(as_of={as_of!r})"),
        )


def _parse_file(
    file: dict[str, Any], options: Options, option_names: Collection[str], list_regions: bool
) -> _ParsedFile:
    """Parse an upload, with its versions if `read_vintages` accepts all the typed ``option_names``."""
    cases = CaseFile.read(open_upload(file), options)
    vintages = None
    if cases.has_versions and set(option_names) <= inspect.signature(read_vintages).parameters.keys():
        with contextlib.suppress(DataError):  # A line list is still of use if its second date is unreadable.
            vintages = Vintages(open_upload(file), options)
    return _ParsedFile(file, options, cases, cases.choices() if list_regions else [], vintages)


def _parse_options(text: str) -> dict[str, Any]:
    """Return the options of `read_cases` in ``text``, which is like "dayfirst=True". Nothing in it is run."""
    try:
        call: Any = ast.parse(f"read({text})", mode="eval").body
        options = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        if call.args or None in options:
            raise ValueError
    except (AttributeError, SyntaxError, TypeError, ValueError):
        raise DataError(
            f"Write options as name=value, with text in quotes and commas between, not as {text}"
        ) from None
    _source, *known = inspect.signature(read_cases).parameters
    for name in options:
        if name not in known:
            raise DataError(
                f"There is no option {name!r}.{suggestion(name, known)} There are {', '.join(known)}."
            )
    return options
