"""Which weekly counts each region's pooled forecast may learn from.

A count that never moves is predicted without error. A model that learns from it expects too little growth,
and too small an error, in every other region. So flat and sparse counts are kept from the regions that have
an epidemic to forecast. See docs/hubs.md.

Arrays of counts have shape (regions, weeks), and are NaN where there is no count.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

_FLAT_RUN_WEEKS = 4  # weeks with the same count that make a flat run
_TOLERANCE = 0.1  # Poisson standard deviations, within which two counts are the same
_MIN_CASES = 5  # in a week, for its growth to be more than noise
_MIN_WEEKS = 2  # with that many cases, for a window to be informative


class Group(NamedTuple):
    """Regions that one fit forecasts, and the counts that it learns from."""

    regions: np.ndarray  # their row numbers
    counts: np.ndarray  # (regions, weeks), with NaN for every count that the fit does not see


def group_regions(counts: np.ndarray, last_weeks: np.ndarray) -> list[Group]:
    """Put each region in one of three groups. ``last_weeks`` has the column of each region's last count.

    - A region whose last count is informative is active. It learns from informative counts alone.
    - A region whose counts have always been flat learns from uninformative counts alone.
    - Any other region is quiet for now, and may stay so or join the others' next wave. It learns from all
      counts except those of the regions that have always been flat.
    """
    flat = _in_flat_run(counts)
    informative = _informative(counts, flat)
    active = informative[np.arange(len(counts)), last_weeks]
    always_flat = (flat | np.isnan(counts)).all(axis=1)
    members_and_visible = [
        (active, informative),
        (always_flat, ~informative),
        (~active & ~always_flat, ~always_flat[:, None]),
    ]
    return [
        Group(np.flatnonzero(members), np.where(visible, counts, np.nan))
        for members, visible in members_and_visible
        if members.any()
    ]


def _in_flat_run(counts: np.ndarray) -> np.ndarray:
    """Return whether each count lies in a run of equal counts, such as zeros."""
    unchanged = np.abs(np.diff(counts)) <= _TOLERANCE * np.sqrt(counts[:, 1:])
    # An opening keeps only the runs that are long enough. A run of n weeks has n - 1 steps.
    steps = ndimage.binary_opening(unchanged, np.ones((1, _FLAT_RUN_WEEKS - 1)))
    ends_a_step = np.pad(steps, ((0, 0), (1, 0)))
    starts_a_step = np.pad(steps, ((0, 0), (0, 1)))
    return ends_a_step | starts_a_step


def _informative(counts: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Return whether each count says something about growth.

    The ``flat`` runs say nothing, and they cut a region's other weeks into windows. A window says nothing
    either if it holds only a few scattered cases, or one lone report.
    """
    within_a_region = [[0, 0, 0], [1, 1, 1], [0, 0, 0]]
    window, _ = ndimage.label(~flat, within_a_region)
    weeks_with_cases = np.bincount(window.ravel(), weights=(counts >= _MIN_CASES).ravel())
    return ~flat & (weeks_with_cases[window] >= _MIN_WEEKS)
