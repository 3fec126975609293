"""Pooling the effects of covariates over regions, by a random-effects meta-analysis.

    true effect of a region ~ normal(pooled effect, spread)
    its estimate            = its true effect + an error

Effects are log ratios of R. The errors are correlated, because a wave that the regions share resembles their
covariates in all of them at once. More regions cannot average that part away.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from smilesnb._display import Card, Displayed, list_names, precise_ratios
from smilesnb._errors import DataError
from smilesnb.models.renewal import Renewal
from smilesnb.series._series import joint_credit

# A shared wave that a covariate mimics is absorbed by its effect, and leaves no trace to measure. So the
# correlation of the errors is never taken to be lower than the first of these.
_CORRELATION_RANGE = (0.5, 0.95)
_SPREAD_PRIOR_SD = 0.5  # of the spread's half-normal prior, in log R over a covariate's range
_GRID_POINTS = 100
_MAX_NAMED_REGIONS = 5


class _Pooled(NamedTuple):
    """The median and the 95% interval of a pooled log ratio, and the median of the spread."""

    log_ratio: float
    lower: float
    upper: float
    spread: float


class PooledEffects(Displayed):
    """The effects of covariates, pooled over regions. `pool_effects` makes it.

    Attributes
    ----------
    table : DataFrame
        A row per covariate. ``ratio`` is the factor on R for one unit in the average region, and ``lower`` to
        ``upper`` is its 95% interval. ``spread`` is the SD of the log ratio between regions, and ``regions``
        is their number.
    regions : DataFrame
        Each region's own ``ratio``, ``lower`` and ``upper``, by covariate and region. A region whose data say
        nothing about an effect is left out.
    correlation : float
        The correlation that is assumed between two regions' errors.
    warnings : list of str
    credit : str
        The source of the data.
    """

    def __init__(self, fits: Mapping[str, Any], failures: Mapping[str, str]) -> None:
        with_effects = {region: fit for region, fit in fits.items() if len(fit.effects)}
        estimates = _by_covariate(
            {region: fit.regression.likelihoods for region, fit in with_effects.items()}
        )
        own_effects = _by_covariate({region: fit.effects for region, fit in with_effects.items()})
        self.regions = own_effects[np.isfinite(estimates["standard_error"])]
        self.correlation = _error_correlation(with_effects)
        self.credit = joint_credit(fit.series for fit in fits.values())
        self.warnings = _listed("These regions could not be fitted", list(failures))
        self.warnings += _listed(
            "These regions' chains have not converged", [name for name in fits if not fits[name].converged]
        )

        rows = {}
        for name, own in estimates.groupby("covariate", sort=False):
            own = own.droplevel("covariate")
            own = own[np.isfinite(own["standard_error"])]
            left_out = [region for region in fits if region not in own.index]
            self.warnings += _listed(f"These regions give no estimate for {name}", left_out)
            pooled = _pool(own, self.correlation) if len(own) > 1 else _Pooled(*[np.nan] * 4)
            rows[name] = [*np.exp(pooled[:3]), pooled.spread, len(own)]
        columns = ["ratio", "lower", "upper", "spread", "regions"]
        self.table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("covariate")

    @property
    def summary(self) -> list[str]:
        """A sentence on each pooled effect."""
        sentences = []
        for name, row in self.table.dropna().iterrows():
            change, lower, upper = (f"{100 * (row[end] - 1):+.3g}%" for end in ("ratio", "lower", "upper"))
            unclear = ", which is no clear effect" if row["lower"] <= 1 <= row["upper"] else ""
            sentences.append(
                f"Over {row['regions']:.0f} regions, one unit more of {name} changes R by {change} ({lower} "
                f"to {upper}){unclear}."
            )
        return sentences

    def _card(self) -> Card:
        notes = [
            f"Regions share waves, so their errors are given a correlation of {self.correlation:.2f}.",
            "The spread is the standard deviation of the log ratio between regions.",
            "An effect is an association: it includes whatever else changed R with the covariate.",
        ]
        tables = {"Factor on R for one unit": precise_ratios(self.table)}
        return Card("Pooled effects of covariates", tables, notes, self.warnings, self.summary)


def pool_effects(fits: Any) -> PooledEffects:
    """Pool the effects of covariates over regions, by a random-effects model. See docs/covariates.md.

    Parameters
    ----------
    fits : mapping of str to Fit, or list of Fit
        Renewal's fits, such as those of `fit_many`. Covariates are matched by name, so they need the same
        unit in every region.
    """
    failures = getattr(fits, "failures", {})
    is_mapping = isinstance(fits, Mapping)
    listed = list(fits.values()) if is_mapping else list(fits) if isinstance(fits, list | tuple) else [fits]
    for fit in listed:
        if not isinstance(fit, Renewal.fit_class):
            raise DataError(
                f"pool_effects takes Renewal's fits, not a {type(fit).__name__}. Use "
                "sm.fit_many(sm.Renewal(), regions), where each region's series has covariates."
            )
    names = [str(name) for name in fits] if is_mapping else [fit.series.name for fit in listed]
    if len(set(names)) < len(names):
        raise DataError("Two fits have the same region's name. Give them as {name: fit}, each region once.")
    if sum(len(fit.effects) > 0 for fit in listed) < 2:
        raise DataError(
            "Pooling needs at least two fits with covariates. Give each region its own with "
            "series.with_covariates(frame), and fit again."
        )
    return PooledEffects(dict(zip(names, listed, strict=True)), failures)


def _by_covariate(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Join the regions' tables, which have a row per covariate, into one by covariate and region."""
    return pd.concat(tables, names=["region", "covariate"]).swaplevel().sort_index()


