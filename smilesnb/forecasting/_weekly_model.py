"""One regression for all regions' weekly counts: where each goes next, and how far that has been off.

It predicts the change in the log count, for each number of weeks ahead. The weights are fitted afresh to the
past of every forecast, and where that is short they stay near a damped trend. See docs/hubs.md.

Arrays have a row a region and a column a week, and are NaN where there is no count.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import nnls
from scipy.signal import lfilter
from scipy.special import stdtrit

# These were chosen on the development data of benchmarks/hubs.py, which hold no season that it reports.
_OFFSET = 2.0  # cases added before the log
_FREEDOM = (0.1, 0.6)  # prior deviations of a weight. The fits under the two are averaged.
_DAMPING = 0.6  # of growth each week, under the prior
_SEASONAL = 0.3  # the prior weight of other years' change, both as it was and smoothed
_MOST_GROWTH, _MOST_OWN = 0.75, 0.4  # a week, which all regions' growth and one's departure from it approach
_HALF_LIFE = 200  # weeks
_POWER = 0.25  # errors are symmetric on this power of the counts
_WIDER = 1.1  # than past errors
_YEARS = (52, 104, 157, 209, 261)  # in weeks
_BLOCK = 13  # weeks that are left out together, to find the errors of weights that have not seen them
_PRIOR_ERRORS = stdtrit(4, (np.arange(200) + 0.5) / 200)


class Term(NamedTuple):
    """A predictor, the prior mean of its weight, and the prior's deviation over `_FREEDOM`."""

    values: np.ndarray
    prior: float
    spread: float


class Ahead(NamedTuple):
    """The forecast for one number of weeks ahead, made in each week."""

    centre: np.ndarray  # of the log count
    scale: np.ndarray  # of its error
    errors: np.ndarray  # past ones over their scale, in order
    levels: np.ndarray  # their quantile levels

    def quantiles(self, region: int, week: int, levels: np.ndarray) -> np.ndarray:
        """Those of the count."""
        error = _WIDER * self.scale[region, week] * np.interp(levels, self.levels, self.errors)
        factor = (1 + _POWER * error).clip(0) ** (1 / _POWER)
        return (np.exp(self.centre[region, week]) * factor - _OFFSET).clip(0)


def _lag(values: np.ndarray, weeks: int) -> np.ndarray:
    """Each week's value from that many ``weeks`` before; NaN beyond the ends."""
    source = np.arange(values.shape[-1]) - weeks
    inside = (source >= 0) & (source < len(source))
    return np.where(inside, values[..., source * inside], np.nan)


def _recent(values: np.ndarray, decay: float) -> np.ndarray:
    """The fading mean of the values up to each week."""
    total, count = (
        lfilter([1], [1, -decay], part) for part in (np.nan_to_num(values), ~np.isnan(values) * 1.0)
    )
    return total / count.clip(1e-9)


