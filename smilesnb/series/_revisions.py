"""Nowcasting: estimating final counts from how earlier counts were revised. See docs/nowcasts.md.

A source publishes successive *versions* of its counts. A count's *age* in a version is the time since the
date that it refers to. Its *completeness* is the share of its final value that is known.

The method is the chain ladder: a count is expected to grow as recent counts of the same age, and weekday,
did. Several chain ladders, with short and long memories, are averaged. The nowcast's uncertainty comes from
the errors that the same method would have made on earlier versions.

Arrays have shape ``(versions, ages)``, with the oldest version first, unless their docstrings say otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

_HALF_LIVES = (2, 5, 15)  # weeks; the memories of the chain ladders that are averaged
_ERROR_HALF_LIFE = 10  # weeks; the memory for past errors and for the sizes of past revisions
_OUTLIER_SDS = 3.0  # standard deviations (SDs) from the usual revision, beyond which one is down-weighted
_AGE_GROUPS = (2, 4, 8, 15)  # the first ages of the groups that share their weekday effects
_SHRINKAGE_CASES = 0.3  # the weight of all weekdays in the estimate for one, as a number of added cases
_SHRINKAGE_SHARE = 0.1  # a further weight, as a share of the average weekday's counts
_PRIOR_SHAPE = 15.0  # of the gamma prior of a final count, whose mean comes from the dates before it
_PRIOR_ERROR = 0.15  # a nowcast's prior SD beyond Poisson noise, as a share of what is still to be revised
_LEAST_NEWEST_ERROR = 0.1  # the least prior SD of the newest count's log, if versions are not daily
_SETTLED = 0.005  # the share still to be revised, below which a count is final
_NOTABLE = 0.03  # the share still to be revised, above which a count is flagged
_TINY = 1e-9


class _Nowcasts(NamedTuple):
    """The nowcast that each version would have given."""

    final: np.ndarray
    completeness: np.ndarray


class _UsualRevision(NamedTuple):
    """The share of a count that is new in a version. Both arrays have shape ``(ages,)``."""

    median: np.ndarray
    median_absolute_deviation: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Revisions:
    """A region's recent counts as they were known in each of the source's recent versions.

    Ages are in days if ``week`` is 7, and otherwise in the source's own periods. The public properties
    describe the last version, and their arrays have shape ``(dates,)``.
    """

    known: np.ndarray  # (versions, ages); NaN where there is no such date, or no such version
    step: int  # how much older a count gets from one version to the next
    week: int  # 7 if counts are daily, and otherwise 1
    dates: pd.DatetimeIndex  # the dates in the last version, in order
    ages: np.ndarray  # the age of each of those dates
    as_of: pd.Timestamp  # when the last version was published

    @property
    def counts(self) -> np.ndarray:
        """The count of each date, as it is known."""
        return self.known[-1, self.ages].astype(float)

    @property
    def completeness(self) -> np.ndarray:
        """The share of each date's final count that is expected to be known; above 1 if counts fall."""
        return self._nowcasts.completeness[-1, self.ages]

    @property
    def is_open(self) -> np.ndarray:
        """Whether each date's count may yet be revised."""
        return self._unsettled[-1, self.ages] > _SETTLED

    @property
    def expected(self) -> np.ndarray:
        """The point estimate of each date's final count."""
        return np.where(self.is_open, self._nowcasts.final[-1, self.ages].round(), self.counts)

    @property
    def first_notable(self) -> pd.Timestamp | None:
        """The first date whose count is far enough from final to be flagged, if there is one."""
        return next(iter(self.dates[self._unsettled[-1, self.ages] > _NOTABLE]), None)

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the nowcast."""
        warnings = []
        has_previous = ~np.isnan(self._change)
        revisions = int(has_previous.any(axis=1).sum())
        if revisions < 3 * self._cycle:
            warnings.append(
                f"The counts have been seen revised only {revisions} time{'s' * (revisions != 1)}, which "
                "says little of how they will be. The nowcast may be far off."
            )
        oldest_ages = np.flatnonzero(has_previous.any(axis=0))[-max(self.week, self.step) :]
        added = np.nansum(self._change[:, oldest_ages])
        before = np.nansum(self._before[:, oldest_ages])
        if len(oldest_ages) * added > 0.02 * before and added > 10:
            warnings.append(
                "Counts still grow at the longest delays that the data show, so later reports will add more "
                "than the nowcast expects. Give a file that begins earlier."
            )
        return warnings

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random final counts, with shape ``(count, dates)``.

        Their log errors follow a multivariate t distribution. Its covariance is a weighted average of the
        earlier nowcasts' errors and a prior.
        """
        errors = self._past_errors
        versions_ago = np.arange(len(errors))[::-1]
        recency = 0.5 ** (versions_ago / (_ERROR_HALF_LIFE * self._cycle))
        weights = recency[:, None] * ~np.isnan(errors)

        # The prior counts as a week of versions. Half of its variance is shared by all dates.
        shared = rng.standard_normal((count, 1))
        independent = rng.standard_normal((count, len(self.ages)))
        normal = rng.standard_normal((count, len(errors))) @ (np.nan_to_num(errors) * np.sqrt(weights))
        normal += np.sqrt(self._cycle / 2) * (shared + independent)
        normal /= np.sqrt(weights.sum(axis=0) + self._cycle)
        degrees_of_freedom = 4 + weights.max(axis=1).sum() / self._cycle
        student_t = normal / np.sqrt(rng.chisquare(degrees_of_freedom, (count, 1)) / degrees_of_freedom)

        log_errors = student_t * self._prior_sd[-1, self.ages]
        final = (self._nowcasts.final[-1, self.ages] + 1) * np.exp(log_errors.clip(-3, 3)) - 1
        lowest = 0.0 if (self._change < 0).any() else self.counts
        return np.where(self.is_open, np.maximum(final.round(), lowest), self.counts)

    # The revisions that have been seen.

    @property
    def _cycle(self) -> int:
        """The number of versions in the weekly cycle: 7 if versions are daily, and otherwise 1."""
        return self.week if self.step == 1 else 1

    @cached_property
    def _before(self) -> np.ndarray:
        """Each count's value in the previous version; NaN unless both versions have it."""
        before = np.full(self.known.shape, np.nan)
        before[1:, self.step :] = self.known[:-1, : -self.step]
        return np.where(np.isnan(self.known), np.nan, before.clip(0))

    @cached_property
    def _change(self) -> np.ndarray:
        """Each count's revision since the previous version."""
        return self.known.clip(0) - self._before

    @property
    def _after(self) -> np.ndarray:
        """Each count after its revision; NaN where `_before` is."""
        return self._before + self._change

    @property
    def _larger(self) -> np.ndarray:
        """The larger of `_before` and `_after`."""
        return self._before + self._change.clip(0)

    @cached_property
    def _weights(self) -> np.ndarray:
        """Each revision's weight per case, so that a count's influence grows as its square root."""
        return np.nan_to_num(1 / np.sqrt(self._larger + 5))

    @cached_property
    def _usual(self) -> _UsualRevision:
        shares = pd.DataFrame(self._change / np.maximum(self._after, 1))
        median = shares.median()
        return _UsualRevision(np.nan_to_num(median), np.nan_to_num((shares - median).abs().median()))

    def _discounted_sums(self, values: np.ndarray, half_life: float) -> np.ndarray:
        """Cumulative sums over the first axis, of versions, in which weights halve in ``half_life`` weeks."""
        from scipy.signal import lfilter  # It is slow to import, and most series have no versions.

        discount = 0.5 ** (1 / (half_life * self._cycle))
        return lfilter([1], [1, -discount], np.nan_to_num(values), axis=0)

    def _latest(self, values: np.ndarray) -> np.ndarray:
        """Replace each entry of ``values`` by that for the same date in the last version that has it."""
        version, age = np.indices(values.shape)
        versions_left = len(values) - 1 - version
        steps_left = (values.shape[1] - 1 - age) // self.step
        steps = np.minimum(versions_left, steps_left)
        return values[version + steps, age + steps * self.step]

    # The point estimates.

    @cached_property
    def _nowcasts(self) -> _Nowcasts:
        """The average of several chain ladders, weighted by their recent errors."""
        robust = {weeks: self._chain_ladder(weeks, _OUTLIER_SDS) for weeks in _HALF_LIVES}
        ladders = list(robust.values())
        if self._cycle > 1:
            # Among daily versions a large revision may be the rule, as where reports come in batches.
            plain = {weeks: self._chain_ladder(weeks, np.inf) for weeks in _HALF_LIVES}
            ladders += plain.values()
            # Daily versions also show a change in the delays soon enough to follow it, or to extrapolate it.
            for outlier_sds, by_half_life in ((_OUTLIER_SDS, robust), (np.inf, plain)):
                last_week = self._chain_ladder(1, outlier_sds)
                trend = last_week.clip(0.01) / by_half_life[5].clip(0.01)
                ladders += [last_week, last_week * trend.clip(0.5, 2)]
        completeness = np.array(ladders)  # (ladders, versions, ages)
        finals = self._final_counts(np.concatenate(completeness)).reshape(completeness.shape)

        # Each ladder is scored against the latest estimate of the same dates' final counts.
        latest = self._latest(finals.mean(axis=0))
        errors = np.nansum(np.abs(finals - latest) / np.sqrt(latest + 5), axis=2)  # (ladders, versions)
        recent_errors = self._discounted_sums(errors.T, _ERROR_HALF_LIFE)[-1] + _TINY
        weights = (recent_errors.min() / recent_errors) ** 20
        return _Nowcasts(
            final=np.average(finals, axis=0, weights=weights),
            completeness=np.average(completeness, axis=0, weights=weights),
        )

    def _chain_ladder(self, half_life: float, outlier_sds: float) -> np.ndarray:
        """Each count's completeness, estimated from the versions up to its own.

        It is the product, over the versions still to come, of the share of a count that is not new in each.
        """
        versions, ages = self.known.shape
        cycle = self._cycle
        not_new = 1 - self._share_new(half_life, outlier_sds).clip(-1, 1)
        completeness = np.ones((versions, cycle, ages))
        next_weekday = (np.arange(cycle) + 1) % cycle
        for age in reversed(range(ages - self.step)):
            older = age + self.step
            completeness[..., age] = (not_new[..., older] * completeness[..., older])[:, next_weekday]
        own_weekday = np.arange(versions) % cycle
        return completeness[np.arange(versions), own_weekday]

    def _share_new(self, half_life: float, outlier_sds: float) -> np.ndarray:
        """The expected share of a count that is new in a version, with shape ``(versions, weekdays, ages)``.

        The first axis is the last version that the estimate uses. The second is the weekday of the version
        that it predicts, and has length 1 unless versions are daily. Revisions that are over ``outlier_sds``
        from the usual are down-weighted.
        """
        versions, ages = self.known.shape
        cycle = self._cycle
        after = np.nan_to_num(self._after)
        usual_change = after * self._usual.median
        relative_sd = 0.02 + self._usual.median_absolute_deviation
        change_sd = np.sqrt(1 + np.abs(usual_change) + (after * relative_sd) ** 2)
        z_scores = np.abs(np.nan_to_num(self._change) - usual_change) / change_sd
        weights = self._weights / np.maximum(z_scores / outlier_sds, 1) ** 2

        is_weekday = (np.arange(versions)[:, None] % cycle == np.arange(cycle))[..., None]
        added = self._discounted_sums(is_weekday * (weights * self._change)[:, None], half_life)
        total = self._discounted_sums(is_weekday * (weights * after)[:, None], half_life)
        overall = added.sum(axis=1, keepdims=True) / (total.sum(axis=1, keepdims=True) + _TINY)
        if cycle == 1:
            return overall

        # Shrink each weekday's own share towards the overall one times its age group's weekday effect.
        group = np.digitize(np.arange(ages), _AGE_GROUPS)
        same_group = group[:, None] == group
        observed = added @ same_group
        expected = (overall * total) @ same_group
        weekday_effect = (observed.clip(0) + 0.5) / (expected.clip(0) + 0.5)
        prior_share = overall * weekday_effect
        average_total = total.mean(axis=1, keepdims=True)
        prior_weight = _SHRINKAGE_CASES / (np.abs(overall) + 0.02) + _SHRINKAGE_SHARE * average_total
        return (added + prior_weight * prior_share) / (total + prior_weight)

    def _final_counts(self, completeness: np.ndarray) -> np.ndarray:
        """The final counts, for several ladders' ``completeness`` stacked as ``(ladders * versions, ages)``.

        Dividing a count by a low completeness would magnify its noise. So the cases still to come are those
        of a Poisson rate with a gamma prior, whose mean comes from the final counts of the dates before.
        """
        week = self.week
        known = np.resize(self.known.clip(0), completeness.shape).astype(float)  # repeated for each ladder
        ages = known.shape[1]
        final = np.pad(known, ((0, 0), (0, 4 * week + 1)), constant_values=np.nan)
        for age in reversed(range(ages)):
            # The prior mean is the last week's total, times this weekday's recent ratio to such a total.
            earlier = final[:, age + 1 : age + 1 + 4 * week].reshape(-1, 4, week)  # (rows, weeks ago, days)
            weekly_totals = np.nansum(earlier, axis=2)
            same_weekday = earlier[:, :3, -1]
            totals_before = weekly_totals[:, 1:]  # of the week before each of `same_weekday`
            weekday_cases = np.nansum(same_weekday * (totals_before > 0), axis=1)
            ratio = (weekday_cases + 10 / week) / (totals_before.sum(axis=1) + 10)
            has_prior = ~np.isnan(same_weekday[:, 0])
            prior_mean = np.where(has_prior, weekly_totals[:, 0] * ratio + 0.1, np.inf)

            count = known[:, age]
            share = completeness[:, age]
            posterior_shape = count + _PRIOR_SHAPE * np.isfinite(prior_mean)
            posterior_rate = (share + _PRIOR_SHAPE / prior_mean).clip(0.01)
            still_to_come = (1 - share) * (posterior_shape / posterior_rate)
            final[:, age] = np.where(still_to_come > 0, count + still_to_come, count / share.clip(1))
        return final[:, :ages]

    # Their uncertainty.

    @cached_property
    def _unsettled(self) -> np.ndarray:
        """The share of each count that is still to be added or withdrawn."""
        revised = self._discounted_sums(self._weights * np.abs(self._change), _ERROR_HALF_LIFE)[-1]
        total = self._discounted_sums(self._weights * self._larger, _ERROR_HALF_LIFE)[-1]
        unchanged = 1 - revised / (total + _TINY)  # by age, in one version
        settled = np.ones(len(unchanged))  # by age, through all later versions
        for age in reversed(range(len(settled) - self.step)):
            settled[age] = unchanged[age + self.step] * settled[age + self.step]
        return np.maximum(1 - settled, np.abs(1 - self._nowcasts.completeness)).clip(max=1)

    @cached_property
    def _prior_sd(self) -> np.ndarray:
        """The prior SD of each nowcast's log error: Poisson noise, and an error in the completeness."""
        unsettled = self._unsettled + _SETTLED / 5
        relative_sd = _PRIOR_ERROR * unsettled
        if self._cycle == 1:
            # A few versions make the whole revision, so their variation does not average out.
            departures = np.abs(self._change / np.maximum(self._larger, 1) - self._usual.median)
            squares = np.nansum(self._weights * departures**2 * self._before, axis=0)
            variances = squares / (np.nansum(self._weights * self._before, axis=0) + _TINY)
            ages = np.arange(len(variances))
            is_later_age = (ages > ages[:, None]) & ((ages - ages[:, None]) % self.step == 0)
            least_sd = _LEAST_NEWEST_ERROR / (1 + ages / self.step)
            relative_sd = np.maximum(relative_sd, np.sqrt(is_later_age @ variances + least_sd**2))
        return np.sqrt(unsettled / (self._nowcasts.final + 1) + relative_sd**2)

    @cached_property
    def _past_errors(self) -> np.ndarray:
        """Each version's log errors at the ages of `dates`, in prior SDs, with shape ``(versions, dates)``.

        An error is scaled up for the part of the revision that has yet to be seen. It is NaN if less than 30%
        has been seen, or if its nowcast had less than a week of revisions to learn from.
        """
        final = self._nowcasts.final
        unsettled = self._unsettled + _TINY
        seen = 1 - self._latest(unsettled) / unsettled
        log_errors = np.log((self._latest(final) + 1) / (final + 1))
        errors = log_errors / self._prior_sd / np.sqrt(seen.clip(0.01))
        revisions_so_far = np.cumsum((~np.isnan(self._change)).any(axis=1))
        is_usable = (seen > 0.3) & (revisions_so_far >= self._cycle)[:, None]
        return np.where(is_usable, errors.clip(-8, 8), np.nan)[:, self.ages]


