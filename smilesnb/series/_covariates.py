"""Checking a user's table of covariates, and aligning it with the days of a series."""

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, suggestion

FILLED_NOTE_START = "The covariate "  # how the notes from `align_covariates` are recognised later


def align_covariates(
    frame: pd.DataFrame | pd.Series, dates: pd.DatetimeIndex, first: int
) -> tuple[pd.DataFrame | None, list[str]]:
    """Return a table with each covariate's value on each of ``dates``, and notes on any that are missing.

    The notes count only the days from position ``first`` on, which are those that are fitted. The table is
    None if ``frame`` has no covariates.
    """
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("covariate" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"Covariates must be a DataFrame by date, not a {type(frame).__name__}.")
    if "date" in frame:
        frame = frame.set_index("date")
    if frame.shape[1] == 0:
        return None, []
    frame = frame.rename(columns=str).set_axis(_as_days(frame.index)).sort_index()
    for labels, what in ((frame.index.strftime("%Y-%m-%d"), "date"), (frame.columns, "column")):
        if labels.has_duplicates:
            raise DataError(
                f"The covariates have the {what} {labels[labels.duplicated()][0]} twice. Keep one."
            )

    window = dates[first:]
    columns = {}
    notes = []
    for name, column in frame.items():
        values = pd.to_numeric(column, errors="coerce").astype(float)
        if (bad := column.notna() & ~np.isfinite(values)).any():
            raise DataError(
                f"The covariate {name!r} is {column[bad].iloc[0]!r} on {bad.idxmax():%Y-%m-%d}. "
                "Give a finite number, or leave the day empty."
            )
        values = values.dropna()
        if values.loc[window[0] : window[-1]].empty:
            raise DataError(
                f"The covariate {name!r} has no value from {window[0]:%Y-%m-%d} to {window[-1]:%Y-%m-%d}. "
                "Check its dates, or leave it out."
            )
        columns[name] = values.reindex(dates)
        columns[name].iloc[0] = values.asof(dates[0])  # A value from before the data carries over.
        if filled := len(window.difference(values.index)):
            notes.append(
                f"{FILLED_NOTE_START}{name!r} has no value on {filled} of {len(window)} days. "
                "Each takes the last value before it, or else the first."
            )
    return pd.DataFrame(columns), notes


def named_covariates(table: pd.DataFrame, names: list[str] | None, region: str) -> pd.DataFrame:
    """Return the columns of a ``region``'s covariates that a model's setting ``names``, or all for None."""
    for name in names or []:
        if name not in table:
            raise DataError(
                f"{region} has no covariate {name!r}.{suggestion(name, table.columns)} "
                "Name its column in read_cases(..., covariates=[...])."
            )
    return table if names is None else table[list(dict.fromkeys(names))]


def _as_days(index: pd.Index) -> pd.DatetimeIndex:
    """The calendar days of an index of dates, periods or ISO 8601 text. Numbers are refused."""
    try:
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        days = None if index.dtype.kind in "iufb" else pd.to_datetime(index, format="ISO8601")
    except (TypeError, ValueError):
        days = None
    if days is None or days.hasnans:
        raise DataError(
            "Covariates need dates such as 2020-03-22, as their index or in a column named 'date'."
        )
    return days.tz_localize(None).normalize()
