"""The options of `read_cases` as flags: parsing them, and writing the reader's advice in terms of them."""

import argparse
import ast
import inspect
import json
import re
import shlex
from typing import Any

import smilesnb as sm


def parse_value(text: str) -> Any:
    """A number, true, false or a list if ``text`` is one in JSON, or else the text."""
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        return text


def _parse_population(text: str) -> Any:
    """A number, which may have separators between its thousands, or else the name of a column."""
    return parse_value(re.sub(r"[,_ ](?=\d{3}(\D|$))", "", text))


def _parse_column(text: str) -> str | bool:
    """The name of a column, or False to leave the column out."""
    return False if text.lower() == "false" else text


def _parse_condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, not {text!r}")
    return column, value


FILE_ARGUMENT: dict[str, Any] = {"metavar": "FILE", "nargs": "?"}
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
_COLUMN: dict[str, Any] = {"metavar": "COLUMN"}

# The arguments of `ArgumentParser.add_argument` for each option of `read_cases`.
READING_FLAGS: dict[str, dict[str, Any]] = {
    "region": {"help": "which region, in a file of many"},
    "population": {"type": _parse_population, "metavar": "N", "help": "a number, or the column that has it"},
    "cases": _COLUMN | {"help": "the counts to fit, whatever they count"},
    "outcome": {"help": "cases, onsets, admissions or deaths: what to count (default: from the headings)"},
    "date": _COLUMN | {"nargs": "+", "action": "extend", "help": "or several, such as a year and a week"},
    "region_column": _COLUMN | {"nargs": "+"},
    "deaths": _COLUMN | {"type": _parse_column},
    "recovered": _COLUMN | {"type": _parse_column},
    "infectious": _COLUMN | {"type": _parse_column, "help": "false leaves out this, --deaths or --recovered"},
    "imported": _COLUMN | {"type": _parse_column, "help": "the imported cases; false leaves them out"},
    "imported_included": _SWITCH | {"help": "whether the column of cases includes the imported ones"},
    "incomplete": {"type": parse_value, "metavar": "DAYS", "help": "the last days to set aside, or a column"},
    "first_date": {"metavar": "DATE", "help": "of the first day, where days are only numbered"},
    "suppressed": {"type": int, "metavar": "N", "help": "the count for a cell such as <5"},
    "blank": {"help": "zero or missing: what an empty cell means (default: missing)"},
    "timezone": {"metavar": "NAME", "help": "whose calendar dates the timestamps, such as Europe/London"},
    "covariates": _COLUMN | {"nargs": "+"},
    "where": {
        "type": _parse_condition,
        "action": "append",
        "metavar": "COLUMN=VALUE",
        "help": "keep these rows",
    },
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


def flag(name: str) -> str:
    """The flag for a Python keyword: ``first_date`` becomes ``--first-date``."""
    return "--" + name.replace("_", "-")


def reading_options(options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The file, and the keyword arguments of the reader that the flags give."""
    reading = {name: options[name] for name in READING_FLAGS if options.get(name) is not None}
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


def read_vintages(file: str, reading: dict[str, Any]) -> Any:
    """The file's versions, for ``--as-of``. ``reading`` holds keyword arguments of the reader."""
    accepted = inspect.signature(sm.read_vintages).parameters
    for name in reading:
        if name not in accepted:
            raise sm.DataError(f"{flag(name)} does not go with --as-of. Leave one out.")
    return sm.read_vintages(file, **reading)


def with_flags(message: str) -> str:
    """Rewrite the Python keywords in ``message`` as flags: ``dayfirst=True`` becomes ``--dayfirst``."""
    collection = r"\b(?P<name>date(?==\[)|where(?==\{'))=(?P<value>\[.*?\]|\{.*?\})"
    message = re.sub(collection, _collection_as_flags, message)

    names = "|".join(READING_FLAGS)
    keyword = rf"""\b(?P<name>{names})=(?P<boolean>True|False)?(?=(?P<next_character>['"\w]?))"""
    not_a_condition = r"(?<!--where )(?<!--where ')"  # In "--where region=North", region is a column.
    return re.sub(not_a_condition + keyword, _keyword_as_flag, message)


def _collection_as_flags(match: re.Match[str]) -> str:
    """The flags for ``date=[...]`` or ``where={...}``. Text that is not a Python literal is left as it is."""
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


def _keyword_as_flag(match: re.Match[str]) -> str:
    """The flag for ``name=``, ``name=True`` or ``name=False``. Any other value stays in the message."""
    name = match["name"]
    boolean = match["boolean"]
    if not boolean:
        return f"{flag(name)} " if match["next_character"] else flag(name)
    if READING_FLAGS[name].get("action") is argparse.BooleanOptionalAction:
        return flag(name if boolean == "True" else f"no_{name}")
    return f"{flag(name)} {boolean}"
