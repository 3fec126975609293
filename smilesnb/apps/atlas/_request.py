"""The fits that the atlas app asks for: one model, on the same dates in every region."""

import functools
from dataclasses import dataclass, field, replace

from smilesnb._errors import DataError
from smilesnb.analysis._atlas import outline
from smilesnb.apps.shared._data_choice import DataChoice
from smilesnb.apps.shared._fitting import RegionFits, fit_regions
from smilesnb.apps.shared._selection import Regions
from smilesnb.core._model import Model

_MAX_UPLOADED_REGIONS = 200


@dataclass(frozen=True)
class AtlasRequest:
    """The fits that the state asks for. Requests with the same ``key`` have the same result."""

    key: tuple[object, ...]
    regions: Regions = field(compare=False)
    choice: DataChoice = field(compare=False)
    model: Model = field(compare=False)
    seed: int = field(compare=False)

    def fit_all(self) -> RegionFits:
        """Fit every region, and return the `outline` of each fit. The states' are cached for all visitors."""
        return _fit_states(self) if self.regions.are_states else _fit_outlines(self)

    def code(self, fitted: RegionFits) -> list[str]:
        """Return the lines of Python that make the fits that succeeded, and name them ``fits``."""
        return [
            *self.regions.code(fitted.fits, self.choice.start, self.choice.end),
            f"fits = sm.fit_many(sm.{self.model!r}, windows, seed={self.seed})",
        ]


def make_request(regions: Regions, choice: DataChoice, model: Model, seed: int) -> AtlasRequest:
    """Return the request to fit ``regions``, or raise DataError if there are too few or too many."""
    count = len(regions.names)
    if count < 2:
        raise DataError(
            "An atlas needs two or more regions, and these data have one. Use the explorer for it."
        )
    if choice.upload and count > _MAX_UPLOADED_REGIONS:
        raise DataError(
            f"The app takes up to {_MAX_UPLOADED_REGIONS} uploaded regions, and this file has {count:,}. "
            "In a notebook, use sm.apps.atlas_app(sm.read_regions(path))."
        )
    # The key leaves out which region is open, since that changes no fit.
    source = "states" if regions.are_states else choice.source
    data = repr(replace(choice, source=source, region=None)), choice.upload
    return AtlasRequest((*data, repr(model), seed), regions, choice, model, seed)


def _fit_outlines(request: AtlasRequest) -> RegionFits:
    load = functools.partial(request.regions.load, start=request.choice.start, end=request.choice.end)
    return fit_regions(request.model, request.regions.names, load, request.seed, reduce_fit=outline)


_fit_states = functools.lru_cache(maxsize=8)(_fit_outlines)
