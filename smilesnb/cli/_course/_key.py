"""What the teacher keeps: each student's true values, what a correct analysis gives, and what to accept."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from tqdm import tqdm

from smilesnb._display import to_csv
from smilesnb.cli._course._class_list import Student
from smilesnb.cli._course._handouts import TEXTS
from smilesnb.cli._course._outbreak import FORECAST_DAYS, Answers, Outbreak
from smilesnb.models.renewal import Renewal, RenewalFit
from smilesnb.reader import read_cases

_TWO_WEEKS = pd.Timedelta(days=14)
_DECIMALS = {"r_before": 2, "r_after": 2, "halving_days": 1, "future_cases": 0}


def marking_guide() -> bytes:
    """Return the page that explains the key, and what to look for in the written answers."""
    return TEXTS["marking_guide"].encode()


def answer_key(outbreaks: Mapping[Student, Outbreak]) -> bytes:
    """Return a CSV file with a row for each student and numerical question."""
    progress = tqdm(outbreaks.items(), "Analysing each outbreak", leave=False, disable=None)
    rows = [
        {"student": student.name, "folder": student.folder} | row
        for student, outbreak in progress
        for row in _rows(outbreak)
    ]
    return to_csv(pd.DataFrame(rows)).encode("utf-8-sig")  # Excel needs the byte order mark to show accents.


def analyse(cases: pd.Series, intervals: Mapping[str, Any], seed: int = 1) -> Answers:
    """Answer the questions from what a student is given, as the marking guide's code does."""
    fit = Renewal(**intervals).fit(read_cases(cases), seed=seed)
    assert isinstance(fit, RenewalFit)
    turns = fit.turning_points.query("direction == 'down'")
    change_date = turns.loc[turns["probability"].idxmax(), "date"]
    return Answers(
        change_date=change_date,
        r_before=fit.reproduction.loc[change_date - _TWO_WEEKS, "mean"],
        r_after=fit.reproduction.loc[change_date + _TWO_WEEKS, "mean"],
        halving_days=-fit.growth.loc[change_date + _TWO_WEEKS, "doubling_days"],
        future_cases=fit.forecast(days=FORECAST_DAYS, seed=seed).draws.sum().median(),
    )


def tolerances(truth: Answers) -> dict[str, Any]:
    """Return how far a right answer may be from the ``truth``, by the names of `Answers`."""
    return {
        "change_date": pd.Timedelta(days=2),
        "r_before": 0.06,
        "r_after": 0.04,
        "halving_days": 0.12 * truth.halving_days,
        "future_cases": 0.2 * truth.future_cases,
    }


def without_delay(intervals: Mapping[str, float]) -> dict[str, float]:
    """Return the settings of a student who gives the generation interval, and forgets the delay."""
    return {name: value for name, value in intervals.items() if not name.startswith("delay")}


def _rows(outbreak: Outbreak) -> list[dict[str, object]]:
    """Return one outbreak's rows of the key."""
    correct = analyse(outbreak.cases, outbreak.intervals)
    mistaken = analyse(outbreak.cases, without_delay(outbreak.intervals))
    rows = []
    for number, (name, tolerance) in enumerate(tolerances(outbreak.truth).items(), 1):
        true_value = getattr(outbreak.truth, name)
        estimate = getattr(correct, name)
        values = {
            "true_value": true_value,
            "correct_analysis": estimate,
            "tolerance": tolerance,
            "accept_from": min(true_value, estimate) - tolerance,
            "accept_to": max(true_value, estimate) + tolerance,
            "without_delay": getattr(mistaken, name),
        }
        written = {column: _written(value, name) for column, value in values.items()}
        rows.append({"question": number, "quantity": name, **written})
    return rows


def _written(value: Any, name: str) -> str:
    """Return a value of the quantity ``name`` as text, rounded as the assignment asks."""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, pd.Timedelta):
        return str(value.days)
    return f"{value:.{_DECIMALS[name]}f}"
