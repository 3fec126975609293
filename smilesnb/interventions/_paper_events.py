"""The events that the papers discuss."""

import pandas as pd

# The dates are the events' own, from the paper's section 6.1 and its references.
_EVENTS = (
    ("New York", "2020-03-28", "CDC advises against travel for two weeks"),
    ("New York", "2020-04-09", "Intensive care numbers fall for the first time"),
    ("New York", "2020-06-22", "Second phase of reopening"),
    ("Texas", "2020-03-26", "Two-week quarantine for arriving travellers"),
    ("Texas", "2020-04-12", "State of disaster prolonged"),
    ("Texas", "2020-05-26", "More activities join the second phase of reopening"),
    ("Texas", "2020-06-16", "A second wave begins (date approximate)"),
    ("Texas", "2020-06-26", "Order limits occupancy of businesses"),
    ("Texas", "2020-07-02", "Masks required in most counties"),
    ("Florida", "2020-04-01", "Residents ordered to stay at home"),
    ("Florida", "2020-04-13", "Masks required in some counties"),
    ("Florida", "2020-05-18", "First phase of reopening"),
    ("Florida", "2020-06-05", "Second phase of reopening"),
    ("Florida", "2020-06-19", "Masks required in Tampa"),
    ("Florida", "2020-06-20", "Masks required in Orlando"),
    ("Florida", "2020-06-25", "Masks required in Miami"),
    ("Florida", "2020-06-29", "Masks required in Jacksonville"),
    ("California", "2020-06-12", "Bars, gyms and cinemas may reopen"),
)


def paper_events(region: str | None = None) -> pd.DataFrame:
    """The paper's events for New York, Texas, Florida and California: ``region``, ``date`` and ``name``.

    The authors chose them after seeing their change points, so a match in timing is no test of anything.

    Parameters
    ----------
    region : str, optional
        Keep one region's events. Any other region has none.
    """
    table = pd.DataFrame(_EVENTS, columns=["region", "date", "name"]).astype({"date": "datetime64[ns]"})
    if region is None:
        return table
    return table[table["region"].str.casefold() == str(region).casefold()].reset_index(drop=True)
