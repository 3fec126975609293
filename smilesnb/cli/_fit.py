"""``smilesnb fit``. Its flags are the options of `read_cases` and the chosen model's settings."""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

import smilesnb as sm
from smilesnb._display import fit_tables, forecast_tables, make_folder, replacing, safe_name, to_csv
from smilesnb.cli._reading import (
    FILE_ARGUMENT,
    READING_FLAGS,
    flag,
    parse_value,
    read_vintages,
    reading_options,
    with_flags,
)
from smilesnb.core._forecast import Forecast, forecast_streams
from smilesnb.datasets._examples import EXAMPLES
from smilesnb.reader._file import CaseFile
from smilesnb.reader._options import Options
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries

_FIGURE_SIZES = {"width": "6.5", "height": "to suit the panels"}  # their defaults, for --help


def _parse_stream_delay(text: str) -> tuple[str, tuple[float, float]]:
    """A stream's name, and the mean and SD of its delay, from text such as "deaths=23,9"."""
    name, _, days = text.rpartition("=")
    try:
        mean, sd = map(float, days.split(","))
        if not name:
            raise ValueError
    except ValueError:
        raise argparse.ArgumentTypeError(f"write NAME=MEAN,SD, as in deaths=23,9, not {text!r}") from None
    return name, (mean, sd)


# Renewal's settings for streams take words, which a shell passes more easily than JSON.
_STREAM_FLAGS: dict[str, dict[str, Any]] = {
    "streams": {
        "type": str,
        "nargs": "+",
        "action": "extend",
        "metavar": "NAME",
        "help": "The file's other counts to fit too, such as deaths or admissions. Default: none",
    },
    "stream_delays": {
        "type": _parse_stream_delay,
        "nargs": "+",
        "action": "extend",
        "metavar": "NAME=MEAN,SD",
        "help": "Each stream's days from infection, as in deaths=23,9. Default: the disease's",
    },
}


def fit_file(arguments: list[str]) -> None:
    """Read the file, fit the model, write any files that were asked for, and print the results."""
    chooser = _model_parser()
    model_class = sm.models.model_class(chooser.parse_known_args(arguments)[0].model)
    options = vars(_fit_parser(chooser, model_class).parse_args(arguments))
    model = make_model(model_class, options)
    if options.get("forecast") and not hasattr(model_class.fit_class, "forecast"):
        raise sm.DataError(
            f"{model_class.__name__} makes no forecast. Leave out --forecast, or choose another model."
        )

    series, other_regions = _read(options)
    series = series.window(options.get("start"), options.get("end"))
    fit: Any = model.fit(series, seed=options.get("seed"))
    forecast = None
    stream_forecasts: dict[str, Forecast] = {}
    written = []
    try:  # Files are written before printing, which may fail, and a failed write still prints the results.
        if "save" in options:
            fit.save(options["save"])
            written.append(options["save"])
        days = options.get("forecast", 7)
        if days and hasattr(fit, "forecast"):
            forecast = fit.forecast(days, seed=fit.seed)
            stream_forecasts = forecast_streams(fit, days, fit.seed)
        if "tables" in options:
            tables = fit_tables(fit) | forecast_tables(forecast, stream_forecasts)
            region = safe_name(fit.series.name, other_regions)
            written += _write_tables(tables, Path(options["tables"]).expanduser(), region)
        if "figure" in options:
            figure = sm.plot(fit)
            for one in filter(None, [forecast, *stream_forecasts.values()]):
                figure = (figure + sm.plot(one)).cols(1)
            size = {name: options[f"figure_{name}"] for name in _FIGURE_SIZES if f"figure_{name}" in options}
            written.append(sm.save_figure(figure, options["figure"], **size))
    finally:
        print(fit._card().text(most_rows=None))
        print(f"\nSeed: {fit.seed}" + (f"\nData: {series.credit}" if series.credit else ""))
        for path in written:
            print(f"Saved: {path}")
        for one in filter(None, [forecast, *stream_forecasts.values()]):
            print(f"\n{one._card().text(most_rows=None)}")


def _model_parser() -> argparse.ArgumentParser:
    """A parser of ``--model`` alone, which must be known before the other flags can be declared."""
    chooser = argparse.ArgumentParser("smilesnb fit", add_help=False, allow_abbrev=False)
    by_folded = {name.casefold(): name for name in sm.models.MODEL_NAMES}
    chooser.add_argument(
        "--model",
        type=lambda text: by_folded.get(text.casefold(), text),
        choices=sm.models.MODEL_NAMES,
        default=sm.models.MODEL_NAMES[0],
        help="default: %(default)s. With --help, lists its settings",
    )
    return chooser


