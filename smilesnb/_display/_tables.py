"""A fit's tables for a spreadsheet, and their export as CSV."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

# The tables that only some models have: the fit's attribute, by caption. Captions are also in files' names.
OWN_TABLES = {"Turning points": "turning_points", "Glitches": "glitches"}
# The captions of the tables that a fit to several streams adds. All but the first have a row a day or a week.
STREAM_TABLES = ("Ascertainment changes", "Ascertainment", "Streams", "R by stream")

# A fit's attributes that have a row a day, each with the prefix that its columns get in the joint table.
_BY_DAY = {
    "inclusion": "",
    "reproduction": "r_",
    "fitted": "fitted_",
    "growth": "growth_",
    "infections": "infections_",
    "rests_on_prior": "",
}

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")


def fit_tables(fit: Any) -> dict[str, pd.DataFrame]:
    """A fit's tables by caption. Everything that has a row a day is joined in one table, but for streams."""
    daily = [fit.series.new.rename("new_cases"), fit.series.cumulative.rename("cumulative_cases")]
    for name, prefix in _BY_DAY.items():
        if (part := getattr(fit, name, None)) is not None:
            daily.append(pd.DataFrame(part).add_prefix(prefix))
    return {
        "Change points": fit.change_points,
        **{caption: getattr(fit, name) for caption, name in OWN_TABLES.items() if hasattr(fit, name)},
        "Segments": fit.segments,
        **({"Effects": fit.effects} if has_effects(fit) else {}),
        "By day": pd.concat(daily, axis=1).rename_axis("date"),
        **_stream_tables(fit),
    }


def has_effects(fit: Any) -> bool:
    """Whether a fit of any model has estimated effects of covariates on R."""
    return len(getattr(fit, "effects", ())) > 0


def _stream_tables(fit: Any) -> dict[str, pd.DataFrame]:
    """The `STREAM_TABLES` by caption. There are none unless the fit has further streams."""
    if not getattr(fit, "streams", ()):
        return {}
    tables = (
        fit.ascertainment_changes,
        fit.ascertainment.rename_axis("date"),
        _by_stream({name: fit.fitted_stream(name) for name in fit.streams}),
        _by_stream(fit.reproduction_by_stream),
    )
    return dict(zip(STREAM_TABLES, tables, strict=True))


def forecast_tables(forecast: Any, stream_forecasts: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables of a fit's forecast, which may be None, and of its streams' forecasts, by caption."""
    tables = {} if forecast is None else {"Forecast": forecast.new}
    if stream_forecasts:
        tables["Stream forecasts"] = _by_stream({name: one.new for name, one in stream_forecasts.items()})
    return tables


def _by_stream(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each stream's table by date, one after another, indexed by ``stream`` and ``date``."""
    return pd.concat(tables, names=["stream", "date"])


def to_csv(frame: pd.DataFrame | pd.Series) -> str:
    """The table as CSV that a spreadsheet opens without running any of it.

    Text that would be taken for a formula, such as ``=1+1``, gets a leading apostrophe. The index is
    written if it has a name.
    """
    table = pd.DataFrame(frame)
    if any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(position, table.iloc[:, position].astype(object).map(_without_formula))
    table = table.rename(columns=_without_formula)
    return table.to_csv(index=False, lineterminator="\r\n")


def _without_formula(value: object) -> object:
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value
