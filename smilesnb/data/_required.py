"""Checks that an argument is a series, or regions."""

from collections.abc import Mapping

from smilesnb._errors import DataError
from smilesnb.data._series import CaseSeries


def require_series(series: object, name: str = "series") -> None:
    """Refuse what is not a `CaseSeries`."""
    if not isinstance(series, CaseSeries):
        raise DataError(
            f"{name} must be a CaseSeries, not a {type(series).__name__}. "
            "Make one with sm.read_cases, sm.load_state or sm.load_example."
        )


def require_regions(regions: object) -> None:
    """Refuse what is not a mapping of names to series, or is empty."""
    if not isinstance(regions, Mapping) or not all(isinstance(one, CaseSeries) for one in regions.values()):
        raise DataError(
            "regions must be a dict of series by name. Get one from sm.load_states or sm.read_regions."
        )
    if not regions:
        raise DataError("No region was given. Name at least one.")
