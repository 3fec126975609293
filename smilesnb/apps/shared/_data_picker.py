"""The controls that choose a series: a state, an example or an upload, its dates and its repairs."""

import ast
import base64
import contextlib
import datetime
import inspect
import io
import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import pandas as pd
import panel as pn
import param
from panel.reactive import ReactiveHTML

from smilesnb._errors import DataError, suggestion
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._visit import Visit
from smilesnb.datasets._download import cached_states, download_states
from smilesnb.datasets._examples import EXAMPLES, load_example
from smilesnb.datasets._load_states import is_state, load_state
from smilesnb.datasets._states import STATES
from smilesnb.reader import read_cases, read_vintages
from smilesnb.reader._file import CaseFile, Vintages
from smilesnb.reader._options import Options
from smilesnb.series._diseases import DISEASES
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries, require_series

GIVEN, UPLOAD = "given", "upload"
PAPER_DATES = datetime.date(2020, 3, 22), datetime.date(2020, 7, 19)
_SWITCHES = {
    "backlogs": "Spread backlogs over earlier days",
    "revisions": "Repair downward revisions",
    "gaps": "Take gaps as unreported, not as zero",
}
_CHOICES = ("region", "population", "options", "as_of")
_UNSAID, _OTHER = "", "other"
_DISEASE_FIELDS = {"name": "of", "generation_mean": "of_mean", "generation_sd": "of_sd"}  # in an address
_EITHER = re.compile(r"Give (\w+=\S+) or (\w+=\S+?)\.?$")  # how the reader asks which of two it is
_MEANINGS = {
    "dayfirst=True": "Day first",
    "dayfirst=False": "Month first",
    "cumulative=True": "Running totals",
    "cumulative=False": "New cases",
    "decimal='.'": "Decimal point",
    "decimal=','": "Decimal comma",
}
_NO_STATES = (
    "The US states' counts have not been downloaded, so this opens on SARS 2003. "
    "Choosing a state downloads them (2 MB)."
)

MOST_BYTES = 7_000_000  # In base 64, this fits the 10 MiB that Jupyter allows a message.


class Others(NamedTuple):
    """The other regions of a series' source. ``code`` gives a dict that has them all."""

    names: tuple[str, ...] = ()
    load: Callable[[str], CaseSeries] = load_state
    code: str = "sm.load_states()"

    def readable(self) -> dict[str, CaseSeries]:
        """Each that can be read."""
        regions = {}
        for name in self.names:
            with contextlib.suppress(DataError):
                regions[name] = self.load(name)
        return regions


@dataclass(frozen=True)
class Selection:
    """A chosen series.

    Attributes
    ----------
    series : CaseSeries
        The days that were chosen.
    whole : CaseSeries
        All the days, for what happened next.
    code : tuple of str
        Lines of Python that name these ``window`` and ``data``.
    query : dict
        The choice as the fields of an address; of an upload, without its name or its counts.
    final : CaseSeries or None
        The last version of the counts, if ``whole`` is an earlier one. The code names it ``final``.
    others : Others
    """

    series: CaseSeries
    whole: CaseSeries
    code: tuple[str, ...]
    query: dict[str, str]
    final: CaseSeries | None = None
    others: Others = field(default_factory=Others)

    @property
    def is_public(self) -> bool:
        """Whether the data are the package's, and not the user's."""
        return self.query.get("data") in (*STATES, *EXAMPLES)


