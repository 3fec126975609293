"""The US states' COVID-19 counts, as series."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import pandas as pd

from smilesnb._errors import DataError, DateLike, as_span, suggestion
from smilesnb.datasets._download import download_states
from smilesnb.datasets._states import STATE_NAMES, STATES, STATES_BY_FIPS
from smilesnb.series._diseases import DISEASES
from smilesnb.series._history import History
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries

_CREDIT = "The New York Times, based on reports from state and local health agencies"


def load_state(
    state: str,
    start: DateLike | None = None,
    end: DateLike | None = None,
    *,
    outcome: str = "cases",
    revisions: bool = True,
    gaps: bool = True,
    backlogs: bool = False,
) -> CaseSeries:
    """One state's COVID-19 cases and deaths, from its first case to 2023-03-23.

    The first call downloads the New York Times's file, which is for non-commercial use with credit.

    Parameters
    ----------
    state : str
        A name, postal abbreviation or FIPS code. The District of Columbia and Puerto Rico are included.
    start, end : date, optional
        The first and last day, as in `CaseSeries.window`.
    outcome : {"cases", "deaths"}
        What the series counts. The other of the two is in its ``streams``.
    revisions, gaps, backlogs : bool
        Which repairs to make, as in `CaseSeries.repaired`.
    """
    name = _full_name(state)
    return _series(name, outcome, Repairs(revisions, gaps, backlogs)).window(start, end)


def load_states(
    start: DateLike | None = None,
    end: DateLike | None = None,
    *,
    outcome: str = "cases",
    revisions: bool = True,
    gaps: bool = True,
    backlogs: bool = False,
) -> dict[str, CaseSeries]:
    """Every state by name, with the options of `load_state`. One with no case by ``end`` is left out."""
    states = [_series(name, outcome, Repairs(revisions, gaps, backlogs)) for name in STATES]
    if end is not None:
        last = as_span(end, "end")[1]
        begun = [series for series in states if series.dates[0] <= last]
        # If no state had a case by then, keep the earliest, so that `window` raises its usual error.
        states = begun or [min(states, key=lambda series: series.dates[0])]
    return {series.name: series.window(start, end) for series in states}


def is_state(series: CaseSeries) -> bool:
    """Whether ``series`` came from `load_state`."""
    return series.name in STATES and series.credit == _CREDIT


def _full_name(state: str) -> str:
    """The name of the state that has this name, postal abbreviation or FIPS code."""
    wanted = " ".join(str(state).replace(".", "").replace(",", " ").split()).casefold()
    wanted = "dc" if wanted == "washington dc" else wanted
    if wanted in STATE_NAMES:
        return STATE_NAMES[wanted]
    if wanted.zfill(2) in STATES_BY_FIPS:
        return STATES_BY_FIPS[wanted.zfill(2)]
    raise DataError(
        f"There is no state {state!r}.{suggestion(str(state), STATES)} Give the name or postal abbreviation "
        "of a US state, the District of Columbia or Puerto Rico."
    )


def _series(name: str, outcome: str, repairs: Repairs) -> CaseSeries:
    if outcome not in ("cases", "deaths"):
        raise DataError(
            f"outcome must be 'cases' or 'deaths', which are all that the states' file has, not {outcome!r}."
        )
    path = download_states()
    table = _tables(path, path.stat().st_mtime_ns)[name]
    history = History(table, repairs=repairs)
    cases = CaseSeries(history, name, STATES[name].population, credit=_CREDIT, timing=DISEASES["covid-19"])
    if outcome == "cases":
        return cases
    cases_alone = replace(cases, history=History(table[["cases"]], repairs=repairs))
    return replace(cases.streams["deaths"], _streams={"cases": cases_alone})


@lru_cache(maxsize=1)
def _tables(path: Path, modified: int) -> dict[str, pd.DataFrame]:
    """Each state's cumulative cases and deaths by date. ``modified`` makes a changed file miss the cache."""
    try:
        rows = pd.read_csv(path, usecols=["date", "state", "cases", "deaths"])
        rows.index = pd.DatetimeIndex(pd.to_datetime(rows["date"], format="%Y-%m-%d"))
        by_state = rows[["cases", "deaths"]].astype(float).groupby(rows["state"].to_numpy())
        return {name: by_state.get_group(name).asfreq("D") for name in STATES}
    except (KeyError, ValueError) as error:
        raise DataError(
            f"{path} is not the New York Times's file of US states, or is damaged. "
            "Delete it, and it will be downloaded again."
        ) from error