class Panel:
    """The regions' weekly counts, and the predictors that they give."""

    def __init__(self, counts: np.ndarray) -> None:
        self.logs, self.size = np.log(counts + _OFFSET), _recent(counts, 0.5) + 1
        # Where there have been no cases for months, the offset must not grow with the others' waves.
        self.active = 1 - 1 / (1 + 2 * _recent(counts, 0.97))
        growth = self.logs - _lag(self.logs, 1)
        self.has_growth, bounded = ~np.isnan(growth), np.nan_to_num(growth).clip(-1.5, 1.5)
        self.regions = max(self.has_growth.any(axis=1).sum(), 1)  # how many give any evidence
        self.precision = self.has_growth / (2 / self.size + 0.04)
        weights = self.precision
        for _ in range(3):  # The growth that all regions share, with little weight on any that stray.
            self.shared = (weights * bounded).sum(axis=0) / (weights.sum(axis=0) + 5)
            weights = self.precision / np.maximum(np.abs(bounded - self.shared) * np.sqrt(self.precision), 1)
        self.own = np.nan_to_num(growth - self.shared)
        # The share of a region's departures that is noise, which the next weeks undo.
        jumps = np.minimum((bounded - np.nan_to_num(_lag(bounded, 1))) ** 2, 2)
        noise = _recent(np.where(self.has_growth, jumps, np.nan), 0.85) / 6 + 0.5 / self.size
        self.noisy = noise / (noise + 0.03)
        # The height above the last half year, and above the last month.
        self.high, self.risen = (
            np.nan_to_num(self.logs - np.log(_recent(counts, decay) + _OFFSET)) for decay in (0.97, 0.8)
        )
        self.high *= np.minimum(self.has_growth.any(axis=0).cumsum() / 26, 1)

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        return (self.precision * values).sum(axis=0) / (self.precision.sum(axis=0) + 1e-9)

    def _other_years(self, growth: np.ndarray, weeks: int) -> np.ndarray:
        """The mean ``growth`` at each week's time of year, to some ``weeks`` on; shrunk if years are few."""
        growth = np.r_[np.where(self.has_growth.any(axis=0), growth, np.nan), np.full(weeks, np.nan)]
        years = np.array([_lag(growth, way * year) for year in _YEARS for way in (1, -1)])
        return np.nansum(years, axis=0) / ((~np.isnan(years)).sum(axis=0) + 1)

    def terms(self, weeks: int) -> list[Term]:
        """The predictors of the change over some ``weeks``."""
        carried = sum(_DAMPING**week for week in range(1, weeks + 1))
        spread, length = weeks**0.75, len(self.shared)
        shared = [
            _MOST_GROWTH * np.tanh(np.nan_to_num(_lag(self.shared, k)) / _MOST_GROWTH) for k in range(3)
        ]
        own = [np.nan_to_num(_lag(self.own, k)) for k in range(3)]
        high, risen = self._pooled(self.high), self._pooled(self.risen)
        terms = [
            *(
                Term(growth, share * carried, spread)
                for growth, share in zip(shared, (0.75, 0.25, 0), strict=True)
            ),
            Term(np.abs(shared[0]), 0, spread / 2),
            Term(high, 0, spread / 10),
            Term(high.clip(0) ** 2, 0, spread / 20),
            Term(high.clip(0) * shared[0], 0, spread / 4),
            Term(risen, 0, spread / 10),
        ]
        for growth, share in ((self.shared, 0.75), (uniform_filter1d(self.shared, 5, mode="nearest"), 0.25)):
            usual = self._other_years(growth, weeks)
            terms.append(Term(np.sum([usual[k + 1 :][:length] for k in range(weeks)], axis=0), _SEASONAL, 1))
            terms.append(Term(usual[:length], -_SEASONAL * carried * share, spread))
        # All regions together count as one week's evidence, but on these each has its own.
        spread *= np.sqrt(2 * self.regions**0.75)
        for departure, share, undone in zip(own, (0.3, 0.15, 0), (0.8, 0.5, 0.3), strict=True):
            terms.append(Term(_MOST_OWN * np.tanh(departure / _MOST_OWN), share * carried, spread))
            terms.append(Term(departure * self.noisy, -undone - share * carried, spread))
        return [*terms, Term(self.high - high, 0, 0.3 * spread), Term(self.risen - risen, 0, 0.3 * spread)]

    def _importance(self, power: float) -> np.ndarray:
        return self.size**power * 0.5 ** (np.arange(self.size.shape[1])[::-1] / _HALF_LIFE)

    def _stacked(self, columns: list) -> np.ndarray:
        return np.stack([np.broadcast_to(values, self.logs.shape) for values in columns], axis=-1)

    def _centre(self, weeks: int) -> tuple[np.ndarray, np.ndarray]:
        """The log count some ``weeks`` on, and its past errors."""
        values, prior, spread = zip(*self.terms(weeks), strict=True)
        design, change = self._stacked(list(values)), _lag(self.logs, -weeks) - self.logs
        design *= self.active[..., None]
        centre, seen = self.logs + design @ prior, ~np.isnan(change) & self.has_growth
        errors = np.full(seen.shape, np.nan)
        if seen.any():
            rows, week = design[seen], np.nonzero(seen)[1]
            weights = self._importance(0.5)[seen]
            weights *= seen.any(axis=0).sum() / weeks / weights.sum()
            given = rows, change[seen] - rows @ prior, weights, (week.max() - week) // _BLOCK
            fits = [_median_regression(*given, freedom * np.array(spread)) for freedom in _FREEDOM]
            moves, errors[seen] = (np.mean(part, axis=0) for part in zip(*fits, strict=True))
            centre = centre + design @ moves
        return centre, np.expm1(_POWER * errors) / _POWER

    def forecast(self, most_weeks: int) -> list[Ahead]:
        """For one week ahead, two, and so on."""
        centres, misses = zip(*(self._centre(weeks) for weeks in range(1, most_weeks + 1)), strict=True)
        lately = np.sqrt(_recent(np.minimum(_lag(misses[0], 1) ** 2, 1), 0.8) + 0.002)
        found = []
        for weeks, (centre, errors) in enumerate(zip(centres, misses, strict=True), 1):
            # What the size of an error depends on, each with its weight under the prior.
            columns, prior = zip(
                (1.0, 0.06 * weeks),
                (np.exp(-np.nan_to_num(centre).clip(0) / 2), 0.4),
                (lately, 0.3),
                (self._pooled(lately), 0.1 * weeks),
                (np.abs(self.shared), 0.1 * weeks),
                (np.abs(np.nan_to_num(_lag(self.shared, 1))), 0.05 * (weeks - 1)),
                (np.abs(self.own).clip(max=2), 0.1),
                (self._pooled(self.high).clip(0), 0.01),
                strict=True,
            )
            design, seen = self._stacked(list(columns)), ~np.isnan(errors)
            weights = self._importance(0.2)[seen]
            weights *= seen.any(axis=0).sum() * self.regions**0.5 / weeks / (weights.sum() + 1e-9)
            scale = design @ _scale_regression(design[seen], np.abs(errors[seen]), weights, np.array(prior))
            past = errors[seen] / scale[seen]
            sample = np.r_[past, -past, _PRIOR_ERRORS]
            weights = np.r_[weights / 2, weights / 2, np.full(len(_PRIOR_ERRORS), 10 / len(_PRIOR_ERRORS))]
            order = np.argsort(sample)
            levels = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
            found.append(Ahead(centre, scale, sample[order], levels))
        return found


