"""``smilesnb report``: from a file of regions to a situation report, as one HTML page and a CSV file."""

import argparse
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import smilesnb as sm
from smilesnb._display import day, make_folder, replacing, safe_name, to_csv
from smilesnb._errors import as_span, reason_for
from smilesnb.analysis._situation import Situation
from smilesnb.batch._tasks import run_tasks
from smilesnb.batch._trends import fit_trends
from smilesnb.cli._fit import add_settings, make_model
from smilesnb.cli._reading import (
    FILE_ARGUMENT,
    READING_FLAGS,
    flag,
    read_vintages,
    reading_options,
    with_flags,
)
from smilesnb.core._model import resolve_seed
from smilesnb.reader._file import CaseFile
from smilesnb.reader._options import Options
from smilesnb.series._diseases import DISEASES
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries

_WINDOW_PERIODS = 10  # By default, the window has this many weeks, generation intervals or reports.


def write_report(arguments: list[str]) -> None:
    """Read the file, fit each of its regions, and write the page and the table."""
    options = vars(_parser().parse_args(arguments))
    model = make_model(sm.Renewal, options)
    generation_days = _generation_days(model)
    seed = resolve_seed(options["seed"])
    file, reading = reading_options(options)
    try:
        regions, failures = _read(file, reading, options.get("as_of"))
    except sm.DataError as error:
        raise sm.DataError(with_flags(str(error))) from None
    start, end = _dates(list(regions.values()), options, generation_days)
    page_path, table_path = _paths(Path(options["output"]).expanduser(), Path(file).expanduser(), end)

    windows = {}
    for name, series in regions.items():
        try:
            windows[name] = series.window(start, end)
        except sm.DataError as error:
            failures[name] = str(error)
    tasks = {name: (model, series, seed) for name, series in windows.items()}
    outcomes = dict(run_tasks(fit_trends, tasks, progress=options["progress"], description="Regions"))
    fitted = {}
    for name in windows:  # The tasks finish in any order.
        if isinstance(outcomes[name], BaseException):
            failures[name] = reason_for(outcomes[name])
        else:
            fitted[name] = outcomes[name]
    if not fitted:
        name, reason = next(iter(failures.items()))
        raise sm.DataError(with_flags(f"No region could be fitted. {name}: {reason}"))

    situation = Situation(fitted, failures, windows)
    about = (
        f"{Path(file).name}, from {day(start)} to {day(end)}. {model!r} with seed {seed}, in smilesnb "
        f"{sm.__version__}."
    )
    contents = {page_path: _page(situation, end, about), table_path: to_csv(situation.table)}
    for path, content in contents.items():
        with replacing(path, path.name) as output:
            output.write_bytes(content.encode())
    print(f"{about}\n\n{situation.summary}")
    for warning in situation.warnings:
        print(f"\nWarning: {with_flags(warning)}")
    print(f"\nSaved: {page_path}\nSaved: {table_path}")


