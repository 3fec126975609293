"""Turns an uploaded file into a series, and into the code that reads it again. No widget is involved."""

import ast
import contextlib
import datetime
import inspect
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from smilesnb._errors import DataError, suggestion
from smilesnb.apps.shared._file_chooser import Upload
from smilesnb.apps.shared._runner import NeedsAnswerError
from smilesnb.apps.shared._selection import LoadedSeries, Regions, Step, format_arguments
from smilesnb.reader import read_cases, read_vintages
from smilesnb.reader._cells import is_number
from smilesnb.reader._file import CaseFile, Vintages
from smilesnb.reader._layouts import read_table
from smilesnb.reader._options import Options
from smilesnb.reader._table import Table
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries

TOTAL = "total"  # the reader's name for the sum of a file's regions

# The reader's error for an ambiguous file ends by naming two options. Each gets a button with this label.
_AMBIGUITY = re.compile(r"Give (\w+=\S+) or (\w+=\S+?)\.?$")
ANSWER_LABELS = {
    "dayfirst=True": "Day first",
    "dayfirst=False": "Month first",
    "cumulative=True": "Running totals",
    "cumulative=False": "New cases",
    "decimal='.'": "Decimal point",
    "decimal=','": "Decimal comma",
}


class AmbiguousFileError(NeedsAnswerError):
    """Asks which of two ways of reading a file is right. ``answers`` has their options, as they are typed."""

    answers: tuple[str, ...]


class ParsedFile(NamedTuple):
    """An upload and the options with which it was parsed, and then what was found in it."""

    upload: Upload
    options: Options
    cases: CaseFile
    regions: list[str]  # empty unless there is a choice
    vintages: Vintages | None  # None unless the file has versions of its counts