def age_offset(revisions: Revisions, other: Revisions) -> int | None:
    """How much older a date is in ``revisions`` than in ``other``; None if the two cannot be added.

    They can be added if they are published at the same frequency and count the same days or periods.
    """
    if (revisions.step, revisions.week) != (other.step, other.week):
        return None
    ages = pd.Series(revisions.ages, revisions.dates)
    offsets = (ages - pd.Series(other.ages, other.dates)).dropna()
    return int(offsets.iloc[0]) if offsets.nunique() == 1 else None


def add_revisions(parts: Sequence[Revisions]) -> Revisions:
    """The revisions of the sum of some regions, each of which has an `age_offset` from the first.

    The regions' last versions are added, then those before, and so on for as long as all have one. So a
    region that was last published three days before the others is three days behind in every version of the
    sum, and the sum's past revisions show how its present counts will grow.
    """
    offsets = np.array([age_offset(part, parts[0]) for part in parts])
    offsets -= offsets.min()
    versions = min(len(part.known) for part in parts)
    tables = [part.known[-versions:, offset:] for part, offset in zip(parts, offsets, strict=True)]
    widest = max(table.shape[1] for table in tables)
    stacked = np.full((len(parts), versions, widest), np.nan, np.float32)  # (regions, versions, ages)
    for layer, table in zip(stacked, tables, strict=True):
        layer[:, : table.shape[1]] = table
    given = ~np.isnan(stacked)
    all_published = np.asarray(given.any(axis=2).all(axis=0))
    all_published[-1] = True
    known = np.where(given.any(axis=0) & all_published[:, None], np.nansum(stacked, axis=0), np.nan)

    ages = pd.concat(
        pd.Series(part.ages - offset, part.dates) for part, offset in zip(parts, offsets, strict=True)
    )
    ages = ages[ages >= 0].groupby(level=0).first()
    as_of = max(part.as_of for part in parts)
    return Revisions(known, parts[0].step, parts[0].week, ages.index, ages.to_numpy(), as_of)
