"""``smilesnb submission``: one round's forecasts, in a forecast hub's format."""

import argparse
import re
import sys
from pathlib import Path

import smilesnb as sm
from smilesnb._display import replacing
from smilesnb._errors import as_day
from smilesnb.cli._reading import reading_options, with_flags
from smilesnb.forecasting._submission import forecast_round
from smilesnb.hubs._tasks import read_hub
from smilesnb.reader._options import Options
from smilesnb.reader._targets import target_conditions


def write_submission(options: argparse.Namespace) -> None:
    """Forecast a file's regions, and write the hub's file for one round."""
    hub = read_hub(options.hub, options.target)
    if not re.fullmatch(r"[\w+]+-[\w+]+", options.model_id, re.ASCII):
        raise sm.DataError(
            f"--model-id must be TEAM-MODEL, in letters, digits and _, not {options.model_id!r}."
        )

    file, reading = reading_options(vars(options))
    date = options.reference_date and as_day(options.reference_date, "--reference-date")
    try:
        target_rows = target_conditions(file, Options(**reading), hub.target)
        reading["where"] = reading.get("where", {}) | target_rows
        regions = sm.read_regions(file, **reading)
        if options.as_of or (date and any(series.history.revisions for series in regions.values())):
            regions = sm.read_vintages(file, **reading).regions(options.as_of or date)
    except sm.DataError as error:
        raise sm.DataError(with_flags(str(error))) from None

    table, left_out = forecast_round(regions, hub, date, options.seed)
    for name, reason in left_out.items():
        print(f"smilesnb: {name} is left out. {reason}", file=sys.stderr)

    round_date = table[hub.round_column].iloc[0]
    path = Path(options.output).expanduser()
    if path.suffix != ".csv":
        path = path / f"{round_date:%Y-%m-%d}-{options.model_id}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, "forecasts.csv") as output:
        table.to_csv(output, index=False)

    print(f"Wrote the forecasts of {table['location'].nunique():,} locations to {path}")
    if hub.target and not target_rows:
        target = ", ".join(map(repr, hub.target.values()))
        print(f"The data do not name their target. Check that they are the counts of {target}.")
    for horizon in hub.horizons:
        if horizon < hub.first_horizon:
            end = hub.period_end(round_date, horizon)
            print(f"Horizon {horizon} is not written where the data already cover it, to {end:%Y-%m-%d}.")
    print(f"The hub also needs a metadata file, model-metadata/{options.model_id}.yml, which you write once.")