class UploadReader:
    """Reads uploads. It keeps the last one ``parsed``, so that another region of it is quick to read."""

    def __init__(self) -> None:
        self.parsed: ParsedFile | None = None
        self._columns_of: tuple[Upload, Options] | None = None
        self._columns: list[str] = []

    def possible_covariates(self, upload: Upload | None) -> list[str]:
        """Return the columns of ``upload`` that could be covariates, once `read` has been given it."""
        return self._columns if self._columns_of and self._columns_of[0] == upload else []

    def read(
        self,
        upload: Upload,
        typed_options: str,
        region: str | None,
        populations: Mapping[str, int],
        as_of: datetime.date | None,
        outcome: str = "",
        covariates: Sequence[str] = (),
    ) -> LoadedSeries:
        """Return the file's ``region``, or else its first, as it was known on the day ``as_of``.

        ``populations`` has those that the user has typed, by region. That of an only region is under "".
        ``outcome`` and the columns of ``covariates`` are those chosen from the menus, if any.
        """
        typed = _parse_options(typed_options)
        if outcome and typed.setdefault("outcome", outcome) != outcome:
            raise DataError(
                f"The options have outcome={typed['outcome']!r}, but {outcome} are chosen under "
                "“What is counted”. Remove that option."
            )
        if covariates and typed.setdefault("covariates", list(covariates)) != list(covariates):
            raise DataError(
                "The options name covariates, but others are chosen under “Covariates of R”. "
                "Remove that option."
            )
        try:
            return self._read(upload, typed, region, populations, as_of)
        except DataError as error:
            alternatives = _AMBIGUITY.search(str(error))
            if not alternatives or not set(alternatives.groups()) <= ANSWER_LABELS.keys():
                raise
            question = AmbiguousFileError(f"{str(error)[: alternatives.start()]}Which is it?")
            question.answers = alternatives.groups()
            raise question from None

    def _read(
        self,
        upload: Upload,
        typed: dict[str, Any],
        region: str | None,
        populations: Mapping[str, int],
        as_of: datetime.date | None,
    ) -> LoadedSeries:
        typed_region = typed.pop("region", None)
        column = typed.pop("population", None)
        if not isinstance(column, str | None):
            raise DataError("The option population must name a column. Type a number under Population.")
        if column and populations:
            raise DataError("Give either a column of populations or typed ones, and remove the other.")
        switches = {name: typed[name] for name in asdict(Repairs()) if name in typed}
        repairs = Repairs(**switches)
        format_options = {name: value for name, value in typed.items() if name not in switches}

        # A number of people is not needed to parse the file, so typing one does not parse it again.
        only_region = None if typed_region is None else str(typed_region)
        parsed = self._parse(upload, Options(region=only_region, population=column, **format_options), typed)
        if as_of is not None and typed.get("covariates") and parsed.cases.has_versions:
            raise DataError(
                "An earlier version of the counts has no covariates. "
                "Remove them, and then empty “As known on”."
            )
        chosen = region if region in parsed.regions else next(iter(parsed.regions), None)
        region = chosen or only_region
        names = tuple(name for name in parsed.regions if name != TOTAL)
        population = column or populations.get(chosen or "")
        all_populations = column or {name: populations[name] for name in names if name in populations} or None

        def call(function: str, arguments: dict[str, Any], **unless_none: Any) -> str:
            given = {name: value for name, value in unless_none.items() if value is not None}
            return f"sm.{function}({format_arguments(upload.name, **arguments, **given)})"

        def regions_of(cases: CaseFile, code: str, *steps: Step) -> Regions:
            def read(name: str) -> CaseSeries:
                return cases.series(name, column or populations.get(name), repairs)

            return Regions(names, read, code, steps)

        if parsed.vintages is None or as_of is None or as_of >= parsed.vintages.dates[-1].date():
            return LoadedSeries(
                parsed.cases.series(region, population, repairs),
                call("read_cases", typed, region=region, population=population),
                regions_of(parsed.cases, call("read_regions", typed, population=all_populations)),
                chosen,
            )
        day = f"{as_of:%Y-%m-%d}"
        known_then = parsed.vintages.file(day)
        steps = [Step("repaired", switches)] if switches else []  # `read_vintages` has no such options.
        repaired = "".join(step.code for step in steps)
        typed_populations = all_populations if chosen in names else population
        return LoadedSeries(
            known_then.series(region, population, repairs),
            f"vintages.series({region!r}, as_of={day!r}){repaired}",
            regions_of(known_then, f"vintages.regions(as_of={day!r})", *steps),
            chosen,
            setup_code=(
                f"vintages = {call('read_vintages', format_options, population=typed_populations)}",
                f"final = vintages.series({region!r}){repaired}",
            ),
            final=parsed.vintages.file(None).series(region, population, repairs),
        )

    def _parse(self, upload: Upload, options: Options, option_names: Collection[str]) -> ParsedFile:
        """Parse an upload, with its versions if `read_vintages` accepts all the typed ``option_names``."""
        if self.parsed is not None and (self.parsed.upload, self.parsed.options) == (upload, options):
            return self.parsed
        self.parsed = None  # so that no regions are listed if parsing fails
        self._find_columns(upload, replace(options, covariates=()))
        cases = CaseFile.read(upload.open(), options)
        vintages = None
        accepted = {*inspect.signature(read_vintages).parameters, *asdict(Repairs())}
        if cases.has_versions and accepted.issuperset(option_names):
            with contextlib.suppress(DataError):  # A line list is of use even if its second date is not.
                vintages = Vintages(upload.open(), options)
        regions = [] if options.region else cases.choices()
        self.parsed = ParsedFile(upload, options, cases, regions if len(regions) > 1 else [], vintages)
        return self.parsed

    def _find_columns(self, upload: Upload, options: Options) -> None:
        """Find the `possible_covariates`. A file may be unreadable until they are told from its counts."""
        if self._columns_of != (upload, options):
            self._columns = read_table(upload.open(), options, _other_numbers)
            self._columns_of = upload, options


def _other_numbers(table: Table) -> list[str]:
    """Return the names of the columns of numbers whose headings are not those of dates, places or counts."""
    if table.dates_across:
        return []
    names = []
    for column, heading in enumerate(table.headings):
        is_label = (
            heading.is_date or heading.is_place or heading.is_identifier
        ) and not heading.unknown_words
        is_count = heading.outcome is not None and not heading.is_measurement
        if not (is_label or is_count) and table.share_where(column, is_number) > 0.5:
            names.append(table.names[column])
    return names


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