class DataPicker(pn.viewable.Viewer):
    """Watch ``selection``. Data load in the background, and a fault is shown under the controls.

    Parameters
    ----------
    series : CaseSeries, optional
        What to open on. By default that is Texas, or SARS 2003 if the states have not been downloaded.
    visit : Visit, optional
        It opens on the selection in the visit's address, or else on the visitor's last, and remembers each.
    """

    selection = param.ClassSelector(class_=Selection)

    def __init__(self, series: CaseSeries | None = None, visit: Visit | None = None) -> None:
        if series is not None:
            require_series(series)
        super().__init__()
        visit = visit or Visit()
        self._given, self._quiet, self._memory = series, False, visit.memory
        self.runner = Runner()
        # Another file may be of another disease.
        self.uploader = Uploader(self._file_changed, on_file=lambda: self.disease.restore({}))
        own = {} if series is None else {series.name: GIVEN}
        groups = {
            "Your data": own | {"Upload a file…": UPLOAD},
            "Examples": {example.title: name for name, example in EXAMPLES.items()},
            "COVID-19 in the US": {name: name for name in STATES},
        }
        self.source = pn.widgets.Select(label="Outbreak", groups=groups, **ui.WIDE)
        self.start, self.end = DateBox("From"), DateBox("To")
        self._slider = ui.column()
        self.disease = DiseaseChoice(lambda: self._load(self.start.value, self.end.value))
        self.repairs = {name: pn.widgets.Checkbox(label=text, **ui.WIDE) for name, text in _SWITCHES.items()}
        self._notice = ui.Text()
        self._open(visit.query if "data" in visit.query else {**visit.memory.choice, **visit.query})
        self.source.param.watch(self._source_changed, "value")
        for widget in (self.start, self.end, *self.repairs.values()):
            widget.param.watch(lambda _: self._load(self.start.value, self.end.value), "value")
        self.runner.status.param.watch(lambda _: self.uploader.offer(self.runner.error), "markup")
        backlogs, *others = self.repairs.values()
        self._panel = ui.column(
            ui.section("Data"),
            self.source,
            self.uploader.panel,
            self._notice,
            self.runner.status,
            self.uploader.answers,
            self.disease.panel,
            ui.row(self.start, self.end, margin=(4, 0)),
            self._slider,
            backlogs,
            ui.collapsible("More repairs", *others),
        )

    def __panel__(self) -> pn.Column:
        return self._panel

    def _open(self, query: Mapping[str, str]) -> None:
        has_states = cached_states() is not None
        usual = GIVEN if self._given is not None else "Texas" if has_states else "sars-2003"
        notice = _NO_STATES if usual == "sars-2003" else ""
        own = asdict(Repairs() if self._given is None else self._given.history.repairs)
        asked = {name: query.get(name, str(on)) == "True" for name, on in own.items()}
        source = query.get("data", usual)
        for choice, dates, repairs in ((source, query, asked), (usual, {}, own), ("sars-2003", {}, own)):
            try:
                if choice == UPLOAD:
                    self.uploader.restore(self._memory.upload)
                elif choice not in (usual, *EXAMPLES, *(STATES if has_states else ())):
                    raise DataError(f"The address asks for {choice!r}, which is not among the data here.")
                self.disease.restore(dates)
                first, last = map(str, PAPER_DATES) if choice in STATES else (None, None)
                selection = self._select(choice, dates.get("start", first), dates.get("end", last), repairs)
                break
            except DataError as error:
                notice = notice if str(error) in notice else f"{error} {notice}"
        self.source.value = choice
        self.uploader.reveal(choice == UPLOAD)
        for name, switch in self.repairs.items():
            switch.value = repairs[name]
        self._show(selection, remember=choice == query.get("data"))
        self._notice.show(markup.message(notice) if notice else "")

    def _source_changed(self, event: Any) -> None:
        self.uploader.reveal(event.new == UPLOAD)
        self.disease.restore({})
        if event.new not in STATES:
            self._load(None, None)
        elif self.selection.query.get("data") in STATES:
            self._load(self.start.value, self.end.value)
        else:
            self._load(*PAPER_DATES)

    def _file_changed(self, keep_dates: bool) -> None:
        self._load(*((self.start.value, self.end.value) if keep_dates else (None, None)))

    def _load(self, start: Any, end: Any) -> None:
        if self._quiet:
            return
        source, repairs = self.source.value, {name: box.value for name, box in self.repairs.items()}
        if source == UPLOAD and not self.uploader.has_file:
            self.runner.cancel()
            return
        self.runner.submit(lambda: self._select(source, start, end, repairs), self._show, "Loading…")

    def _select(self, source: str, start: Any, end: Any, repairs: dict[str, bool]) -> Selection:
        final, before, others = None, list[str](), Others()
        if source == UPLOAD:
            whole, final, (*before, line), others = self.uploader.read()
        elif source in STATES:
            download_states(progress=False)
            whole, line = load_state(source), f"sm.load_state({source!r})"
        elif source == GIVEN and self._given is not None:
            whole, line = self._given, "series  # the series that the app was given"
        else:
            whole, line = load_example(source), f"sm.load_example({source!r})"
        if is_state(whole):
            others = Others(tuple(name for name in STATES if name != whole.name))
        code = [*before, f"data = {line}"]
        self._asks_disease = whole.timing is None
        disease = self.disease.arguments() if self._asks_disease else {}
        if disease:
            call = f"with_disease({_arguments(**disease)})"
            whole, plain = whole.with_disease(**disease), others
            code.append(f"data = data.{call}")
            others = Others(
                plain.names,
                lambda name: plain.load(name).with_disease(**disease),
                f"{{name: one.{call} for name, one in {plain.code}.items()}}",
            )
        changed = {name: on for name, on in repairs.items() if on != getattr(whole.history.repairs, name)}
        if changed:
            whole = whole.repaired(**repairs)
            code.append(f"data = data.repaired({_arguments(**repairs)})")
        series = whole.window(start, end)
        first, last = (f"{date:%Y-%m-%d}" for date in series.dates[[0, -1]])
        code.append(f"window = data.window({first!r}, {last!r})")
        query = {"data": source, "start": first, "end": last}
        query |= {_DISEASE_FIELDS.get(name, name): str(value) for name, value in (changed | disease).items()}
        return Selection(series, whole, tuple(code), query, final, others)

    def _show(self, selection: Selection, remember: bool = True) -> None:
        first, last = selection.whole.dates[[0, -1]].date
        self._set_dates(*selection.series.dates[[0, -1]])
        self._set_slider(first, max(last, first + datetime.timedelta(days=1)))
        for box in (self.start, self.end):
            box.param.update(start=first, end=last)
        self.disease.reveal(self._asks_disease)
        self.uploader.list_regions()
        self._notice.show()
        if remember:
            self._memory.choice = selection.query
            if selection.query["data"] == UPLOAD:
                self._memory.upload = self.uploader.state
        self.selection = selection

    def _set_dates(self, first: Any, last: Any) -> None:
        self._quiet = True
        self.start.value, self.end.value = (pd.Timestamp(date).date() for date in (first, last))
        self._quiet = False

    def _set_slider(self, first: datetime.date, last: datetime.date) -> None:
        """Other ends get a new slider, as Bokeh 3.10 would move the old one's handles as if the user had."""
        chosen = self.start.value, self.end.value
        if self._slider.objects and (self._slider[0].start, self._slider[0].end) == (first, last):
            self._slider[0].value = chosen
            return
        look = ui.WIDE | {"margin": (4, 6), "show_value": False, "tags": ["Days to fit"]}
        self._slider[:] = [pn.widgets.DateRangeSlider(start=first, end=last, value=chosen, **look)]
        self._slider[0].param.watch(self._span_moved, "value_throttled")

    def _span_moved(self, event: Any) -> None:
        self._set_dates(*event.new)
        self._load(self.start.value, self.end.value)


