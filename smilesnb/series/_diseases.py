"""A disease's generation interval and reporting delay. Those of named diseases are in diseases.toml."""

import numbers
import tomllib
from pathlib import Path
from typing import NamedTuple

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


def _read_diseases() -> dict[str, Timing]:
    tables = tomllib.loads(Path(__file__).with_name("diseases.toml").read_text("utf-8"))
    return {name: Timing(**table) for name, table in tables.items()}


DISEASES = _read_diseases()


def delay_to(outcome: str, timing: Timing) -> Timing | None:
    """Return ``timing`` with the delay from infection to that ``outcome``, or None if none is known."""
    return timing if outcome == "cases" else None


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
