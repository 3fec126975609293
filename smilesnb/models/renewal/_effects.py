"""The results of a fit with covariates: their effects, and the part of log R that each explains."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, suggestion
from smilesnb.models.renewal._covariates import Covariates
from smilesnb.models.renewal._join_effects import without_prior
from smilesnb.summaries._estimates import band


@dataclass
class Regression:
    """The regression of a fit's log R on its covariates. There may be none.

    Attributes
    ----------
    covariates : Covariates
    coefficients : ndarray of shape (draws, covariates)
        The change in log R over the range of each covariate.
    r : ndarray of shape (draws, days)
    delay_shifts : ndarray of shape (draws,)
        The days that each draw adds to the delay.
    silent : ndarray of bool, with shape (days,)
        The days on which nobody is infectious.
    """

    covariates: Covariates
    coefficients: np.ndarray
    r: np.ndarray
    delay_shifts: np.ndarray
    silent: np.ndarray

    def _range(self, signs: np.ndarray) -> float:
        """Return the range of the first covariate of a group. Its unit is that of the group's effect."""
        return float(self.covariates.ranges[np.flatnonzero(signs)[0]])

    @cached_property
    def table(self) -> pd.DataFrame:
        groups = self.covariates.groups
        log_ratios = [self.coefficients @ signs / self._range(signs) for signs in groups.values()]
        rows = [np.quantile(draws, [0.5, 0.025, 0.975]) for draws in log_ratios]
        index = pd.Index(list(groups), dtype=str, name="covariate")
        return pd.DataFrame(np.exp(rows).reshape(-1, 3), index, ["ratio", "lower", "upper"])

    @cached_property
    def likelihoods(self) -> pd.DataFrame:
        """Each effect's ``log_ratio`` for one unit and its ``standard_error``, from the data alone.

        The standard error is infinite if the data say nothing about the effect. ``range`` is the covariate's.
        """
        rows = {}
        for name, signs in self.covariates.groups.items():
            length = np.linalg.norm(signs)  # Divided by this, a sum of coefficients has the prior of one.
            estimate, precision = without_prior((self.coefficients @ signs / length)[:, None])
            error = precision.item() ** -0.5 if precision.item() else np.inf
            span = self._range(signs)
            rows[name] = estimate.item() * length / span, error * length / span, span
        return pd.DataFrame.from_dict(rows, orient="index", columns=["log_ratio", "standard_error", "range"])

    def explained(self, coefficients: np.ndarray) -> np.ndarray:
        """Return what ``coefficients`` add to log R since the first day, with shape (draws, days)."""
        days = np.arange(len(self.silent))
        shifts = self.delay_shifts
        explained = np.zeros((len(shifts), len(days)))
        if self.covariates.names:
            for shift in np.unique(shifts):  # A draw with a longer delay has every date earlier.
                values = self.covariates.scaled(days + shift)
                explained[shifts == shift] = coefficients[shifts == shift] @ (values - values[0]).T
        return explained

    @cached_property
    def unexplained(self) -> pd.DataFrame:
        """The part of log R that no covariate explains, by date."""
        return self._by_date(np.log(self.r) - self.explained(self.coefficients))

    @cached_property
    def parts(self) -> dict[str, pd.DataFrame]:
        parts = {}
        for name, signs in self.covariates.groups.items():
            parts[name] = self._by_date(self.explained(self.coefficients * (signs != 0)))
        rest = "unexplained" if "unexplained" not in parts else "unexplained by any covariate"
        return parts | {rest: self.unexplained}

    def _by_date(self, draws: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame(band(draws), self.covariates.series.dates)
        table.loc[self.silent] = np.nan
        return table

    def log_r_change(self, values: pd.DataFrame) -> np.ndarray:
        """Return the (draws, dates) change in log R if covariates go from their last values to ``values``."""
        names = self.covariates.names
        for name in values:
            if name not in names:
                fitted = f"It has {', '.join(names)}." if names else "Fit series.with_covariates(frame)."
                raise DataError(f"This fit has no covariate {name!r}.{suggestion(str(name), names)} {fitted}")
        last = pd.Series(self.covariates.values(np.array(len(self.silent) - 1)), names)
        changes = (values.reindex(columns=names) - last).fillna(0).to_numpy(float)
        return self.coefficients @ (changes / self.covariates.ranges).T

    def sentences(self) -> Iterator[str]:
        """Yield a sentence on each effect, over the whole range of its covariate."""
        values = self.covariates.values(np.arange(len(self.silent)))
        for name, signs in self.covariates.groups.items():
            ends = np.quantile(values, [0, 1], axis=0)
            moves = []
            for member in np.flatnonzero(signs):
                start, end = ends[:: int(signs[member]), member]
                moves.append(f"{self.covariates.names[member]} goes from {start:,.4g} to {end:,.4g}")
            ratio, lower, upper = self.table.loc[name] ** self._range(signs)
            unclear = ", which is no clear effect" if lower <= 1 <= upper else ""
            factor = f"{ratio:.2f} ({lower:.2f} to {upper:.2f})"
            yield f"When {' and '.join(moves)}, R is multiplied by {factor}{unclear}."

    def notes(self) -> Iterator[str]:
        """Yield notes on what the effects assume, and on covariates that share one."""
        if not self.covariates.names:
            return
        yield (
            "Covariates act on the day of infection. An effect is an association: it includes whatever else "
            "changed R in the same way at the same times."
        )
        for name, signs in self.covariates.groups.items():
            first, *others = (self.covariates.names[member] for member in np.flatnonzero(signs))
            if others:
                yield (
                    f"The covariates {name} change too nearly together to be separated, so they have one "
                    f"joint effect. It is for one unit of {first}, with {' and '.join(others)} in step."
                )