def _median_regression(
    design: np.ndarray, response: np.ndarray, weights: np.ndarray, blocks: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients with normal priors about 0, and the error of each row had its block been left out."""
    coefficients = np.zeros(len(spread))
    for _ in range(5):
        sizes = np.abs(response - design @ coefficients)
        usual = max(np.average(sizes, weights=weights), 0.03)
        weighted = design.T * (weights / np.maximum(sizes, usual / 2) / usual)
        left, right = weighted @ design + np.diag(spread**-2.0), weighted @ response
        coefficients = np.linalg.solve(left, right)
    errors = response.copy()
    for block in np.unique(blocks):
        out = blocks == block
        without = left - weighted[:, out] @ design[out], right - weighted[:, out] @ response[out]
        errors[out] -= design[out] @ np.linalg.solve(*without)
    return coefficients, errors


def _scale_regression(
    design: np.ndarray, sizes: np.ndarray, weights: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """Coefficients, none negative and all near their ``prior``, that predict the ``sizes`` of errors."""
    coefficients, penalty = prior, np.diag(1 / (0.7 * prior + 0.03))
    for _ in range(3):
        scale = design @ coefficients
        root = np.sqrt(weights) / scale
        targets = np.r_[np.minimum(sizes, 5 * scale) * root, penalty @ prior]
        coefficients = nnls(np.vstack([design * root[:, None], penalty]), targets)[0] + 1e-4
    return coefficients