def _parser() -> argparse.ArgumentParser:
    """The parser of all the flags. One that is not given, and has no default, is absent from the result."""
    parser = argparse.ArgumentParser(
        "smilesnb report",
        usage="%(prog)s FILE --disease DISEASE [options]",
        description="Fit Renewal to each of a file's regions, and write which are growing as HTML and CSV.",
        epilog=f"The diseases are {', '.join(DISEASES)}.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    parser.add_argument("file", help="the counts of all regions, with or without versions", **FILE_ARGUMENT)
    parser.add_argument(
        "--output", default=".", metavar="PATH", help="a folder (default: here), or a .html file"
    )
    parser.add_argument(
        "--start", metavar="DATE", help="the first day to fit; default: ten weeks before the last"
    )
    parser.add_argument("--end", metavar="DATE", help="the last day to fit; default: the file's last")
    parser.add_argument("--as-of", metavar="DATE", help="use the counts as they were known then")
    parser.add_argument("--seed", type=int, default=1, help="default: %(default)s")
    parser.add_argument(
        "--no-progress", dest="progress", action="store_false", default=True, help="hide the progress bar"
    )
    reading = parser.add_argument_group("reading the file")
    for name, details in READING_FLAGS.items():
        if name != "region":
            reading.add_argument(flag(name), **details)
    add_settings(parser, sm.Renewal)
    return parser


def _generation_days(model: Any) -> float:
    """The mean generation interval that the flags give. Without one there is no R, so it is an error."""
    if weights := model.generation_weights:
        return float(np.average(np.arange(len(weights)), weights=weights))
    if model.generation_mean is None and model.disease is None:
        raise sm.DataError(
            f"R depends on the time from one infection to the next. Give --disease ({', '.join(DISEASES)}), "
            "or --generation-mean and --generation-sd."
        )
    return model.generation_mean or DISEASES[model.disease].generation_mean


def _read(
    file: str, reading: dict[str, Any], as_of: str | None
) -> tuple[dict[str, CaseSeries], dict[str, str]]:
    """The series of each region that has one, and the reason why each other region has none.

    `read_regions` would leave out a region with no counts, and stop at one whose rows have an error.
    """
    if as_of is None:
        repairs = Repairs(**{name: reading.pop(name) for name in asdict(Repairs()) if name in reading})
        cases = CaseFile.read(file, Options(**reading))
    else:
        repairs = Repairs()
        cases = read_vintages(file, reading).file(as_of)
    regions, failures = cases.readable_regions(reading.get("population"), repairs)
    if not regions:
        raise sm.DataError(next(iter(failures.values())))
    return regions, failures


def _dates(
    regions: list[CaseSeries], options: dict[str, Any], generation_days: float
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last days to fit, which are the same for every region."""
    first = min(series.dates[0] for series in regions)
    last = max(series.dates[-1] for series in regions)
    end = min(as_span(options["end"], "--end")[1], last) if "end" in options else last
    if "start" in options:
        start = as_span(options["start"], "--start")[0]
    else:
        spans = np.concatenate([series.reports().spans for series in regions])
        weeks = math.ceil(_WINDOW_PERIODS * max(7, generation_days, np.median(spans)) / 7)
        start = end - pd.Timedelta(days=7 * weeks - 1)
    start = max(start, first)
    if start > end:
        raise sm.DataError(
            f"The file runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Choose a --start and a later --end in "
            "that span."
        )
    return start, end


def _paths(output: Path, source: Path, end: pd.Timestamp) -> tuple[Path, Path]:
    """The files for the page and for the table. Their folder is made now, so that a bad one wastes no fit."""
    if output.suffix.lower() == ".csv":
        raise sm.DataError(
            "--output takes a folder or a .html file. The CSV file is written beside the page."
        )
    if output.suffix.lower() not in (".html", ".htm"):
        output = output / f"{safe_name(source.name.partition('.')[0])}-situation-{end:%Y-%m-%d}.html"
    paths = output, output.with_suffix(".csv")
    if any(path.exists() and path.samefile(source) for path in paths):
        raise sm.DataError(f"The report would replace its own data, {source}. Choose another --output.")
    make_folder(output.parent, "report")
    return paths


def _page(situation: Situation, end: pd.Timestamp, about: str) -> str:
    """The report as one HTML page, which needs no other file and no network."""
    # These are slow to import, and neither --help nor an error needs them.
    from smilesnb.apps.shared import _markup as markup
    from smilesnb.apps.shared._downloads import report_page
    from smilesnb.plots._atlas import situation_figure, small_multiples

    warnings = markup.warnings(map(with_flags, situation.warnings))
    return report_page(
        f"Situation report: {situation._outcome} to {day(end)}",
        markup.paragraph(about, "quiet"),
        markup.message(situation.summary, "verdict"),
        warnings,
        situation_figure(situation),
        markup.table(situation._readable, f"Trends, with weekly {situation._outcome}"),
        markup.heading("Each region"),
        small_multiples(situation),
        markup.heading("Notes"),
        markup.bullets(map(with_flags, situation.notes)),
    )