class DiseaseChoice:
    """The question of which disease the counts are of, for data that do not say."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        choices = {"Choose…": _UNSAID} | {name: name for name in DISEASES} | {"Another disease": _OTHER}
        self.choice = pn.widgets.Select(label="Which disease is this?", options=choices, **ui.WIDE)
        self.mean = pn.widgets.FloatInput(label="Generation time, days", value=None, **ui.HALF)
        self.deviation = pn.widgets.FloatInput(
            label="Its SD", value=None, placeholder="half of it", **ui.HALF
        )
        self._numbers, self._quiet = ui.row(self.mean, self.deviation, visible=False), False
        self.panel = ui.column(visible=False)
        self.choice.param.watch(lambda event: setattr(self._numbers, "visible", event.new == _OTHER), "value")
        for widget in (self.choice, self.mean, self.deviation):
            widget.param.watch(lambda _: None if self._quiet else on_change(), "value")

    def reveal(self, asked: bool) -> None:
        """Show or hide the question."""
        ui.show_lazily(self.panel, [self.choice, self._numbers], asked)

    def arguments(self) -> dict[str, Any]:
        """Those of `CaseSeries.with_disease`, once there is an answer."""
        if self.choice.value != _OTHER:
            return {"name": self.choice.value} if self.choice.value else {}
        numbers = {"generation_mean": self.mean.value, "generation_sd": self.deviation.value}
        return (
            {}
            if self.mean.value is None
            else {name: days for name, days in numbers.items() if days is not None}
        )

    def restore(self, query: Mapping[str, str]) -> None:
        """Take the answer in an address, or have none."""
        name, *numbers = (query.get(field, "") for field in _DISEASE_FIELDS.values())
        mean, deviation = (
            float(text) if re.fullmatch(r"\d{1,3}(\.\d+)?", text) else None for text in numbers
        )
        self._quiet = True
        self.choice.value = name if name in DISEASES else _OTHER if mean else _UNSAID
        self.mean.value, self.deviation.value = mean, deviation
        self._quiet = False


class FileChooser(ReactiveHTML):
    """A file input that refuses a large file in the browser, where it cannot break the connection."""

    # The name must not start with an underscore, or Bokeh 3.10 does not send the model to the page.

    file = param.Dict(default={}, doc="The chosen file's name and size, and its content in base 64.")

    _template = """<input id="chooser" type="file" aria-label="Upload a file of case counts"
        style="width: 100%; font-size: calc(13px * var(--scale, 1)); color: light-dark(#22262B, #E6E8EB)"
         onchange="${script('choose')}"></input>"""
    _scripts: ClassVar[dict[str, str]] = {
        "choose": f"""
            const chosen = chooser.files[0]
            if (!chosen) return
            const send = (content) => {{
              data.file = {{name: chosen.name, size: chosen.size, content, time: Date.now()}}
            }}
            if (chosen.size > {MOST_BYTES}) return send("")
            const reader = new FileReader()
            reader.onloadend = () => send((reader.result || "").split(",")[1] || "")
            reader.readAsDataURL(chosen)
        """
    }


class _Parsed(NamedTuple):
    """An upload, as it was last parsed."""

    file: dict[str, Any]
    options: Options
    cases: CaseFile
    regions: list[str]
    vintages: Vintages | None


class Uploader:
    """A file, one of its regions, and options for reading it.

    ``on_change(keep_dates)`` is called when any of them changes. Then call `read`, in any thread, and
    `list_regions` in the interface's. For a new file, ``on_file()`` is called first.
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
        hint = f"CSV, TSV, xlsx, Parquet or gzip, up to {MOST_BYTES / 1e6:g} MB, with dates and cases."
        self._file: dict[str, Any] = {}
        self._kept = ui.Text()
        self._parts = (
            self.chooser,
            self._kept,
            ui.Text(markup.paragraph(hint, "hint")),
            self.region,
            self.as_of,
            self.population,
            self.options,
        )
        self.panel, self.answers = ui.column(visible=False), ui.row(visible=False)
        self._either: tuple[str, ...] = ()
        self._clicked: list[str] = []
        self._parsed: _Parsed | None = None
        self._dated: _Parsed | None = None  # the file whose dates `as_of` offers
        self._chosen: str | None = None
        self._quiet = False
        self.chooser.param.watch(self._take, "file")
        self.chooser.param.watch(lambda _: on_file(), "file")
        self.chooser.param.watch(lambda _: on_change(False), "file")
        for widget in (self.region, self.as_of, self.options):
            widget.param.watch(lambda _: None if self._quiet else on_change(False), "value")
        self.population.param.watch(lambda _: None if self._quiet else on_change(True), "value")

    @property
    def has_file(self) -> bool:
        """Whether a file has been chosen."""
        return bool(self._file)

    @property
    def state(self) -> dict[str, Any]:
        """The file and the choices made of it, for `restore`."""
        return {"file": self._file} | {name: getattr(self, name).value for name in _CHOICES}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up a file that the visitor uploaded to another page."""
        if not state.get("file"):
            raise DataError(
                "The address is of an upload, which only its own visitor can see, and only for some hours. "
                "Upload the file here."
            )
        self._quiet, self._file = True, state["file"]
        self.region.options = [state["region"]]
        for name in _CHOICES[:-1]:
            getattr(self, name).value = state[name]
        self._quiet = False
        self.read()
        self.list_regions()
        self._quiet, self.as_of.value = True, state["as_of"]
        self._quiet = False
        self._kept.show(markup.paragraph(f"Using {self._file['name']}, which you uploaded.", "hint"))

    def reveal(self, chosen: bool) -> None:
        """Show or hide the controls."""
        ui.show_lazily(self.panel, self._parts, chosen)

    def offer(self, error: str | None) -> None:
        """If the ``error`` on show asks which of two readings is right, give each a button."""
        either = self._either if error else ()
        if either or self.answers.visible:
            buttons = [ui.button(_MEANINGS[one], True, on_click=partial(self._settle, one)) for one in either]
            self.answers.param.update(objects=buttons, visible=bool(either))

    def _settle(self, option: str, _event: Any) -> None:
        self._clicked.append(option)
        self.options.value = f"{self.options.value.strip(', ')}, {option}".strip(", ")

    def _take(self, event: Any) -> None:
        self._file, self._quiet = event.new, True
        while self._clicked:  # What was said of one file's dates is not known of the next.
            option = re.escape(self._clicked.pop())
            self.options.value = re.sub(f"(, )?{option}", "", self.options.value).strip(", ")
        self._quiet = False
        self._kept.show()

    def read(self) -> tuple[CaseSeries, CaseSeries | None, list[str], Others]:
        """The chosen region, or the file's first; any later version; the code that reads them; the rest."""
        self._either = ()
        try:
            return self._read()
        except DataError as error:
            if not (asked := _EITHER.search(str(error))) or not set(asked.groups()) <= _MEANINGS.keys():
                raise
            self._either = asked.groups()
            raise DataError(f"{str(error)[: asked.start()]}Which is it?") from None

    def _read(self) -> tuple[CaseSeries, CaseSeries | None, list[str], Others]:
        file, options = self._file, _parse_options(self.options.value)
        asked, population = options.pop("region", None), options.pop("population", self.population.value)
        switches = {name: options[name] for name in asdict(Repairs()) if name in options}
        reading = {name: value for name, value in options.items() if name not in switches}
        # A number of people is not needed to parse the file, so typing one does not parse it again.
        column = population if isinstance(population, str) else None
        parsing = Options(region=None if asked is None else str(asked), population=column, **reading)
        earlier = self.region.value
        if self._parsed is None or (self._parsed.file, self._parsed.options) != (file, parsing):
            if earlier == "total" and (self._parsed is None or self._parsed.file != file):
                earlier = None  # Every file of regions has a total, so that choice says nothing of this one.
            self._parsed = None
            cases, vintages = CaseFile.read(opened(file), parsing), None
            if cases.has_versions and reading.keys() <= inspect.signature(read_vintages).parameters.keys():
                # A list of cases is of use even if its second date is not.
                with contextlib.suppress(DataError):
                    vintages = Vintages(opened(file), parsing)
            self._parsed = _Parsed(file, parsing, cases, [] if asked else cases.choices(), vintages)
        region, names = parsing.region, self._parsed.regions
        if len(names) > 1:
            region = self._chosen = earlier if earlier in names else names[0]
        options |= {name: value for name, value in (("region", region), ("population", population)) if value}
        choice = region or None, population or None, Repairs(**switches)
        series, vintages = self._parsed.cases.series(*choice), self._parsed.vintages
        rest = tuple(name for name in names if name not in (region, "total")) * (region != "total")
        shared = {name: value for name, value in options.items() if name not in ("region", "population")}
        shared |= {"population": column} if column else {}

        def others(cases: CaseFile, code: str) -> Others:
            return Others(rest, lambda name: cases.series(name, column, choice[2]), code)

        if vintages is None or self.as_of.value in (None, self.as_of.end) or self._dated is not self._parsed:
            every = others(self._parsed.cases, _call("read_regions", file["name"], shared))
            return series, None, [_call("read_cases", file["name"], options)], every
        day = f"{self.as_of.value:%Y-%m-%d}"
        reading = {name: value for name, value in options.items() if name not in (*switches, "region")}
        code = [
            f"vintages = {_call('read_vintages', file['name'], reading)}",
            f"final = vintages.series({choice[0]!r})",
            f"vintages.series({choice[0]!r}, as_of={day!r})",
        ]
        every = others(then := vintages.file(day), f"vintages.regions(as_of={day!r})")
        return then.series(*choice), vintages.file(None).series(*choice), code, every

    def list_regions(self) -> None:
        """Offer the regions and the versions of the file that was last read."""
        self._quiet, names = True, [] if self._parsed is None else self._parsed.regions
        self.region.param.update(options=names, visible=len(names) > 1)
        if self._chosen in names:
            self.region.value = self._chosen
        if self._parsed is not None and self._parsed is not self._dated:
            self._dated, vintages = self._parsed, self._parsed.vintages
            first, last = (None, None) if vintages is None else vintages.dates[[0, -1]].date
            self.as_of.param.update(value=last, start=first, end=last, visible=vintages is not None)
        self._quiet = False


