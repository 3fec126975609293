"""The fields of an app's state that choose its data, and the loading of those data. No widget is involved."""

import datetime
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from smilesnb.apps.shared._file_chooser import Upload
from smilesnb.apps.shared._selection import (
    GIVEN,
    PAPER_DATES,
    LoadedSeries,
    Regions,
    Selection,
    Step,
    format_arguments,
    outcome_option,
    state_regions,
)
from smilesnb.apps.shared._state import AppState, Field, choice_field, date_field, list_field, number_field
from smilesnb.apps.shared._upload_reader import UploadReader
from smilesnb.datasets._download import download_states
from smilesnb.datasets._examples import load_example
from smilesnb.datasets._load_states import is_state, load_state
from smilesnb.datasets._states import STATES
from smilesnb.series._diseases import DISEASES
from smilesnb.series._outcomes import OUTCOMES
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries

OTHER_DISEASE = "other"


def _parse_populations(text: str) -> dict[str, int]:
    populations = dict(json.loads(text))
    if not all(type(people) is int for people in populations.values()):
        raise ValueError
    return populations


SOURCE = Field("data", "", str)
FILE = Field("file", "", str)  # an `Upload.key`
OPTIONS = Field("options", "", str)  # of `read_cases`, as typed
REGION: Field[str | None] = Field("region", None, str)  # of an upload, or of the regions given in Python
POPULATIONS: Field[dict[str, int]] = Field("populations", {}, _parse_populations)  # by region, or under ""
OUTCOME = choice_field("outcome", ["", *OUTCOMES])  # of a state or an upload; "" is the source's own
COVARIATES = list_field("covariate_columns", str)  # of an upload; "covariates" is a model's setting
AS_OF = date_field("as_of")
START = date_field("start")
END = date_field("end")
DISEASE = choice_field("of", ["", *DISEASES, OTHER_DISEASE])
GENERATION_MEAN = number_field("of_mean", None, 0.0, 1000.0)  # of the other disease
GENERATION_SD = number_field("of_sd", None, 0.0, 1000.0)
# A repair whose field is None is as the source has it.
REPAIRS = {name: choice_field(name, [None, False, True]) for name in asdict(Repairs())}

DISEASE_FIELDS = DISEASE, GENERATION_MEAN, GENERATION_SD
OUTBREAK_FIELDS = (
    SOURCE,
    FILE,
    OPTIONS,
    REGION,
    POPULATIONS,
    OUTCOME,
    COVARIATES,
    AS_OF,
    START,
    END,
    *DISEASE_FIELDS,
)
"""The fields that describe one outbreak. The repairs carry over from one outbreak to the next."""
DATA_FIELDS: tuple[Field[Any], ...] = (*OUTBREAK_FIELDS, *REPAIRS.values())

Given = CaseSeries | Mapping[str, CaseSeries] | None


@dataclass(frozen=True)
class DataChoice:
    """The values of the `DATA_FIELDS`, with the upload that they name.

    Attributes
    ----------
    upload : Upload or None
        The file that ``file_key`` stands for, if the visitor has it.
    disease, repairs : dict
        The options of `CaseSeries.with_disease` and of `CaseSeries.repaired`. Either may be empty.
    start, end : date or None
        None means no limit.
    """

    source: str
    file_key: str
    upload: Upload | None
    options: str
    region: str | None
    populations: dict[str, int]
    outcome: str
    covariates: tuple[str, ...]
    as_of: datetime.date | None
    disease: dict[str, Any]
    repairs: dict[str, bool]
    start: datetime.date | None
    end: datetime.date | None


def read_choice(state: AppState, upload: Upload | None) -> DataChoice:
    """Return the data that ``state`` describes. ``upload`` is the file that it names."""
    first, last = PAPER_DATES if state[SOURCE] in STATES else (None, None)
    return DataChoice(
        source=state[SOURCE],
        file_key=state[FILE],
        upload=upload,
        options=state[OPTIONS],
        region=state[REGION],
        populations=state[POPULATIONS],
        outcome=state[OUTCOME],
        covariates=state[COVARIATES],
        as_of=state[AS_OF],
        disease=_disease_options(state),
        repairs={name: state[field] for name, field in REPAIRS.items() if state[field] is not None},
        start=state[START] or first,
        end=state[END] or last,
    )


def _disease_options(state: AppState) -> dict[str, Any]:
    """Return the options of `CaseSeries.with_disease`. There are none until the user has answered."""
    if state[DISEASE] in DISEASES:
        return {"name": state[DISEASE]}
    if state[GENERATION_MEAN] is None:
        return {}
    interval = {"generation_mean": state[GENERATION_MEAN], "generation_sd": state[GENERATION_SD]}
    return {name: days for name, days in interval.items() if days is not None}


def read_source(choice: DataChoice, given: Given, reader: UploadReader) -> LoadedSeries:
    """Return the whole series of the chosen source and region."""
    source = choice.source
    if choice.upload is not None:
        return reader.read(
            choice.upload,
            choice.options,
            choice.region,
            choice.populations,
            choice.as_of,
            choice.outcome,
            choice.covariates,
        )
    if source in STATES:
        download_states(progress=False)
        outcome = choice.outcome or "cases"
        expression = f"sm.load_state({format_arguments(source, **outcome_option(outcome))})"
        return LoadedSeries(load_state(source, outcome=outcome), expression, state_regions(outcome), source)
    if source != GIVEN or given is None:
        return LoadedSeries(load_example(source), f"sm.load_example({source!r})")
    if isinstance(given, CaseSeries):
        same_repairs = Step("repaired", asdict(given.history.repairs))
        regions = state_regions(given.outcome, same_repairs) if is_state(given) else Regions()
        return LoadedSeries(given, "series  # the series that the app was given", regions, given.name)
    regions = Regions(tuple(given), given.__getitem__, "regions  # the regions that the app was given")
    region = choice.region if choice.region in regions.names else regions.names[0]
    return LoadedSeries(given[region], f"regions[{region!r}]", regions, region)


def select(choice: DataChoice, loaded: LoadedSeries) -> Selection:
    """Apply the chosen disease, repairs and dates to a whole series, with a line of code for each."""
    whole = loaded.series
    code = [*loaded.setup_code, f"data = {loaded.expression}"]
    applied = asdict(whole.history.repairs)
    changed_repairs = {name: on for name, on in choice.repairs.items() if on != applied[name]}
    possible_steps = Step("with_disease", choice.disease), Step("repaired", changed_repairs)
    steps = [step for step in possible_steps if step.options]
    for step in steps:
        whole = step.apply(whole)
        code.append(f"data = data{step.code}")

    series = whole.window(choice.start, choice.end)
    first, last = (f"{date:%Y-%m-%d}" for date in series.dates[[0, -1]])
    code.append(f"window = data.window({first!r}, {last!r})")
    regions = loaded.regions._replace(steps=(*loaded.regions.steps, *steps))
    return Selection(series, whole, tuple(code), choice.source, loaded.final, regions, loaded.region)
