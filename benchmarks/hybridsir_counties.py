"""Repeat the hybrid SIR paper's study of Riverside and Santa Barbara counties (section IV-C).

    python benchmarks/hybridsir_counties.py COUNTS JHU_FOLDER

COUNTS is the Los Angeles Times's latimes-county-totals.csv, or The New York Times's us-counties.csv. The
folder holds these files of the JHU CSSE COVID-19 data. All are read as their publishers lay them out.

- UID_ISO_FIPS_LookUp_Table.csv, for the counties' populations and coordinates
- time_series_covid19_confirmed_global.csv, and the same for deaths and recovered, for the national ratio
"""

import argparse
from pathlib import Path

import pandas as pd

import smilesnb as sm

LAST_FITTED = pd.Timestamp("2021-03-31")
LAST_TESTED = pd.Timestamp("2021-04-13")
LAST_UNDER_REPORTED = pd.Timestamp("2020-11-30")
RADIUS_MILES = 100
WEIGHTINGS = {"equal": "2.1", "distance": "2.2", "similarity": "2.3", "similarity_all": "2.4"}

# The paper's first day, which follows from its sample sizes, and its Tables II, III and VI. Its dates are
# one day before ours. Its text gives Riverside's second date as 20 July, and its table as 20 June.
PUBLISHED = {
    "Riverside": {
        "start": "2020-03-07",
        "neighbours": ["Orange", "Los Angeles", "Ventura", "San Diego", "Monterey"],
        "dates": ["2020-04-17", "2020-06-20", "2020-07-26", "2020-11-28"],
        "infected": [56, 43, 45, 14, 13, 12],
        "removed": [36, 28, 27, 25, 27, 16],
    },
    "Santa Barbara": {
        "start": "2020-03-15",
        "neighbours": ["San Diego", "Ventura", "Orange", "San Francisco", "Contra Costa"],
        "dates": ["2020-04-15", "2020-05-11", "2020-06-10", "2020-07-25", "2020-12-27"],
        "infected": [37, 16, 14, 14, 17, 14],
        "removed": [71, 39, 32, 28, 33, 28],
    },
}
PUBLISHED_MODELS = ["Model 1", "Model 2.1", "Model 2.2", "Model 2.3", "Model 2.4", "Model 3"]


def read_places(folder):
    """California's counties by name, with their Lat, Long_ and Population."""
    table = pd.read_csv(folder / "UID_ISO_FIPS_LookUp_Table.csv")
    return table[table["Province_State"] == "California"].dropna(subset=["Admin2", "Lat"]).set_index("Admin2")


def read_counties(path, places):
    """The counties' cumulative cases and deaths, up to the last day of the test."""
    table = pd.read_csv(path).rename(columns={"confirmed_cases": "cases"})
    if "state" in table:
        table = table[table["state"] == "California"]
    kept = table["county"].isin(places.index) & (pd.to_datetime(table["date"]) <= LAST_TESTED)
    table = table.loc[kept, ["date", "county", "cases", "deaths"]]
    return sm.read_regions(table, cumulative=True, population=places["Population"].to_dict())


def read_nation(folder):
    """The cumulative cases, deaths and recoveries of the United States."""
    totals = {}
    for column, kind in {"cases": "confirmed", "deaths": "deaths", "recovered": "recovered"}.items():
        table = pd.read_csv(folder / f"time_series_covid19_{kind}_global.csv", index_col="Country/Region")
        totals[column] = table.loc["US"].drop(["Province/State", "Lat", "Long"]).astype(int)
    table = pd.DataFrame(totals).assign(region="US")
    return sm.read_cases(table.assign(date=pd.to_datetime(table.index, format="%m/%d/%y")), cumulative=True)


def study(name, counties, places, removed_per_death=None, national=None):
    """Print one county's results, with one of the two sources of removals."""
    published = PUBLISHED[name]
    series = counties[name].window(start=published["start"])
    training = series.window(end=LAST_FITTED)
    model = sm.HybridSIR(
        removed_per_death=removed_per_death,
        under_reporting="quadratic",
        reporting_days=(LAST_UNDER_REPORTED - series.dates[0]).days + 1,
        noise="constant",
        radius=RADIUS_MILES,
    )
    options = {"neighbours": counties, "coordinates": places, "national": national, "seed": 1}
    fits = {weighting: model.copy(weighting=weighting).fit(training, **options) for weighting in WEIGHTINGS}
    errors = {weighting: fit.prediction_errors(series, counties) for weighting, fit in fits.items()}

    fit = fits["similarity"]  # The paper reports this weighting.
    print(f"\n{name}, {fit.model.removed_per_death:.1f} removed per death")
    if national is not None:
        print(fit.run_notes[0])
    print("Change points:", *fit.change_points["date"].dt.strftime("%Y-%m-%d"))
    print("Published:    ", *published["dates"])
    nearest = [(fit.change_points["date"] - pd.Timestamp(date)).abs().min() for date in published["dates"]]
    print("Days from each published date to the nearest of ours:", *(gap.days for gap in nearest))
    print("Most similar:", ", ".join(fit.neighbours["region"]))
    print("Published:   ", ", ".join(published["neighbours"]))
    print("Spatial effect:", fit.spatial_effect.round(3).to_dict())

    rows = {f"Model {number}": errors[weighting].loc["Model 2"] for weighting, number in WEIGHTINGS.items()}
    rows |= {method: errors["similarity"].loc[method] for method in ("Model 1", "Model 3", "Repeat")}
    table = pd.DataFrame(rows).T.sort_index() * 1e4
    for compartment in ("infected", "removed"):
        table[f"published {compartment}"] = pd.Series(published[compartment], PUBLISHED_MODELS)
    print(f"MRPE x 10,000, from {LAST_FITTED + pd.Timedelta(days=1):%Y-%m-%d} to {series.dates[-1]:%Y-%m-%d}")
    print(table.round(1).to_string())

    chosen = model.copy(weighting="auto").fit(training, **options)
    print(f"weighting='auto' chooses {chosen.weighting!r}:\n{chosen.weightings.round(5).to_string()}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("counts", type=Path)
    parser.add_argument("jhu_folder", type=Path)
    arguments = parser.parse_args()
    places = read_places(arguments.jhu_folder)
    counties = read_counties(arguments.counts, places)
    nation = read_nation(arguments.jhu_folder)
    for name in PUBLISHED:
        study(name, counties, places, national=nation)
        study(name, counties, places, removed_per_death=11)


if __name__ == "__main__":
    main()
