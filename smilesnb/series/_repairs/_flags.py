"""The record of each reporting anomaly, and the notes that users read about them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

SCHEDULE = "schedule"  # the kind of flag for a regular schedule, which gets a note but is no anomaly

_SHORT_GAP = 14  # days; gaps that are shorter may be summarised together
_MOST_LISTED = 3  # short gaps of one kind that each get their own note


class Flag(NamedTuple):
    """One anomaly: the positions of its first and last days, its kind, and a note for the user."""

    start: int
    end: int
    kind: str  # "revision", "unreported", "lost", "backlog", "incomplete", "provisional" or SCHEDULE
    note: str


def flag_table(flags: Iterable[Flag], dates: pd.DatetimeIndex) -> pd.DataFrame:
    """The flags as a table in order of time, with dates in place of positions."""
    table = pd.DataFrame(sorted(flags), columns=list(Flag._fields))
    for column in ("start", "end"):
        table[column] = dates[table[column].to_numpy(int)]
    return table


def period_in_words(dates: np.ndarray, first: int, last: int) -> str:
    """The phrase "on DATE" or "from DATE to DATE", for the days at these positions."""
    return f"on {dates[first]}" if first == last else f"from {dates[first]} to {dates[last]}"


def flag_notes(flags: pd.DataFrame, gaps_repaired: bool) -> list[str]:
    """The notes in a `flag_table`. Many short gaps of one kind are summarised in a single note."""
    days = (flags["end"] - flags["start"]).dt.days + 1 if len(flags) else pd.Series(dtype=int)
    unobserved = "are unobserved, not zero, and the next report covers them"
    treatments = {
        "unreported": unobserved if gaps_repaired else "count as zero",
        "lost": "are never made up, so in a fit estimates stand in for them",
    }
    summarised = np.zeros(len(flags), dtype=bool)
    summaries = []
    for kind, treatment in treatments.items():
        short = ((flags["kind"] == kind) & (days < _SHORT_GAP)).to_numpy(bool)
        if short.sum() > _MOST_LISTED:
            summarised |= short
            summaries.append(
                f"{days[short].sum()} days are {kind}, in {short.sum()} gaps from "
                f"{flags['start'][short].min():%Y-%m-%d} to {flags['end'][short].max():%Y-%m-%d}. "
                f"They {treatment}."
            )
    return [*flags["note"][~summarised], *summaries]
