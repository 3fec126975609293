"""The events that the BayesSMILES paper discusses, which paper_events.toml lists."""

import tomllib
from importlib.resources import files

import pandas as pd


def paper_events(region: str | None = None) -> pd.DataFrame:
    """Return the BayesSMILES paper's events, with the columns ``region``, ``date`` and ``name``.

    They are for New York, Texas, Florida and California. The authors chose them after seeing their change
    points, so a match in timing is no test of anything.

    Parameters
    ----------
    region : str, optional
        Keep one region's events. Any other region has none.
    """
    text = files("smilesnb.interventions").joinpath("paper_events.toml").read_text("utf-8")
    table = pd.DataFrame(tomllib.loads(text)["events"]).astype({"date": "datetime64[ns]"})
    if region is None:
        return table
    return table[table["region"].str.casefold() == str(region).casefold()].reset_index(drop=True)
