"""An intervention in plain words, as escaped markup."""

import pandas as pd

from smilesnb.analysis._intervention import Intervention
from smilesnb.apps import _look as look
from smilesnb.apps._event_list import Event
from smilesnb.apps._words import day

NO_EVENTS = (
    "Add an event, with its name and the day on which it took effect, to see whether R changed after it."
)


def effect(result: Intervention) -> str:
    """An event's timing, its R and its cases, side by side."""
    (first, last), r, averted = result.window, result.reproduction, result.cases.loc["averted"]
    timing = f"is the probability of a change from {day(first)} to {day(last)}."
    if pd.notna(result.elsewhere):
        timing += f" As many days at other dates get, on average, {_chance(result.elsewhere)}."
    ratio = r.loc["ratio"]
    step = (
        f"is R before and after: a ratio of {ratio['mean']:.2f} "
        f"(95% interval {ratio['lower']:.2f} to {ratio['upper']:.2f})."
    )
    cases = f"by {day(result.counterfactual.index[-1])} than had R not changed in the window"
    return look.heading(f"{result.fit.series.name}, {day(result.date)}: {result.name}") + look.tiles(
        (_chance(result.probability), timing),
        (f"{r.loc['before', 'mean']:.2f} → {r.loc['after', 'mean']:.2f}", step),
        _difference(-averted["median"], -averted["upper"], -averted["lower"], cases),
    )


def table(results: dict[Event, Intervention | str]) -> str:
    """A row for each event that can be read, and the reason for each that cannot."""
    rows, faults = [], []
    for (date, name), result in results.items():
        if isinstance(result, str):
            faults.append(look.message(f"{name}: {result}", "warning"))
            continue
        r = result.reproduction
        ratio = "{mean:.2f} ({lower:.2f} to {upper:.2f})".format(**r.loc["ratio"])
        step = f"{r.loc['before', 'mean']:.2f} → {r.loc['after', 'mean']:.2f}"
        rows.append(
            (f"{day(date)}: {name}", _chance(result.probability), _chance(result.elsewhere), step, ratio)
        )
    columns = ["Event", "Probability of a change", "At other dates", "R", "Ratio (95% interval)"]
    overlap = "Events whose days overlap share one change, and the data cannot say which of them made it."
    return (
        look.prose_table(pd.DataFrame(rows, columns=columns))
        + look.paragraph(overlap, "hint")
        + "".join(faults)
    )


def scenario_name(percent: int) -> str:
    """A change in R, as a legend has it."""
    return f"R {'falls' if percent < 0 else 'rises'} {abs(percent)}%"


def scenario(result: Intervention) -> str:
    """The cases with and without a scenario's change."""
    (_, held), (name, changed) = result.scenarios.iterrows()
    dates = result.futures[str(name)].draws.index

    def total(row: pd.Series, condition: str) -> tuple[str, str]:
        interval = f"{_count(row['lower'])} to {_count(row['upper'])}"
        return _count(row["cases"]), f"cases {condition} (95% interval {interval})."

    difference = changed[["difference", "difference_lower", "difference_upper"]]
    return (
        look.heading(f"{result.fit.series.name}: cases from {day(dates[0])} to {day(dates[-1])}")
        + look.tiles(
            total(held, "if R stays as it is"),
            total(changed, f"if {name} from {day(changed['from'])}"),
            _difference(*difference.tolist(), "with the change than without"),  # type: ignore[call-arg]
        )
        + look.paragraph(
            "A scenario holds R steady apart from its own change, so it is not a forecast.", "hint"
        )
    )


def _difference(middle: float, lower: float, upper: float, against: str) -> tuple[str, str]:
    low, centre, high = (
        f"{_count(abs(n))} {'fewer' if n < 0 else 'more'}" if round(n) else "none"
        for n in (lower, middle, upper)
    )
    if centre == "none":
        centre = "No fewer or more"
    return centre, f"cases {against} (95% interval {low} to {high})."


def _count(cases: float) -> str:
    """Three significant figures, which is all that a simulation supports."""
    return f"{float(f'{cases:.3g}'):,.0f}"


def _chance(probability: float) -> str:
    if probability >= 0.995 or probability < 0.005:
        return "over 0.99" if probability > 0.5 else "under 0.01"
    return f"{probability:.2f}" if pd.notna(probability) else ""
