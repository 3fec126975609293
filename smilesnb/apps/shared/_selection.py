"""The series that a user has chosen in an app, with the code and the URL that choose it again."""

import contextlib
import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from smilesnb._errors import DataError
from smilesnb.datasets._examples import EXAMPLES
from smilesnb.datasets._load_states import load_state
from smilesnb.datasets._states import STATES
from smilesnb.series._series import CaseSeries

# A source of data is the name of a state or of an example, or one of these two.
GIVEN = "given"  # the series that was passed to the app
UPLOAD = "upload"

PAPER_DATES = datetime.date(2020, 3, 22), datetime.date(2020, 7, 19)
"""The first and last days that the BayesSMILES paper analyses. A state opens on these."""


class OtherRegions(NamedTuple):
    """The other regions in the source of a series, such as the other US states.

    ``load(name)`` returns one region's series. ``code`` is a Python expression for a dict of them all.
    """

    names: tuple[str, ...] = ()
    load: Callable[[str], CaseSeries] = load_state
    code: str = "sm.load_states()"

    def readable(self) -> dict[str, CaseSeries]:
        """Return the regions' series by name, without those that cannot be read."""
        regions = {}
        for name in self.names:
            with contextlib.suppress(DataError):
                regions[name] = self.load(name)
        return regions

    def with_disease(self, **disease: Any) -> "OtherRegions":
        """Return the same regions, with `CaseSeries.with_disease` applied to each."""
        call = f"with_disease({format_arguments(**disease)})"
        return OtherRegions(
            self.names,
            lambda name: self.load(name).with_disease(**disease),
            f"{{name: one.{call} for name, one in {self.code}.items()}}",
        )


@dataclass(frozen=True)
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
    query : dict
        The choice as the fields of a URL. It never has an upload's name or counts.
    final : CaseSeries or None
        The last version of the counts, if ``whole`` is an earlier one. The code names it "final".
    others : OtherRegions
    """

    series: CaseSeries
    whole: CaseSeries
    code: tuple[str, ...] = ()
    query: dict[str, str] = field(default_factory=dict)
    final: CaseSeries | None = None
    others: OtherRegions = field(default_factory=OtherRegions)

    @property
    def source(self) -> str | None:
        """The name of a state or an example, `GIVEN` or `UPLOAD`. It is None if an app made the series."""
        return self.query.get("data")

    @property
    def is_public(self) -> bool:
        """Whether the data are the package's, and not the user's."""
        return self.source in (*STATES, *EXAMPLES)


def format_arguments(*values: Any, **options: Any) -> str:
    """Return the arguments of a call as Python source, such as ``'cases.csv', dayfirst=True``."""
    return ", ".join([*map(repr, values), *(f"{name}={value!r}" for name, value in options.items())])
