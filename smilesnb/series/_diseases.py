"""A disease's generation interval and delays from infection. Those of named diseases are in diseases.toml."""

import math
import numbers
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from smilesnb._errors import DataError, suggestion


class Timing(NamedTuple):
    """The generation interval and the delay from infection to report.

    Each has a mean and a standard deviation (SD) in days, and a phrase that names their source.
    """

    generation_mean: float
    generation_sd: float
    generation_source: str
    delay_mean: float = 0.0
    delay_sd: float = 0.0
    delay_source: str = ""


# The event that ends the delay to each outcome that follows the onset of symptoms.
_ENDS = {"cases": "a test", "admissions": "hospital", "deaths": "death"}

# The source of a simulation's delay, by the outcome to which it leads.
SIMULATED_DELAYS = {"cases": "the simulated one", "deaths": "the simulated delay to death"}


def _timings_by_outcome(preset: dict[str, Any]) -> dict[str, Timing]:
    """Return a timing for each outcome to which a disease's table in diseases.toml gives a delay."""
    generation = preset["generation"]
    incubation = preset["incubation"]
    onsets = Timing(
        generation_mean=generation["mean"],
        generation_sd=generation["sd"],
        generation_source=generation["source"],
        delay_mean=incubation["mean"],
        delay_sd=incubation["sd"],
        delay_source=f"{incubation['name']} in {incubation['source']}",
    )
    caveat = "which suits counts by the date of onset; counts by the date of report need a longer delay"
    timings = {"onsets": onsets, "cases": onsets._replace(delay_source=f"{onsets.delay_source}, {caveat}")}
    for outcome in _ENDS:
        if outcome in preset:
            mean, sd, source = _from_infection(preset[outcome], incubation, _ENDS[outcome])
            timings[outcome] = onsets._replace(delay_mean=mean, delay_sd=sd, delay_source=source)
    return timings


def _from_infection(delay: dict[str, Any], incubation: dict[str, Any], end: str) -> tuple[float, float, str]:
    """Return the mean, SD and source of ``delay``, with the incubation period added if it starts at onset."""
    if delay.get("from_infection"):
        return delay["mean"], delay["sd"], delay["source"]
    # The two periods are taken to be independent, so their means add, and so do their variances.
    mean = incubation["mean"] + delay["mean"]
    sd = math.hypot(incubation["sd"], delay["sd"])
    source = (
        f"{incubation['name']}, {incubation['mean']} ± {incubation['sd']} days in {incubation['source']}, "
        f"and then {delay['mean']} ± {delay['sd']} days to {end}, in {delay['source']}"
    )
    return round(mean, 1), round(sd, 1), source


def _read_presets() -> dict[str, dict[str, Timing]]:
    tables = tomllib.loads(Path(__file__).with_name("diseases.toml").read_text("utf-8"))
    return {name: _timings_by_outcome(table) for name, table in tables.items()}


_PRESETS = _read_presets()  # by disease, and then by outcome
DISEASES = {name: timings["cases"] for name, timings in _PRESETS.items()}


def delay_to(outcome: str, timing: Timing) -> Timing | None:
    """Return ``timing`` with the delay from infection to that ``outcome``, or None if none is known.

    The answer depends on where ``timing`` came from:

    - A disease's preset gives its own delay to the outcome, if it has one. The shipped data carry presets.
      A preset is recognised by its means and SDs, so one from a saved fit counts, whatever its wording.
    - A timing with no delay, such as a user's generation interval, is returned as it is for cases and onsets.
      Admissions and deaths come too long after infection for that, so they give None.
    - A simulation's delay leads to the outcome that was simulated, and gives None for any other.
    - Any other delay was chosen for the series that carries it, and is returned as it is. So pass a series'
      timing only with that series' outcome.
    """
    for timings in _PRESETS.values():
        if any(_moments(timing) == _moments(preset) for preset in timings.values()):
            return timings.get(outcome)
    if not timing.delay_mean:
        return timing if outcome in ("cases", "onsets") else None
    if timing.delay_source in SIMULATED_DELAYS.values():
        return timing if timing.delay_source == SIMULATED_DELAYS.get(outcome) else None
    return timing


def _moments(timing: Timing) -> tuple[float, ...]:
    return timing.generation_mean, timing.generation_sd, timing.delay_mean, timing.delay_sd


def timing_of_removals(gamma: float) -> Timing:
    """The geometric generation interval of an SIR model that removes a share ``gamma`` of cases each day."""
    mean = max(1 / gamma, 1.01)
    sd = max((1 - gamma) ** 0.5 / gamma, 0.1)
    return Timing(mean, sd, f"that of the removal rate {gamma:g}")


def timing_of(name: str | None, mean: float | None, sd: float | None) -> Timing:
    """The timing of the disease ``name``, or else of a generation interval with this mean and SD in days."""
    if (name is None) == (mean is None) or (name is not None and sd is not None):
        raise DataError("Give either the name of a disease or its generation_mean, in days.")
    if mean is None:
        if (timing := DISEASES.get(str(name).casefold())) is None:
            raise DataError(
                f"There is no disease {name!r}.{suggestion(str(name), DISEASES)} Choose one of "
                f"{', '.join(DISEASES)}, or give generation_mean."
            )
        return timing
    for what, days, least in (("mean", mean, 1), ("standard deviation", sd, 0.01)):
        if days is not None and not (isinstance(days, numbers.Real) and least < float(days) <= 100):
            raise DataError(
                f"The generation interval's {what} must be over {least} and at most 100 days, not {days!r}."
            )
    source = "as given" if sd else "the mean as given, and a standard deviation of half of it"
    return Timing(float(mean), float(sd or mean / 2), source)
