"""The fits that the atlas app asks for: one model, on the same dates in every region."""

import datetime
import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass

from smilesnb.analysis._atlas import outline
from smilesnb.apps.shared._fitting import RegionFits, fit_regions
from smilesnb.core._model import Model
from smilesnb.datasets._load_states import load_states
from smilesnb.models import model_class
from smilesnb.series._series import CaseSeries


@dataclass(frozen=True)
class AtlasRequest:
    """The fits that the controls ask for. ``given`` is the user's regions, or None for the US states."""

    given: Mapping[str, CaseSeries] | None
    start: datetime.date | None
    end: datetime.date | None
    model: Model
    seed: int

    @functools.cached_property
    def regions(self) -> dict[str, CaseSeries]:
        """Each region's whole series."""
        if self.given is None:
            return load_states()
        return {str(name): series for name, series in self.given.items()}

    def series(self, region: str) -> CaseSeries:
        """Return one region's series on the chosen days."""
        return self.regions[region].window(self.start, self.end)

    def fit_all(self) -> RegionFits:
        """Fit every region, and return the `outline` of each fit. The states' are cached for all visitors."""
        if self.given is not None:
            return _fit_outlines(self)
        settings = json.dumps(self.model.settings)
        return _fit_states(self.start, self.end, type(self.model).__name__, settings, self.seed)

    def code(self) -> list[str]:
        """Return the lines of Python that make these fits, and name them ``fits``."""
        dates = ", ".join(repr(None if date is None else str(date)) for date in (self.start, self.end))
        if self.given is None:
            windows = f"sm.load_states({dates})"
        else:
            windows = f"{{name: series.window({dates}) for name, series in regions.items()}}"
        return [
            "import smilesnb as sm",
            "",
            f"windows = {windows}",
            f"fits = sm.fit_many(sm.{self.model!r}, windows, seed={self.seed})",
        ]


@functools.lru_cache(maxsize=8)
def _fit_states(
    start: datetime.date, end: datetime.date, method: str, settings: str, seed: int
) -> RegionFits:
    """Fit the US states. The model comes as its name and its settings in JSON, which can key the cache."""
    model = model_class(method)(**json.loads(settings))
    return _fit_outlines(AtlasRequest(None, start, end, model, seed))


def _fit_outlines(request: AtlasRequest) -> RegionFits:
    return fit_regions(request.model, request.regions, request.series, request.seed, reduce_fit=outline)
