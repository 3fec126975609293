"""How a region's counts were revised, and what that says of their final values. See docs/nowcasts.md.

The method is a chain ladder: each count grows as those of its age, and weekday, have of late. Its doubt is
that of the nowcasts that the same method would have made before.

Arrays have a row a version, oldest first, and a column an age.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

_HALF_LIVES = (2, 5, 15)  # in weeks; the ladder is climbed with each, and their past errors weigh them
_OUTLYING = 3.0  # deviations beyond which a revision counts less
_ERROR_LIFE = 10  # weeks
_POOLING = 0.3, 0.1  # the weight of all weekdays in one's own revisions: in added cases, and as a share
_AGE_GROUPS = (2, 4, 8, 15)  # the first ages of those that share a pattern of weekdays
_STEADINESS = 15.0  # the gamma shape of a count about what the dates before it suggest
_USUAL_ERROR = 0.15  # of what is still to be revised, beyond Poisson noise
_SURPRISE = 0.1  # the same of a week's newest count, however little such counts have been revised
_SETTLED = 0.005  # the share still to be revised, below which a count is final
_NOTABLE = 0.03  # the same, from which it is flagged
_TINY = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Revisions:
    """A region's recent counts as they were known in each of the source's recent versions.

    Ages are in days if ``week`` is 7, and otherwise in the source's own periods.
    """

    known: np.ndarray  # NaN where there is no such date, or no such version
    step: int  # the ages from one version to the next
    week: int  # the ages in a week, or 1
    dates: pd.DatetimeIndex  # those of the last version, in order
    ages: np.ndarray  # theirs
    as_of: pd.Timestamp  # when that was published

    @property
    def counts(self) -> np.ndarray:
        """The count of each of `dates`, as it is known."""
        return self.known[-1, self.ages].astype(float)

    @property
    def completeness(self) -> np.ndarray:
        """The share of each one's final count that is expected to be known; above 1 if counts fall."""
        return self._nowcasts[1][-1, self.ages]

    @property
    def is_open(self) -> np.ndarray:
        """Whether each may yet be revised."""
        return self._unsettled[-1, self.ages] > _SETTLED

    @property
    def expected(self) -> np.ndarray:
        """The likeliest final count of each."""
        return np.where(self.is_open, self._nowcasts[0][-1, self.ages].round(), self.counts)

    @property
    def first_notable(self) -> pd.Timestamp | None:
        """The first date that is so far from final as to matter."""
        return next(iter(self.dates[self._unsettled[-1, self.ages] > _NOTABLE]), None)

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the nowcast."""
        found, paired = [], ~np.isnan(self._change)
        if (pairs := int(paired.any(axis=1).sum())) < 3 * self._cycle:
            found.append(
                f"The counts have been seen revised only {pairs} time{'s' * (pairs != 1)}, which says little "
                "of how they will be. The nowcast may be far off."
            )
        oldest = np.flatnonzero(paired.any(axis=0))[-max(self.week, self.step) :]
        change, before = (np.nansum(part[:, oldest]) for part in (self._change, self._before))
        if len(oldest) * change > 0.02 * before and change > 10:
            found.append(
                "Counts still grow at the longest delays that the data show, so later reports will add more "
                "than the nowcast expects. Give a file that begins earlier."
            )
        return found

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Final counts by (draw, date). They err together, as the earlier nowcasts did."""
        errors, weights = self._errors
        weights = weights[:, None] * ~np.isnan(errors)
        # The prior counts as a week of versions. Half of its error is shared by all dates.
        shared, own = rng.standard_normal((count, 1)), rng.standard_normal((count, len(self.ages)))
        normal = rng.standard_normal((count, len(errors))) @ (np.nan_to_num(errors) * np.sqrt(weights))
        normal += np.sqrt(self._cycle / 2) * (shared + own)
        normal /= np.sqrt(weights.sum(axis=0) + self._cycle)
        freedom = 4 + weights.max(axis=1).sum() / self._cycle
        logs = normal / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom) * self._scale[-1, self.ages]
        final = (self._nowcasts[0][-1, self.ages] + 1) * np.exp(logs.clip(-3, 3)) - 1
        least = 0.0 if (self._change < 0).any() else self.counts
        return np.where(self.is_open, np.maximum(final.round(), least), self.counts)

    @property
    def _cycle(self) -> int:
        """The versions in a week, if its days can differ."""
        return self.week if self.step == 1 else 1

    @cached_property
    def _before(self) -> np.ndarray:
        """Each count in the version before, where both have it."""
        before = np.full(self.known.shape, np.nan)
        before[1:, self.step :] = self.known[:-1, : -self.step]
        return np.where(np.isnan(self.known), np.nan, before.clip(0))

    @cached_property
    def _change(self) -> np.ndarray:
        return self.known.clip(0) - self._before

    @cached_property
    def _weights(self) -> np.ndarray:
        """Large counts say more than small ones, but not in proportion."""
        return np.nan_to_num(1 / np.sqrt(self._before + self._change.clip(0) + 5))

    @cached_property
    def _usual(self) -> tuple[np.ndarray, np.ndarray]:
        """By age, the median share of a count that is new, and the median distance from that."""
        shares = pd.DataFrame(self._change / np.maximum(self._before + self._change, 1))
        return np.nan_to_num(shares.median()), np.nan_to_num((shares - shares.median()).abs().median())

    def _fading(self, values: np.ndarray, weeks: float) -> np.ndarray:
        """Each version's sum of the ``values`` up to it, with a half-life of ``weeks``."""
        from scipy.signal import lfilter  # slow, and most series have no versions

        return lfilter([1], [1, -(0.5 ** (1 / (weeks * self._cycle)))], np.nan_to_num(values), axis=0)

    def _ladder(self, weeks: float, outlying: float) -> np.ndarray:
        """The share of each count that is known, judged by the versions up to its own."""
        (versions, ages), cycle = self.known.shape, self._cycle
        after, change, weights = np.nan_to_num(self._before + self._change), self._change, self._weights
        usual = after * self._usual[0]
        spread = np.sqrt(1 + np.abs(usual) + (after * (0.02 + self._usual[1])) ** 2)
        weights = weights / np.maximum(np.abs(np.nan_to_num(change) - usual) / spread / outlying, 1) ** 2

        # By (version, weekday of a later version, age): the share of a count that is new in that one.
        weekday = (np.arange(versions)[:, None] % cycle == np.arange(cycle))[..., None]
        added, total = (self._fading(weekday * (weights * x)[:, None], weeks) for x in (change, after))
        new = added.sum(axis=1, keepdims=True) / (total.sum(axis=1, keepdims=True) + _TINY)
        if cycle > 1:
            group = np.digitize(np.arange(ages), _AGE_GROUPS)
            seen, even = (x @ (group[:, None] == group) for x in (added, new * total))
            pooled = new * ((seen.clip(0) + 0.5) / (even.clip(0) + 0.5))
            doubt = _POOLING[0] / (np.abs(new) + 0.02) + _POOLING[1] * total.mean(axis=1, keepdims=True)
            new = (added + doubt * pooled) / (total + doubt)
        kept, share = 1 - new.clip(-1, 1), np.ones((versions, cycle, ages))
        tomorrow = (np.arange(cycle) + 1) % cycle
        for age in range(ages - self.step - 1, -1, -1):
            share[..., age] = (kept[..., age + self.step] * share[..., age + self.step])[:, tomorrow]
        return share[np.arange(versions), np.arange(versions) % cycle]

    def _final(self, share: np.ndarray) -> np.ndarray:
        """The final counts. Where little is known, the dates before say how much is still to come."""
        week, known = self.week, np.resize(self.known.clip(0), share.shape).astype(float)
        final = np.pad(known, ((0, 0), (0, 4 * week + 1)), constant_values=np.nan)
        for age in range(known.shape[1] - 1, -1, -1):
            # The last week's total, times the share of such a total that this weekday has lately had.
            earlier = final[:, age + 1 : age + 1 + 4 * week].reshape(-1, 4, week)
            totals, alike = np.nansum(earlier, axis=2), earlier[:, :3, -1]
            usable = totals[:, 1:] > 0
            ratio = (np.nansum(alike * usable, axis=1) + 10 / week) / (totals[:, 1:].sum(axis=1) + 10)
            prior = np.where(np.isnan(earlier[:, 0, -1]), np.inf, totals[:, 0] * ratio + 0.1)
            level = (known[:, age] + _STEADINESS * np.isfinite(prior)) / (
                share[:, age] + _STEADINESS / prior
            ).clip(0.01)
            late = (1 - share[:, age]) * level
            final[:, age] = np.where(late > 0, known[:, age] + late, known[:, age] / share[:, age].clip(1))
        return final[:, : known.shape[1]]

    def _latest(self, values: np.ndarray) -> np.ndarray:
        """For each version and age, the last of ``values`` for the same date."""
        version, age = np.indices(values.shape)
        later = np.minimum(len(values) - 1 - version, (values.shape[1] - 1 - age) // self.step)
        return values[version + later, age + later * self.step]

    @cached_property
    def _nowcasts(self) -> tuple[np.ndarray, np.ndarray]:
        """The final counts as each version would have had them, and the shares known."""
        ladders = [self._ladder(weeks, _OUTLYING) for weeks in _HALF_LIVES]
        if self._cycle > 1:
            # Among daily versions a large revision may be the rule, as where reports come in batches.
            ladders += [self._ladder(weeks, np.inf) for weeks in _HALF_LIVES]
            # They also show a change in the delays soon enough to follow it, or to carry it on.
            for outlying, slow in ((_OUTLYING, ladders[1]), (np.inf, ladders[-2])):
                quick = self._ladder(1, outlying)
                ladders += [quick, quick * (quick.clip(0.01) / slow.clip(0.01)).clip(0.5, 2)]
        shares = np.array(ladders)
        finals = self._final(np.concatenate(shares)).reshape(shares.shape)
        best = self._latest(finals.mean(axis=0))
        misses = np.nansum(np.abs(finals - best) / np.sqrt(best + 5), axis=2)
        misses = self._fading(misses.T, _ERROR_LIFE)[-1] + _TINY
        merit = (misses.min() / misses) ** 20
        return np.average(finals, 0, merit), np.average(shares, 0, merit)

    @cached_property
    def _unsettled(self) -> np.ndarray:
        """The share of each count that is still to be added or withdrawn."""
        sizes = np.abs(self._change), self._before + self._change.clip(0)
        moved, total = (self._fading(self._weights * x, _ERROR_LIFE)[-1] for x in sizes)
        stays, later = 1 - moved / (total + _TINY), np.ones(self.known.shape[1])
        for age in range(len(later) - self.step - 1, -1, -1):
            later[age] = stays[age + self.step] * later[age + self.step]
        return np.maximum(1 - later, np.abs(1 - self._nowcasts[1])).clip(max=1)

    @cached_property
    def _scale(self) -> np.ndarray:
        """The deviation of each nowcast's log error, under the prior."""
        unsettled = self._unsettled + _SETTLED / 5
        relative = _USUAL_ERROR * unsettled
        # A few versions make the whole revision, so its erratic part does not average out.
        if self._cycle == 1:
            off = np.abs(self._change / np.maximum(self._before + self._change.clip(0), 1) - self._usual[0])
            erratic = np.nansum(self._weights * off**2 * self._before, axis=0) / (
                np.nansum(self._weights * self._before, axis=0) + _TINY
            )
            ages = np.arange(len(erratic))
            later = (ages > ages[:, None]) & ((ages - ages[:, None]) % self.step == 0)
            relative = np.maximum(
                relative, np.sqrt(later @ erratic + (_SURPRISE / (1 + ages / self.step)) ** 2)
            )
        return np.sqrt(unsettled / (self._nowcasts[0] + 1) + relative**2)

    @cached_property
    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """By (version, date), the error of its nowcast at that date's age, over `_scale`; and its weight."""
        final, unsettled = self._nowcasts[0], self._unsettled + _TINY
        revealed = 1 - self._latest(unsettled) / unsettled
        errors = np.log((self._latest(final) + 1) / (final + 1)) / self._scale / np.sqrt(revealed.clip(0.01))
        revised = np.cumsum((~np.isnan(self._change)).any(axis=1)) >= self._cycle
        errors = np.where((revealed > 0.3) & revised[:, None], errors.clip(-8, 8), np.nan)
        return errors[:, self.ages], 0.5 ** (np.arange(len(final))[::-1] / (_ERROR_LIFE * self._cycle))


def age_offset(revisions: Revisions, other: Revisions) -> int | None:
    """How much older a date is in ``revisions`` than in ``other``; None if the two cannot be added.

    They can be added if they are published at the same pace and count the same days or periods.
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
    stacked = np.full((len(parts), versions, max(table.shape[1] for table in tables)), np.nan, np.float32)
    for layer, table in zip(stacked, tables, strict=True):
        layer[:, : table.shape[1]] = table
    given = ~np.isnan(stacked)  # (region, version, age)
    all_published = np.asarray(given.any(axis=2).all(axis=0))
    all_published[-1] = True
    known = np.where(given.any(axis=0) & all_published[:, None], np.nansum(stacked, axis=0), np.nan)

    ages = pd.concat(pd.Series(p.ages - offset, p.dates) for p, offset in zip(parts, offsets, strict=True))
    ages = ages[ages >= 0].groupby(level=0).first()
    as_of = max(part.as_of for part in parts)
    return Revisions(known, parts[0].step, parts[0].week, ages.index, ages.to_numpy(), as_of)
