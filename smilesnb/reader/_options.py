"""The options that the caller gave for reading a file, and the checks on their values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal
from zoneinfo import available_timezones

from smilesnb._errors import DataError, DateLike, suggestion, whole_number
from smilesnb.series._outcomes import require_outcome

# An option that names a column. False leaves the column out, and None lets the reader look for it.
Column = str | Literal[False] | None

# The two values, apart from None, that each of these options allows
_CHOICES = {
    "cumulative": (True, False),
    "line_list": (True, False),
    "dayfirst": (True, False),
    "imported_included": (True, False),
    "repeats": ("sum", "last"),
    "weeks": ("iso", "mmwr"),
    "dates_mark": ("start", "end"),
    "decimal": (".", ","),
    "blank": ("zero", "missing"),
}


@dataclass(frozen=True)
class Options:
    """The arguments of `read_cases` and `read_vintages`, which explain them.

    None means that the reader infers the answer from the file.
    """

    region: str | None = None
    population: float | str | Mapping[str, float] | None = None
    cases: str | None = None
    outcome: str | None = None
    date: str | Sequence[str] | None = None
    region_column: str | Sequence[str] | None = None
    cumulative: bool | None = None
    deaths: Column = None
    recovered: Column = None
    infectious: Column = None
    covariates: str | Sequence[str] = ()
    where: Mapping[str, object] | None = None
    repeats: str | None = None
    line_list: bool | None = None
    dayfirst: bool | None = None
    weeks: str | None = None
    dates_mark: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    imported: Column = None
    imported_included: bool | None = None
    incomplete: int | Column = None
    first_date: DateLike | None = None
    suppressed: int | None = None
    report_date: str | None = None
    blank: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise DataError(f"{name} must be {choices[0]!r} or {choices[1]!r}, not {value!r}.")
        if self.outcome is not None:
            require_outcome(self.outcome)
        if self.suppressed is not None:
            whole_number(self.suppressed, "suppressed", 0)
        if not (self.incomplete is None or self.incomplete is False or isinstance(self.incomplete, str)):
            whole_number(self.incomplete, "incomplete, unless it names a column,", 0)
        if self.date is not None and not 1 <= len(as_list(self.date)) <= 3:
            raise DataError(
                "date must name one column, or the two or three that give the date together, as in "
                f"['year', 'week'], not {self.date!r}."
            )
        if self.timezone is not None and self.timezone not in available_timezones():
            raise DataError(
                f"timezone must be a name such as 'Europe/London' or 'UTC', not {self.timezone!r}."
                f"{suggestion(str(self.timezone), available_timezones())}"
            )
        if self.where is not None and not isinstance(self.where, Mapping):
            raise DataError(
                f"where must map columns to values, as in {{'sex': 'female'}}, not {self.where!r}."
            )


def as_list(names: object) -> list[str]:
    """Return an option that may be None, one name or several names as a list of names."""
    if names is None:
        return []
    if hasattr(names, "__iter__") and not isinstance(names, str):
        return [str(name) for name in names]
    return [str(names)]
