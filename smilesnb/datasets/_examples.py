"""The example outbreaks, which need no download."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, suggestion
from smilesnb.series._diseases import DISEASES, Timing
from smilesnb.series._history import History
from smilesnb.series._series import CaseSeries


class Example(NamedTuple):
    """An outbreak's daily onsets, and what a fit needs to know about them."""

    title: str
    first_day: str
    population: int
    gamma: float
    disease: str
    credit: str
    notes: tuple[str, ...]
    onsets: str
    imported: str = ""  # those among the onsets, if the source tells them apart
    delayed: bool = True  # whether its timing has the disease's delay from infection to onset


EXAMPLES = {
    "sars-2003": Example(
        title="SARS in Hong Kong, 2003",
        first_day="2003-02-15",
        population=6_730_000,
        gamma=0.12,
        disease="sars",
        credit="Cori et al. (2009), PLoS Comput Biol 5(8): e1000471, through the R package EpiEstim",
        notes=(
            "Cases are counted on the day that symptoms began. The source numbers its days, and day 1 is "
            "taken to be 2003-02-15, when the index patient fell ill, so the dates are approximate.",
            "Gamma is 0.12, one over the mean serial interval of 8.4 days.",
        ),
        onsets="""
        1 0 0 1 0 0 2 0 2 2 1 1 1 0 0 0 4 1 2 4 13 23 35 26 12 17 19 17 28 23 27 27 11 21 21 25 31 103 96
        69 58 48 33 25 43 37 30 29 28 34 34 32 24 17 16 23 18 15 11 19 16 9 17 14 6 4 8 9 11 11 11 6 13 3
        8 2 4 4 6 4 5 4 8 2 3 2 5 3 3 4 3 1 2 0 1 3 3 1 1 1 1 1 1 1 0 2 0
        """,
    ),
    "flu-1918": Example(
        title="Influenza in Baltimore, 1918",
        first_day="1918-09-01",
        population=33_800,
        gamma=0.38,
        disease="influenza",
        credit="Frost and Sydenstricker (1919), Public Health Rep 34: 491, through the R package EpiEstim",
        notes=(
            "Cases are counted on the day that symptoms began. The source numbers its days, and day 1 is "
            "taken to be 1918-09-01, so the dates are approximate.",
            "The counts come from a house-to-house survey, so the population is that of the homes visited, "
            "and not the city's. The figure of 33,800 is approximate.",
            "Gamma is 0.38, one over the mean serial interval of 2.6 days.",
        ),
        onsets="""
        5 1 6 15 2 3 8 7 2 15 4 17 4 10 31 11 13 36 13 33 17 15 32 27 70 58 32 69 54 80 405 192 243 204
        280 229 304 265 196 372 158 222 141 172 553 148 95 144 85 143 87 73 70 62 116 44 38 60 45 60 27 51
        34 22 16 11 18 11 10 8 13 3 3 6 6 13 5 6 6 5 5 1 2 2 3 8 4 1 2 3 1 0
        """,
    ),
    "measles-1861": Example(
        title="Measles in Hagelloch, 1861",
        first_day="1861-10-30",
        population=200,
        gamma=0.084,
        disease="measles",
        credit="Pfeilsticker (1863) and Oesterle (1992), as in Groendyke et al. (2011), Scand J Stat 38: "
        "600, through the R package EpiEstim",
        notes=(
            "Cases are counted on the day that symptoms began. The source numbers its days, and day 1 is "
            "taken to be 1861-10-30, the first onset in the outbreak's list of cases.",
            "The population of 200 is approximate. It stands for the village's children, nearly all of whom "
            "fell ill. An estimate of R0 depends on it, but the effective R does not.",
            "Gamma is 0.084, one over the mean serial interval of 11.9 days.",
            "The example carries no delay, so Renewal dates R by onset, about 13 days after infection. With "
            "that delay, as in Renewal(disease='measles'), it misses the rise and fall of R in these counts.",
        ),
        delayed=False,
        onsets="""
        1 0 1 0 0 0 0 0 2 1 0 0 2 1 1 0 2 0 1 1 1 3 15 12 7 5 5 3 5 3 6 12 18 14 16 13 12 4 6 0 3 0 2 3 3 1
        2 0
        """,
    ),
    "flu-2009": Example(
        title="Influenza in a Pennsylvania school, 2009",
        first_day="2009-04-27",
        population=370,
        gamma=0.38,
        disease="influenza",
        credit="Cauchemez et al. (2011), PNAS 108: 2825, through the R package EpiEstim",
        notes=(
            "Cases are pupils with an acute respiratory illness, which need not be confirmed influenza. They "
            "are counted on the day that symptoms began.",
            "The population is approximate: it is the 370 pupils whom the study covered, and not the whole "
            "school.",
            "Gamma is 0.38, one over the mean serial interval of 2.6 days.",
        ),
        onsets="""
        1 1 0 2 5 3 3 3 6 2 5 9 13 12 13 11 12 6 6 6 3 1 0 2 0 0 0 0 2 0 2 0
        """,
    ),
    "mers-2014": Example(
        title="MERS in Saudi Arabia, 2014-15",
        first_day="2014-08-11",
        population=31_700_000,
        gamma=0.15,
        disease="mers",
        credit="FAO's EMPRES-i (2017), with the serial interval of Cauchemez et al. (2016), PNAS 113: 9081, "
        "through the R package EpiEstim",
        notes=(
            "Cases are confirmed by a laboratory, and counted on the day that symptoms began.",
            "The source marks 64 of its 523 cases as imported. The earliest was first listed as local, and "
            "EpiEstim relabelled it so that the outbreak has a start.",
            "The population is approximate: the whole country's in 2015, about 31.7 million.",
            "Gamma is 0.15, one over the mean serial interval of 6.8 days.",
        ),
        onsets="""
        1 1 0 0 0 0 0 0 0 0 0 0 0 0 1 0 0 0 1 0 0 0 0 0 0 0 0 0 1 0 0 0 2 0 0 1 1 2 0 1 0 1 1 0 2 1 0 0 1 0
        1 1 0 3 0 0 0 2 0 0 0 0 0 1 1 0 0 0 3 2 2 1 1 1 1 1 2 2 4 7 5 1 0 1 1 1 0 0 0 2 0 2 0 1 0 0 2 0 1 2
        0 1 0 1 0 1 0 2 2 0 0 0 0 0 0 0 0 0 0 1 0 0 0 1 0 0 0 2 0 0 0 2 0 0 1 0 0 3 0 1 0 0 1 0 1 0 3 1 0 0
        0 0 0 1 2 0 2 0 1 0 1 2 0 1 0 0 1 1 0 0 4 1 3 2 7 2 0 0 1 2 7 4 4 3 4 3 3 2 1 5 2 2 1 3 5 6 4 4 3 0
        1 0 0 3 4 3 1 1 5 3 1 1 1 1 1 2 1 0 0 1 1 1 2 1 1 0 0 2 1 2 0 0 0 0 0 1 0 0 1 0 0 1 0 1 0 1 0 0 1 0
        0 0 0 0 0 0 0 1 0 1 2 0 1 2 0 2 5 0 0 0 0 1 1 1 1 0 1 1 0 1 0 1 4 1 2 3 1 0 2 5 1 0 2 1 3 3 0 0 1 0
        0 0 1 0 1 0 0 1 2 1 1 0 1 0 0 0 1 1 0 0 1 2 0 0 0 0 0 0 1 0 0 0 0 0 0 2 1 0 1 1 1 0 0 1 0 2 0 0 0 0
        0 0 0 0 0 2 2 1 2 5 4 4 5 6 1 4 5 7 5 5 7 8 6 10 6 1 0 3 7 1 3 4 6 6 3 7 4 4 4 5 4 1 0 1 0 0 4 1 2
        0 0 2 1 1 0 1 0 0 1 1 0 0 0 0 0 0 2 0 1 0 0 0 1 1 0 1 1 0 3 1 4 0 0 1 0 2 1 1 1 1 0 1 0 1 0 1 0 0 0
        0 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0 0 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0 0 1 1 0 0 0 1
        """,
        imported="""
        1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0 1 0 0 0 0 2 0 0 0 0 0
        1 1 0 1 0 0 0 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0 0 0 0 0 0 0 0 0 1 0 1 0 1 0 0 1 0 0 0
        0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0 0 0 1 0 0 0 1 0 0 0 0 0 0 0 0 0 2 0 1 0 0 0 0 0 0 0 0 0 0
        0 0 0 1 0 0 1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 0 0 0 2 1 0 0 0 1 0 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 2 0 0 0
        0 0 0 0 0 0 1 0 1 0 0 0 0 0 0 1 0 0 0 0 0 1 1 0 1 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0 0 1 0 0 0 1 0 0 1 0
        0 0 0 0 0 0 0 1 0 0 1 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0 0 0 0 0 0 1 1 0 0 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0
        0 0 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 2 0 0 0 0 0 0 1 0 0 0 0 0 0 0 1 0 0 0 0 0 0 0 0 0 0 0 0 0
        0 0 0 0 0 0 0 0 0 0 1 0 0 0 0 0 0 0 0 0 1 0 0 1 0 0 0 0 0 0 0 1 1 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0
        0 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0 0 0 0 0 0
        0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0 0 0 0 0 0 0 1
        """,
    ),
}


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
    columns = {"cases": example.onsets, "imported": example.imported}
    daily = pd.DataFrame({key: np.array(text.split(), dtype=float) for key, text in columns.items() if text})
    daily.index = pd.date_range(example.first_day, periods=len(daily), name="date")
    timing = DISEASES[example.disease]
    return CaseSeries(
        History(daily.cumsum(), assumptions=example.notes, older=0.0),
        name=example.title,
        population=example.population,
        gamma=example.gamma,
        credit=example.credit,
        timing=timing if example.delayed else Timing(*timing[:3]),
    )