def _error_correlation(fits: Mapping[str, Any]) -> float:
    """Return the mean correlation between the regions' unexplained log R, within `_CORRELATION_RANGE`."""
    paths = {region: fit.regression.unexplained["mean"][~fit.rests_on_prior] for region, fit in fits.items()}
    correlations = pd.DataFrame(paths).corr(min_periods=14).fillna(0).to_numpy()
    between_regions = correlations[~np.eye(len(fits), dtype=bool)]
    return float(np.clip(between_regions.mean(), *_CORRELATION_RANGE))


def _pool(estimates: pd.DataFrame, correlation: float) -> _Pooled:
    """Pool the rows of ``estimates``, averaging over the posterior of the spread on a grid.

    For each spread, the estimates get the usual inverse-variance weights. The weights that would be optimal
    under the correlation can be negative, which would lean too heavily on its exact value.
    """
    values = estimates["log_ratio"].to_numpy()
    errors = estimates["standard_error"].to_numpy()
    error_covariance = correlation * np.outer(errors, errors) + (1 - correlation) * np.diag(errors**2)
    # These are evenly spaced quantiles of the prior, so each has the same prior probability.
    levels = (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS
    spreads = stats.halfnorm.ppf(levels, scale=_SPREAD_PRIOR_SD / estimates["range"].median())

    means, sds, log_likelihoods = np.zeros((3, _GRID_POINTS))
    for point, spread in enumerate(spreads):
        covariance = error_covariance + spread**2 * np.eye(len(values))
        weights = 1 / np.diag(covariance)
        weights /= weights.sum()
        means[point] = weights @ values
        sds[point] = np.sqrt(weights @ covariance @ weights)
        # The differences between regions do not depend on the pooled effect, so they give the likelihood.
        of_differences = np.diff(np.diff(covariance, axis=0), axis=1)
        log_likelihoods[point] = stats.multivariate_normal.logpdf(np.diff(values), cov=of_differences)
    posterior = np.exp(log_likelihoods - log_likelihoods.max())
    posterior /= posterior.sum()

    def quantile(level: float) -> float:
        bounds = (means - 5 * sds).min(), (means + 5 * sds).max()
        return optimize.brentq(lambda value: posterior @ stats.norm.cdf(value, means, sds) - level, *bounds)

    median_spread = spreads[np.searchsorted(posterior.cumsum(), 0.5)]
    return _Pooled(quantile(0.5), quantile(0.025), quantile(0.975), median_spread)


def _listed(statement: str, regions: list[str]) -> list[str]:
    """Return a warning that ends in the names of some ``regions``, or none if there are none."""
    return [f"{statement}: {list_names(regions, _MAX_NAMED_REGIONS)}."] if regions else []
