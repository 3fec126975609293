"""The ``smilesnb`` command. The flags of ``fit`` are the options of `read_cases` and a model's settings."""

import argparse
import ast
import atexit
import codecs
import gc
import inspect
import io
import json
import os
import re
import shlex
import sys
import unicodedata
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import smilesnb as sm  # whose names load on first use, so that --help and `lab` start at once

__all__ = ["main"]


_FIRST_NOTEBOOK = "00_explorer.ipynb"
_SUBMISSION_READING = ["cases", "date", "region_column", "where", "cumulative", "dayfirst", "weeks"]
_SUBMISSION_READING += ["dates_mark", "blank", "repeats", "timezone"]
_SIZES = {"width": "6.5", "height": "to suit the panels"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    codecs.register_error("smilesnb.spell", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="smilesnb.spell")
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if rest and options.command not in ("lab", "fit"):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if arguments is None and options.command == "fit":
        # Importing and compiling make objects that last, so sweeping for garbage only slows this process.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        _run(options, rest)
    except BrokenPipeError:  # as from `| head`, which has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (sm.DataError, OSError) as error:
        print(f"smilesnb: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Write a character that the output's encoding lacks: σ as "sigma", ₀ as 0, and others by their code."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name, plain = unicodedata.name(character, ""), unicodedata.normalize("NFKC", character)
    text = name.split()[-1].lower() if name.startswith("GREEK") and len(name.split()) == 4 else plain
    return text.encode("ascii", "backslashreplace").decode(), error.start + 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="smilesnb", description="Change points in epidemic transmission.")
    parser.add_argument("--version", action="version", version=f"smilesnb {sm.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    lab = commands.add_parser(
        "lab",
        help="copy the notebooks to a folder and open them",
        description="Notebooks already in the folder are left as they are.",
        epilog="Other options, such as --no-browser and --port=8889, go to JupyterLab.",
        allow_abbrev=False,
    )
    lab.add_argument("folder", nargs="?", default="smilesnb-notebooks", help="default: %(default)s")
    lab.add_argument("--port", type=int, help="default: the first free one from 8888")

    app = commands.add_parser("app", help="serve the apps, without notebooks")
    app.add_argument("--address", default="127.0.0.1", help="0.0.0.0 lets other computers in")
    app.add_argument("--port", type=int, default=5006, help="default: %(default)s")
    app.add_argument("--no-browser", action="store_true", help="do not open a browser")

    # Its options come from the models' settings, and a model is too slow to import for the other commands.
    commands.add_parser("fit", help="fit a file and print the tables", add_help=False)
    submit = commands.add_parser(
        "submission",
        help="forecast every region, and write a forecast hub's file",
        description="Make one round's submission from a hub's target data, with sm.forecast_many.",
    )
    submit.add_argument("file", help="the counts of all regions, with or without versions", **_FILE)
    submit.add_argument("--hub", required=True, help="flusight, covid, rsv, or the path of a tasks.json")
    submit.add_argument("--target", help="which of the hub's targets, if several are counts")
    submit.add_argument("--as-of", metavar="DATE", help="use the data as they were known then")
    submit.add_argument(
        "--reference-date", metavar="DATE", help="the round; default: the first after the data"
    )
    submit.add_argument(
        "--model-id", default="smilesnb-pooled", help="in the file's name; default: %(default)s"
    )
    submit.add_argument(
        "--output", default=".", metavar="PATH", help="a .csv file, or a folder (default: here)"
    )
    submit.add_argument("--seed", type=int, default=1, help="default: %(default)s")
    for name in _SUBMISSION_READING:
        submit.add_argument(_flag(name), **_READING[name])
    commands.add_parser("download", help="fetch the US states' counts, for use offline")
    return parser


def _run(options: argparse.Namespace, rest: list[str]) -> None:
    if options.command == "lab":
        _open_lab(options.folder, rest if options.port is None else [f"--port={options.port}", *rest])
    elif options.command == "app":
        from smilesnb.apps._serve import serve

        serve(options.address, options.port, show=not options.no_browser)
    elif options.command == "fit":
        _fit_file(rest)
    elif options.command == "submission":
        _write_submission(options)
    else:
        print(f"The US states' counts are in {sm.data.download_states()}")


def _value(text: str) -> Any:
    """A number, true, false or a list if ``text`` is one in JSON, or else the text."""
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        return text


def _population(text: str) -> Any:
    return _value(re.sub(r"[,_ ](?=\d{3}(\D|$))", "", text))


def _column(text: str) -> str | bool:
    return False if text.lower() == "false" else text


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, not {text!r}")
    return column, value


def _reading_options(options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The file, and the keyword arguments of the reader that the flags give."""
    reading = {name: options[name] for name in _READING if options.get(name) is not None}
    file = options.get("file")
    if file is None and len(reading.get("date", [])) > 1:
        file = reading["date"].pop()  # In "--date day cases.csv", the flag has taken the file too.
    if file is None:
        raise sm.DataError("Give the FILE to read, before any flag that takes several columns.")
    if "where" in reading:
        values_by_column: dict[str, list[str]] = {}
        for column, value in reading["where"]:
            values_by_column.setdefault(column, []).append(value)
        reading["where"] = values_by_column
    return file, reading


_FILE: dict[str, Any] = {"metavar": "FILE", "nargs": "?"}
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
_COLUMN: dict[str, Any] = {"metavar": "COLUMN"}
_READING: dict[str, dict[str, Any]] = {
    "region": {"help": "which region, in a file of many"},
    "population": {"type": _population, "metavar": "N", "help": "a number, or the column that has it"},
    "cases": _COLUMN | {"help": "the counts to fit, which may be deaths"},
    "date": _COLUMN | {"nargs": "+", "action": "extend", "help": "or several, such as a year and a week"},
    "region_column": _COLUMN | {"nargs": "+"},
    "deaths": _COLUMN | {"type": _column},
    "recovered": _COLUMN | {"type": _column},
    "infectious": _COLUMN | {"type": _column, "help": "false leaves out this, --deaths or --recovered"},
    "imported": _COLUMN | {"type": _column, "help": "the imported cases; false leaves them out"},
    "imported_included": _SWITCH | {"help": "whether the column of cases includes the imported ones"},
    "incomplete": {"type": _value, "metavar": "DAYS", "help": "the last days to set aside, or a column"},
    "first_date": {"metavar": "DATE", "help": "of the first day, where days are only numbered"},
    "suppressed": {"type": int, "metavar": "N", "help": "the count for a cell such as <5"},
    "blank": {"help": "zero or missing: what an empty cell means (default: missing)"},
    "timezone": {"metavar": "NAME", "help": "whose calendar dates the timestamps, such as Europe/London"},
    "covariates": _COLUMN | {"nargs": "+"},
    "where": {"type": _condition, "action": "append", "metavar": "COLUMN=VALUE", "help": "keep these rows"},
    "cumulative": _SWITCH | {"help": "whether counts are running totals"},
    "line_list": _SWITCH | {"help": "whether each row is one case"},
    "dayfirst": _SWITCH | {"help": "whether 01/02/2021 is in February"},
    "repeats": {"help": "sum or last: what to do with rows of the same date"},
    "weeks": {"help": "iso or mmwr: how numbered weeks are counted"},
    "dates_mark": {"help": "start or end: which day of its week or month a date is"},
    "decimal": {"help": "the decimal mark"},
    "encoding": {},
    "sheet": {},
    "revisions": _SWITCH | {"help": "repair falling totals (default: yes)"},
    "gaps": _SWITCH | {"help": "treat days without a report as unobserved (default: yes)"},
    "backlogs": _SWITCH | {"help": "spread backlogs over earlier days (default: no)"},
}


def _fit_file(arguments: list[str]) -> None:
    """Read, fit, print, and perhaps save."""
    chooser = argparse.ArgumentParser("smilesnb fit", add_help=False, allow_abbrev=False)
    by_folded = {name.casefold(): name for name in sm.models.MODEL_NAMES}
    chooser.add_argument(
        "--model",
        type=lambda text: by_folded.get(text.casefold(), text),
        choices=sm.models.MODEL_NAMES,
        default=sm.models.MODEL_NAMES[0],
        help="default: %(default)s. With --help, lists its settings",
    )
    kind = sm.models.model_class(chooser.parse_known_args(arguments)[0].model)
    options = vars(_fit_parser(chooser, kind).parse_args(arguments))
    model = kind(**{name: options[name] for name in _settings(kind) if name in options})
    if options.get("forecast") and not hasattr(kind.fit_class, "forecast"):
        raise sm.DataError(
            f"{kind.__name__} makes no forecast. Leave out --forecast, or choose another model."
        )

    series, other_regions = _read(options)
    series = series.window(options.get("start"), options.get("end"))
    fit: Any = model.fit(series, seed=options.get("seed"))
    forecast, written = None, []
    try:  # Neither a failed save nor failed printing loses what the other would have kept.
        if "save" in options:
            fit.save(options["save"])
            written.append(options["save"])
        if (days := options.get("forecast", 7)) and hasattr(fit, "forecast"):
            forecast = fit.forecast(days, seed=fit.seed)
        if "tables" in options:
            written += _write_tables(fit, forecast, Path(options["tables"]).expanduser(), other_regions)
        if "figure" in options:
            figure = sm.plot(fit) if forecast is None else (sm.plot(fit) + sm.plot(forecast)).cols(1)
            size = {name: options[f"figure_{name}"] for name in _SIZES if f"figure_{name}" in options}
            written.append(sm.save_figure(figure, options["figure"], **size))
    finally:
        print(fit._card().text(most_rows=None))
        print(f"\nSeed: {fit.seed}" + (f"\nData: {series.credit}" if series.credit else ""))
        for path in written:
            print(f"Saved: {path}")
        if forecast is not None:
            print(f"\n{forecast._card().text(most_rows=None)}")


def _make_folder(folder: Path, contents: str) -> None:
    if folder.exists() and not folder.is_dir():
        raise sm.DataError(f"{str(folder)!r} is a file. Name a folder for the {contents}.")
    folder.mkdir(parents=True, exist_ok=True)


def _write_tables(fit: Any, forecast: Any, folder: Path, other_regions: list[str]) -> list[Path]:
    """The explorer's CSV files, under the same names unless one of the ``other_regions`` would share them."""
    from smilesnb._display import fit_tables, replacing, safe_name, to_csv

    _make_folder(folder, "tables")
    tables = fit_tables(fit) | ({} if forecast is None else {"Forecast": forecast.new})
    region = safe_name(fit.series.name, other_regions)
    paths = [folder / f"{region}-{safe_name(caption)}.csv" for caption in tables]
    for path, table in zip(paths, tables.values(), strict=True):
        with replacing(path, "table.csv") as file:
            file.write_bytes(to_csv(table).encode())
    return paths


def _write_submission(options: argparse.Namespace) -> None:
    """Forecast a file's regions, and write the hub's file for one round."""
    from smilesnb._display import replacing
    from smilesnb._errors import as_day
    from smilesnb.forecasting._pooled import forecast_round
    from smilesnb.hubs._tasks import read_hub
    from smilesnb.reader._options import Options
    from smilesnb.reader._targets import target_conditions

    hub = read_hub(options.hub, options.target)
    if not re.fullmatch(r"[\w+]+-[\w+]+", options.model_id, re.ASCII):
        raise sm.DataError(
            f"--model-id must be TEAM-MODEL, in letters, digits and _, not {options.model_id!r}."
        )
    file, reading = _reading_options(vars(options))
    date = options.reference_date and as_day(options.reference_date, "--reference-date")
    try:
        target_rows = target_conditions(file, Options(**reading), hub.target)
        reading["where"] = reading.get("where", {}) | target_rows
        regions = sm.read_regions(file, **reading)
        if options.as_of or (date and any(series.history.revisions for series in regions.values())):
            regions = sm.read_vintages(file, **reading).regions(options.as_of or date)
    except sm.DataError as error:
        raise sm.DataError(_with_flags(str(error))) from None
    table, left_out = forecast_round(regions, hub, date, options.seed)
    for name, reason in left_out.items():
        print(f"smilesnb: {name} is left out. {reason}", file=sys.stderr)
    date = table[hub.round_column].iloc[0]
    path = Path(options.output).expanduser()
    if path.suffix != ".csv":
        path = path / f"{date:%Y-%m-%d}-{options.model_id}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, "forecasts.csv") as output:
        table.to_csv(output, index=False)
    print(f"Wrote the forecasts of {table['location'].nunique():,} locations to {path}")
    if hub.target and not target_rows:
        target = ", ".join(map(repr, hub.target.values()))
        print(f"The data do not name their target. Check that they are the counts of {target}.")
    for horizon in hub.horizons:
        if horizon < hub.first_horizon:
            end = hub.period_end(date, horizon)
            print(f"Horizon {horizon} is not written where the data already cover it, to {end:%Y-%m-%d}.")
    print(f"The hub also needs a metadata file, model-metadata/{options.model_id}.yml, which you write once.")


def _settings(kind: Any) -> list[str]:
    return [name for name in kind().settings if name not in _READING]


def _fit_parser(chooser: argparse.ArgumentParser, kind: Any) -> argparse.ArgumentParser:
    from smilesnb.datasets._examples import EXAMPLES

    parser = argparse.ArgumentParser(
        "smilesnb fit",
        usage="%(prog)s FILE [options]",
        description="Print a file's change points, segments and forecast.",
        parents=[chooser],
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    parser.add_argument(
        "file", help=f"CSV, TSV, xlsx or Parquet, or an example: {', '.join(EXAMPLES)}", **_FILE
    )
    parser.add_argument("--start", metavar="DATE", help="the first day to fit")
    parser.add_argument("--end", metavar="DATE", help="the last day to fit")
    parser.add_argument("--as-of", metavar="DATE", help="fit the counts as they were known then")
    parser.add_argument("--seed", type=int, help="the same seed gives the same result")
    parser.add_argument("--forecast", type=int, metavar="DAYS", help="default: 7; 0 for none")
    parser.add_argument("--save", metavar="FIT.nc", help="write the fit, for sm.load_fit")
    parser.add_argument("--tables", metavar="FOLDER", help="write each table there, as CSV")
    parser.add_argument("--figure", metavar="FILE", help="draw the fit and forecast: .png, .svg or .pdf")
    for name, default in _SIZES.items():
        parser.add_argument(
            f"--figure-{name}", metavar="SIZE", help=f"in inches, or as in 85mm; default: {default}"
        )
    reading = parser.add_argument_group("reading the file")
    for name, details in _READING.items():
        reading.add_argument(_flag(name), **details)
    settings = parser.add_argument_group(f"{kind.__name__}'s settings")
    for name in _settings(kind):
        declared = kind.param[name]
        meaning = f"{declared.doc} Default: {declared.default}".replace("%", "%%")
        settings.add_argument(_flag(name), type=_value, metavar="VALUE", help=meaning)
    return parser


def _read(options: dict[str, Any]) -> tuple["sm.CaseSeries", list[str]]:
    """The series to fit, and the names of all the file's regions."""
    from smilesnb.datasets._examples import EXAMPLES
    from smilesnb.reader._file import CaseFile
    from smilesnb.reader._options import Options
    from smilesnb.series._repairs import Repairs

    file, reading = _reading_options(options)
    if file in EXAMPLES and not Path(file).exists():
        if given := [*reading, *(["as_of"] if "as_of" in options else [])]:
            raise sm.DataError(f"An example is read as it is. Leave out {_flag(given[0])}.")
        return sm.load_example(file), []
    try:
        if "as_of" not in options:
            switches = {name: reading.pop(name) for name in asdict(Repairs()) if name in reading}
            cases = CaseFile.read(file, Options(**reading))
            series = cases.series(reading.get("region"), reading.get("population"), Repairs(**switches))
            return series, cases.choices()
        region = reading.pop("region", None)
        for name in reading.keys() - inspect.signature(sm.read_vintages).parameters.keys():
            raise sm.DataError(f"{_flag(name)} does not go with --as-of. Leave one out.")
        vintages = sm.read_vintages(file, **reading)
        return vintages.series(region, options["as_of"]), vintages.file(None).choices()
    except sm.DataError as error:
        raise sm.DataError(_with_flags(str(error))) from None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _with_flags(message: str) -> str:
    """The reader's advice in the command's spelling: ``dayfirst=True`` becomes ``--dayfirst``."""

    def respell(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        if value and _READING[name].get("action") is argparse.BooleanOptionalAction:
            return _flag(name if value == "True" else f"no_{name}")
        return f"{_flag(name)} {value}" if value else _flag(name) + (" " if match["given"] else "")

    def respell_several(match: re.Match[str]) -> str:
        try:
            given = ast.literal_eval(match["value"])
        except (SyntaxError, ValueError):
            return match[0]
        if match["name"] == "date":
            return f"--date {shlex.join(map(str, given))}"
        conditions = (
            f"{column}={value}"
            for column, values in given.items()
            for value in (values if isinstance(values, list) else [values])
        )
        return " ".join(f"--where {shlex.quote(condition)}" for condition in conditions)

    message = re.sub(
        r"\b(?P<name>date(?==\[)|where(?==\{'))=(?P<value>\[.*?\]|\{.*?\})", respell_several, message
    )
    names = "|".join(_READING)
    option = rf"""\b(?P<name>{names})=(?P<value>True|False)?(?=(?P<given>['"\w]?))"""
    return re.sub(rf"(?<!--where )(?<!--where '){option}", respell, message)


def _copy_notebooks(folder: Path) -> list[str]:
    """Copy the notebooks that ``folder`` lacks. Returns the names of those it has in another version."""
    from smilesnb._display import replacing

    package = Path(__file__).parent
    # A wheel carries them inside the package, and a checkout beside it.
    source = package / "_notebooks" if (package / "_notebooks").is_dir() else package.parent / "notebooks"
    _make_folder(folder, "notebooks")
    kept = []
    for notebook in sorted(source.glob("*.ipynb")):
        target, content = folder / notebook.name, notebook.read_bytes()
        if not os.path.lexists(target):
            with replacing(target, notebook.name) as file:
                file.write_bytes(content)
        elif not target.is_file() or target.read_bytes() != content:
            kept.append(notebook.name)
    return kept


def _open_lab(folder: str, jupyter_arguments: list[str]) -> None:
    """Fill ``folder``, and run JupyterLab there until it is stopped."""
    home = Path(folder).expanduser().resolve()
    kept = _copy_notebooks(home)
    print(f"The notebooks are in {home}", flush=True)
    if kept:
        print(f"Your own {', '.join(kept)} stayed. Rename one to get a fresh copy beside it.", flush=True)
    if data := os.environ.get("SMILESNB_DATA"):
        os.environ["SMILESNB_DATA"] = str(Path(data).expanduser().resolve())  # kernels start in `home`

    from jupyterlab.labapp import main as jupyter_lab

    opening = [f"--ServerApp.root_dir={home}", f"--LabApp.default_url=/lab/tree/{_FIRST_NOTEBOOK}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0 and "--allow-root" not in jupyter_arguments:
        opening.append("--allow-root")  # as in a container
    jupyter_lab(opening + jupyter_arguments)