def _call(function: str, name: str, options: dict[str, Any]) -> str:
    return f"sm.{function}({_arguments(name, **options)})"


def _arguments(*values: Any, **options: Any) -> str:
    """A call's arguments, as code."""
    return ", ".join([*map(repr, values), *(f"{key}={value!r}" for key, value in options.items())])


def _parse_options(text: str) -> dict[str, Any]:
    """Keyword arguments with literal values. Nothing in ``text`` is run."""
    try:
        call: Any = ast.parse(f"read({text})", mode="eval").body
        options = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        if call.args or None in options:
            raise ValueError
    except (AttributeError, SyntaxError, TypeError, ValueError):
        raise DataError(
            f"Write options as name=value, with text in quotes and commas between, not as {text}"
        ) from None
    known = list(inspect.signature(read_cases).parameters)[1:]
    for name in options.keys() - set(known):
        raise DataError(
            f"There is no option {name!r}.{suggestion(name, known)} There are {', '.join(known)}."
        )
    return options


def opened(file: dict[str, Any]) -> io.BytesIO:
    """What a `FileChooser` was given, as a file."""
    if file["size"] > MOST_BYTES:
        raise DataError(
            f"{file['name']} has {file['size'] / 1e6:,.1f} MB, over the app's {MOST_BYTES / 1e6:g} MB. "
            "Compress it with gzip, or in a notebook use sm.explore(sm.read_cases(path))."
        )
    source = io.BytesIO(base64.b64decode(file["content"]))
    source.name = file["name"]
    return source