def _settings(model_class: Any) -> list[str]:
    """The names of the model's settings, except those that are also options of the reader."""
    return [name for name in model_class().settings if name not in READING_FLAGS]


def _fit_parser(chooser: argparse.ArgumentParser, model_class: Any) -> argparse.ArgumentParser:
    """The parser of all the flags. One that is not given is absent from the result, and not None."""
    parser = argparse.ArgumentParser(
        "smilesnb fit",
        usage="%(prog)s FILE [options]",
        description="Print a file's change points, segments and forecast.",
        parents=[chooser],
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    parser.add_argument(
        "file", help=f"CSV, TSV, xlsx or Parquet, or an example: {', '.join(EXAMPLES)}", **FILE_ARGUMENT
    )
    parser.add_argument("--start", metavar="DATE", help="the first day to fit")
    parser.add_argument("--end", metavar="DATE", help="the last day to fit")
    parser.add_argument("--as-of", metavar="DATE", help="fit the counts as they were known then")
    parser.add_argument("--seed", type=int, help="the same seed gives the same result")
    parser.add_argument("--forecast", type=int, metavar="DAYS", help="default: 7; 0 for none")
    parser.add_argument("--save", metavar="FIT.nc", help="write the fit, for sm.load_fit")
    parser.add_argument("--tables", metavar="FOLDER", help="write each table there, as CSV")
    parser.add_argument("--figure", metavar="FILE", help="draw the fit and forecast: .png, .svg or .pdf")
    for name, default in _FIGURE_SIZES.items():
        parser.add_argument(
            f"--figure-{name}", metavar="SIZE", help=f"in inches, or as in 85mm; default: {default}"
        )
    reading = parser.add_argument_group("reading the file")
    for name, details in READING_FLAGS.items():
        reading.add_argument(flag(name), **details)
    add_settings(parser, model_class)
    return parser


def add_settings(parser: argparse.ArgumentParser, model_class: Any) -> None:
    """Add a flag for each of a model's settings."""
    settings = parser.add_argument_group(f"{model_class.__name__}'s settings")
    for name in _settings(model_class):
        declared = model_class.param[name]
        meaning = f"{declared.doc} Default: {declared.default}".replace("%", "%%")
        details: dict[str, Any] = {"type": parse_value, "metavar": "VALUE", "help": meaning}
        settings.add_argument(flag(name), **details | _STREAM_FLAGS.get(name, {}))


def make_model(model_class: Any, options: dict[str, Any]) -> Any:
    """The model with the settings that the flags of `add_settings` give."""
    settings = {name: options[name] for name in _settings(model_class) if name in options}
    if "stream_delays" in settings:
        settings["stream_delays"] = dict(settings["stream_delays"])
    return model_class(**settings)


def _read(options: dict[str, Any]) -> tuple[CaseSeries, list[str]]:
    """The series to fit, and the names of all the file's regions."""
    file, reading = reading_options(options)
    if file in EXAMPLES and not Path(file).exists():
        given = [*reading, "as_of"] if "as_of" in options else list(reading)
        if given:
            raise sm.DataError(f"An example is read as it is. Leave out {flag(given[0])}.")
        return sm.load_example(file), []
    try:
        if "as_of" in options:
            return _read_vintage(file, reading, options["as_of"])
        switches = {name: reading.pop(name) for name in asdict(Repairs()) if name in reading}
        cases = CaseFile.read(file, Options(**reading))
        series = cases.series(reading.get("region"), reading.get("population"), Repairs(**switches))
        return series, cases.choices()
    except sm.DataError as error:
        raise sm.DataError(with_flags(str(error))) from None


def _read_vintage(file: str, reading: dict[str, Any], as_of: str) -> tuple[CaseSeries, list[str]]:
    """The series as it was known on the date ``as_of``, and the names of all the file's regions."""
    region = reading.pop("region", None)
    vintages = read_vintages(file, reading)
    return vintages.series(region, as_of), vintages.file(None).choices()


def _write_tables(tables: dict[str, Any], folder: Path, region: str) -> list[Path]:
    """Write each table as a CSV file named after ``region`` and its caption, and return their paths."""
    make_folder(folder, "tables")
    paths = [folder / f"{region}-{safe_name(caption)}.csv" for caption in tables]
    for path, table in zip(paths, tables.values(), strict=True):
        with replacing(path, "table.csv") as file:
            file.write_bytes(to_csv(table).encode())
    return paths
