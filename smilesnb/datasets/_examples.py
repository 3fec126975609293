"""The example outbreaks, which need no download. Their counts are in examples.toml."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from smilesnb._errors import DataError, suggestion
from smilesnb.series._diseases import DISEASES
from smilesnb.series._history import History
from smilesnb.series._series import CaseSeries


class Example(NamedTuple):
    """An outbreak's daily onsets, and what a fit needs to know about them."""

    title: str
    first_day: str  # as YYYY-MM-DD
    population: int
    gamma: float  # the daily removal rate
    disease: str  # a key of DISEASES
    credit: str
    notes: Sequence[str]
    onsets: Sequence[int]  # the new cases of each day, by the date on which symptoms began
    imported: Sequence[int] = ()  # how many of each day's onsets were imported, if the source says


def _read_examples() -> dict[str, Example]:
    tables = tomllib.loads(Path(__file__).with_name("examples.toml").read_text("utf-8"))
    return {name: Example(**table) for name, table in tables.items()}


EXAMPLES = _read_examples()


def load_example(name: str = "sars-2003") -> CaseSeries:
    """A real outbreak that needs no download, with its own population and gamma.

    Parameters
    ----------
    name : {"sars-2003", "flu-1918", "measles-1861", "flu-2009", "mers-2014"}
        SARS in Hong Kong, pandemic influenza in Baltimore, measles in the village of Hagelloch, pandemic
        influenza in a Pennsylvania school, or MERS in Saudi Arabia, which has imported cases.

    Notes
    -----
    The counts are those of the R package EpiEstim. It gives no calendar dates for "sars-2003" and "flu-1918",
    so theirs are approximate, and those of "measles-1861" come from the outbreak's list of cases. Every
    population is approximate. docs/data.md says what each was checked against.
    """
    example = EXAMPLES.get(str(name).strip().casefold())
    if example is None:
        raise DataError(
            f"There is no example {name!r}.{suggestion(str(name), EXAMPLES)} "
            f"The examples are {', '.join(EXAMPLES)}."
        )
    dates = pd.date_range(example.first_day, periods=len(example.onsets), name="date")
    columns = {"cases": example.onsets}
    if example.imported:
        columns["imported"] = example.imported
    daily = pd.DataFrame(columns, index=dates, dtype=float)
    return CaseSeries(
        History(daily.cumsum(), assumptions=tuple(example.notes), older=0.0),
        name=example.title,
        population=example.population,
        gamma=example.gamma,
        credit=example.credit,
        timing=DISEASES[example.disease],
        outcome="onsets",
    )
