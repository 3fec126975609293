"""The data that a user has chosen in an app, with the code that chooses them again."""

import datetime
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from smilesnb.datasets._examples import EXAMPLES
from smilesnb.datasets._load_states import load_state
from smilesnb.datasets._states import STATES
from smilesnb.series._series import CaseSeries

# A source of data is the name of a state or of an example, or one of these two.
GIVEN = "given"  # what was passed to the app in Python
UPLOAD = "upload"

PAPER_DATES = datetime.date(2020, 3, 22), datetime.date(2020, 7, 19)
"""The first and last days that the BayesSMILES paper analyses. A state opens on these."""


class Step(NamedTuple):
    """A call of a method of `CaseSeries` that returns a new series, such as `CaseSeries.with_disease`."""

    method: str
    options: dict[str, Any]

    def apply(self, series: CaseSeries) -> CaseSeries:
        """Return the result of the call."""
        return getattr(series, self.method)(**self.options)

    @property
    def code(self) -> str:
        """The call in Python, to follow the name of a series."""
        return f".{self.method}({format_arguments(**self.options)})"


class Regions(NamedTuple):
    """All the regions in a source of data, such as the US states.

    Attributes
    ----------
    read : callable
        Returns the series of the region with a name.
    expression : str
        Python source for a dict of those series.
    steps : tuple of Step
        What is then done to each series.
    """

    names: tuple[str, ...] = ()
    read: Callable[[str], CaseSeries] = load_state
    expression: str = "sm.load_states()"
    steps: tuple[Step, ...] = ()

    @property
    def are_states(self) -> bool:
        """Whether these are the package's US states, whose fits all visitors can share."""
        return getattr(self.read, "func", self.read) is load_state

    def load(self, name: str, start: Any, end: Any) -> CaseSeries:
        """Return one region's series from ``start`` to ``end``. None means no limit."""
        series = self.read(name)
        for step in self.steps:
            series = step.apply(series)
        return series.window(start, end)

    def code(self, names: Collection[str], start: Any, end: Any) -> list[str]:
        """Return lines of Python that `load` the named regions into a dict, and call it "windows"."""
        dates = format_arguments(*(date and f"{date:%Y-%m-%d}" for date in (start, end)))
        series = f"regions[name]{''.join(step.code for step in self.steps)}.window({dates})"
        listed = "regions" if tuple(names) == self.names else list(names)
        return [f"regions = {self.expression}", f"windows = {{name: {series} for name in {listed}}}"]


def state_regions(outcome: str, *steps: Step) -> Regions:
    """Return the US states, with series that count ``outcome``."""
    expression = f"sm.load_states({format_arguments(**outcome_option(outcome))})"
    return Regions(tuple(STATES), partial(load_state, outcome=outcome), expression, steps)


def outcome_option(outcome: str) -> dict[str, str]:
    """Return the options with which `load_state` gives ``outcome``. Its default needs none."""
    return {} if outcome == "cases" else {"outcome": outcome}


class LoadedSeries(NamedTuple):
    """A whole series, before its disease, repairs and dates are chosen.

    Attributes
    ----------
    expression : str
        Python source that gives ``series``, once the lines in ``setup_code`` have run.
    regions : Regions
        All the regions in its source.
    region : str or None
        Which of the source's regions was chosen, or "total". It is None if there was no choice.
    final : CaseSeries or None
        The last version of the counts, if ``series`` is an earlier one.
    """

    series: CaseSeries
    expression: str
    regions: Regions = Regions()
    region: str | None = None
    setup_code: tuple[str, ...] = ()
    final: CaseSeries | None = None


@dataclass(frozen=True, eq=False)
class Selection:
    """A chosen series.

    Attributes
    ----------
    series : CaseSeries
        The days that were chosen.
    whole : CaseSeries
        All the days, so that a forecast can be drawn against what happened next.
    code : tuple of str
        Lines of Python that assign ``series`` to the name "window", and ``whole`` to the name "data".
    source : str or None
        The name of a state or an example, `GIVEN` or `UPLOAD`. It is None if an app made the series.
    final, regions, region
        As in `LoadedSeries`. The code names the first "final".
    """

    series: CaseSeries
    whole: CaseSeries
    code: tuple[str, ...] = ()
    source: str | None = None
    final: CaseSeries | None = None
    regions: Regions = field(default_factory=Regions)
    region: str | None = None

    @property
    def is_public(self) -> bool:
        """Whether the data are the package's, and not the user's."""
        return self.source in (*STATES, *EXAMPLES)

    @property
    def other_regions(self) -> tuple[str, ...]:
        """The names of the source's other regions. The total of a file's regions has none."""
        if self.region not in self.regions.names:
            return ()
        return tuple(name for name in self.regions.names if name != self.region)


def format_arguments(*values: Any, **options: Any) -> str:
    """Return the arguments of a call as Python source, such as ``'cases.csv', dayfirst=True``."""
    return ", ".join([*map(repr, values), *(f"{name}={value!r}" for name, value in options.items())])
