"""The base classes of results: `Fit` for every model, and `SampledFit` for those fitted by MCMC.

A fit's whole state is two dicts, ``arrays`` and ``facts``, so that saving it needs no code of its own. A
subclass declares each entry as a `Saved` property, and computes its tables from those.
"""

import inspect
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, as_day
from smilesnb.core._distributions import generation_weights, log_negative_binomial, negative_binomial
from smilesnb.core._intervals import Intervals, sir_intervals
from smilesnb.core._model import Model
from smilesnb.core._silence import silent_days
from smilesnb.core._storage import write_fit
from smilesnb.series._series import CaseSeries
from smilesnb.summaries import _estimates
from smilesnb.summaries._arviz import inference_data
from smilesnb.summaries._contradictions import contradictions
from smilesnb.summaries._diagnostics import chain_agreement, convergence_faults, diagnostics_table
from smilesnb.summaries._estimates import segment_by_day
from smilesnb.summaries._explosive import burst_warnings, fast_growth_warnings
from smilesnb.summaries._silent_days import out_of_silence, silence_sentences, unassigned_days

_MANY_IMMUNE = 0.05  # the share of the population at which a note explains the effect of immunity
_LONGEST_GENERATION = 365  # days
_Value = TypeVar("_Value")


class Saved(Generic[_Value]):
    """A read-only property of a fit, whose value is saved under ``name``.

    With ``dimensions``, which name its axes, it is read from the fit's ``arrays``. Without them it is read
    from its ``facts``. ``default`` is returned if the fit has no such entry.
    """

    def __init__(self, name: str, doc: str, dimensions: tuple[str, ...] = (), default: Any = None) -> None:
        self.name = name
        self.__doc__ = doc
        self.dimensions = dimensions
        self.default = default

    def __get__(self, fit: Any, owner: type) -> _Value:
        if fit is None:  # read from the class, not from a fit
            return cast(_Value, self)
        return (fit.arrays if self.dimensions else fit.facts).get(self.name, self.default)


SavedArray = Saved[np.ndarray]
DRAWS: tuple[str, ...] = ("chain", "draw")  # the first two dimensions of an array of posterior draws


@dataclass(eq=False, repr=False)
class Fit(Displayed):
    """A model fitted to a series.

    Attributes
    ----------
    model : Model
        A copy of the model, with the settings it had.
    series : CaseSeries
    seed : int
    arrays, facts : dict
        The fit's whole state, as it is saved: numbers and JSON values. Read it through the properties.
    """

    model: Model
    series: CaseSeries
    seed: int
    arrays: dict[str, np.ndarray]
    facts: dict[str, Any]

    run_notes = Saved[Sequence[str]]("notes", "The notes that were made while fitting.", default=())
    run_warnings = Saved[Sequence[str]]("warnings", "The warnings that were made while fitting.", default=())
    _used_covariates = Saved[Sequence[str]]("covariates", "The covariates that were used.", default=())
    by_infection_date: ClassVar[bool] = False
    """Whether the model dates R by infection. If not, or if it has no delay, its dates are those of report.

    Such a fit also has ``intervals``, ``infections``, ``growth``, ``turning_points`` and ``glitches``
    (its reporting anomalies).
    """
    r_can_drift: ClassVar[bool] = False
    """Whether the model lets R change gradually. If not, R is constant between change points."""
    _SETS_BACKLOGS_ASIDE: ClassVar[bool] = False  # whether the model itself allows for flagged backlogs

    @property
    def change_points(self) -> pd.DataFrame:
        """A row per change point. Its ``date`` is the first day of the new segment."""
        raise NotImplementedError

    @property
    def segments(self) -> pd.DataFrame:
        """A row per segment: ``start``, ``end``, then the model's parameters."""
        raise NotImplementedError

    @property
    def fitted_quantity(self) -> str:
        """What the table ``fitted`` holds, if the fit has one, as the label of an axis."""
        return f"New {self.series.outcome}"

    @property
    def notes(self) -> list[str]:
        """What was assumed about the data and in the fit, in plain words."""
        return [
            *self.series.notes_for(self._reconstruction_gamma),
            *self._outcome_notes(),
            *self._silence_notes(),
            *self._import_notes(),
            *self._covariate_notes(),
            *self._date_precision_notes(),
            *self.run_notes,
            *self._immunity_notes(),
        ]

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust this fit, in plain words."""
        return [
            *self._contradiction_warnings,
            *self._explosive_growth_warnings,
            *self.run_warnings,
            *self._backlog_warnings(),
            *self.series.warnings,
        ]

    @property
    def estimates_r0(self) -> bool:
        """Whether the fit's R is what transmission would be if nobody were immune."""
        return False

    @property
    def nobody_infectious(self) -> pd.Series:
        """Whether nobody is known to be infectious on each date. Such a date has no R and no trend."""
        return pd.Series(self._silent, self.series.dates, name="nobody_infectious", copy=True)

    @property
    def rests_on_prior(self) -> pd.Series:
        """Whether each date's estimates are not informed by the data.

        That is so when nobody is infectious, and on those days R is NaN. It is also so before the outbreak
        starts and after the last report, where R is given but should not be relied on.
        """
        return pd.Series(self._silent | self._lacks_reports, self.series.dates, name="rests_on_prior")

    @property
    def r_assumes(self) -> str:
        """The removal rate or the generation interval that sets the scale of R, in words; empty with no R."""
        days = self._generation_days
        return "" if days is None else f"γ = {1 / days:.3g} a day"

    @property
    def _generation_days(self) -> float | None:
        """The mean generation interval in days; None for a model that has no R."""
        return None

    @cached_property
    def _intervals(self) -> Intervals:
        """The model's generation interval and delay. By default they are those of the SIR model."""
        return sir_intervals(1 / self._generation_days if self._generation_days else self.series.gamma)

    @property
    def _has_delay(self) -> bool:
        """Whether the fit's dates are earlier than those of the reports, and so are dates of infection."""
        return self._intervals.delay_days > 0

    @property
    def _lacks_reports(self) -> np.ndarray:
        """Whether each day is beyond the reach of the reports that the model fits, with shape (days,)."""
        days = np.arange(len(self.series))
        return (days < self.series.onset) | (days >= self.series.reported_days)

    @cached_property
    def _silent(self) -> np.ndarray:
        """`nobody_infectious` as an array."""
        gamma = 1 / self._generation_days if self.estimates_r0 and self._generation_days else None
        return silent_days(self.series, self._intervals, gamma)

    def _without_silent_days(self, by_day: pd.DataFrame) -> pd.DataFrame:
        """Return a table that has a row a day, with NaN on the days when nobody is infectious."""
        return by_day.mask(np.broadcast_to(self._silent[:, None], by_day.shape))

    def _silent_segments(self, starts: np.ndarray) -> np.ndarray:
        """Return whether nobody is ever infectious in each of the segments that begin on ``starts``."""
        return np.logical_and.reduceat(self._left_out_of_segments, starts)

    @property
    def _left_out_of_segments(self) -> np.ndarray:
        """The days that do not count towards a segment's estimates, as a mask of shape (days,).

        They are the silent ones, except for those before the data's first case. The model puts no change
        point among those, so they have the estimates of the outbreak's first days.
        """
        before_first_case = ~np.logical_or.accumulate(~self._silent)
        if self.series.history.daily[: self.series.history.first].any() or self._silent.all():
            return self._silent
        return self._silent & ~before_first_case

    def _silence_notes(self) -> list[str]:
        """Return a note on the days when nobody is infectious, unless the fit's summary describes them."""
        return [] if hasattr(type(self), "summary") else silence_sentences(self._silent, self.series.dates)

    @cached_property
    def _contradiction_warnings(self) -> list[str]:
        """A warning if, for some weeks, cases rise while R is below 1, or fall while it is above."""
        if self._generation_days is None:
            return []
        return contradictions(self.series, self._effective_r(), self._generation_days)

    @cached_property
    def _explosive_growth_warnings(self) -> list[str]:
        """Warnings if the reports rise too suddenly to be transmission, or too fast for steps of a day."""
        r = getattr(self, "reproduction", None)
        if r is None:
            return []
        generation = self._intervals.generation
        timing = self.series.timing
        if self.estimates_r0 and timing is not None:
            # The SIR model's interval is most often one day, which could explain almost any burst.
            weights = generation_weights(timing.generation_mean, timing.generation_sd, _LONGEST_GENERATION)
            generation = np.r_[0.0, weights]
        continuous_r = self._intervals.continuous_r(r["mean"].to_numpy(), exponential=self.estimates_r0)
        return [
            *burst_warnings(self.series, r, generation),
            *fast_growth_warnings(r, continuous_r, self.estimates_r0),
        ]

    def _effective_r(self) -> np.ndarray:
        """Return the effective R and the ends of its interval by day of report, of shape ``(3, days)``."""
        series = self.series
        segments = self.segments
        segment = segment_by_day(series.dates.searchsorted(segments["start"]), len(series))
        r = np.array([segments[name] for name in ("r0", "r0_lower", "r0_upper")], dtype=float)[:, segment]
        if self.estimates_r0:
            r = r * (1 - series.cumulative.to_numpy() / (series.population or np.inf))
        return np.where(self._silent, np.nan, r)

    def _outcome_notes(self) -> list[str]:
        """Return a note on what a model that was made for cases assumes of another outcome."""
        outcome = self.series.outcome
        if outcome == "cases" or self.by_infection_date:
            return []
        name = type(self.model).__name__
        if self._generation_days is None:
            return [
                f"{name} describes the curve of {outcome} as it is, so its dates are later than the changes "
                f"in infections behind them. Renewal allows for the delay from infection to {outcome}."
            ]
        return [
            f"{name} treats each of the {outcome} as a newly infectious person, with no delay. So its dates "
            "are later than the changes in infections, and its numbers of infectious and susceptible people "
            f"leave out everyone else who was infected. Renewal allows for the delay to {outcome}."
        ]

    def _covariate_notes(self) -> list[str]:
        unused = [name for name in self.series.covariates if name not in self._used_covariates]
        if not unused:
            return []
        others = "" if "covariates" in self.model.settings else " Renewal and BayesSMILES do."
        return [f"{type(self.model).__name__} does not use these covariates: {', '.join(unused)}.{others}"]

    def _import_notes(self) -> list[str]:
        """Return a note on how the model treats imported cases, if there are any."""
        imported = self.series.imported.sum()
        if not imported:
            return []
        outcome = "cases" if self.series.outcome == "onsets" else self.series.outcome  # People are imported.
        if self._generation_days is None:
            return [f"This model does not tell the {imported:,.0f} imported {outcome} from the local ones."]
        return [f"The {imported:,.0f} imported {outcome} can cause others, and are not counted as caused."]

    def _date_precision_notes(self) -> list[str]:
        """Return a note if the reports are too far apart to date a change to the day."""
        usual = int(np.median(self.series.reports().spans))
        if usual < 3 or self.change_points.empty:
            return []
        return [f"A report usually covers {usual} days, so the data cannot date a change more finely."]

    def _immunity_notes(self) -> list[str]:
        """Return a note if so many people are immune that the threshold for growth is well above R = 1."""
        series = self.series
        share = series.cumulative.iloc[-1] / (series.population or np.inf)
        if not (self.estimates_r0 and _MANY_IMMUNE <= share < 1):
            return []
        counted = "cases" if series.outcome == "cases" else f"counted as {series.outcome}"
        return [
            f"This R leaves immunity out, as R0 does. By {series.dates[-1]:%Y-%m-%d}, {share:.0%} of people "
            f"have been {counted}, so {series.outcome} then grow only if R is above {1 / (1 - share):.2f}."
        ]

    def _backlog_warnings(self) -> list[str]:
        """Return a warning if the model has taken a flagged backlog for new infections."""
        flags = self.series.flags
        dates = [f"{date:%Y-%m-%d}" for date in flags["end"][flags["kind"] == "backlog"]]
        if not dates or self.series.history.repairs.backlogs or self._SETS_BACKLOGS_ASIDE:
            return []
        return [
            f"A likely backlog ({', '.join(dates)}) is fitted as new {self.series.outcome}, which can make "
            "or hide a change point. Compare with Renewal, or with a fit in which backlogs are spread "
            "(backlogs=True)."
        ]

    @property
    def _reconstruction_gamma(self) -> float | None:
        """The removal rate with which the model reconstructed the number infectious; None if it did not."""
        return None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file, which `load_fit` restores. A failed write changes nothing."""
        header = {
            "model": type(self.model).__name__,
            "settings": self.model.settings,
            "seed": self.seed,
            "facts": self.facts,
        }
        write_fit(path, header, self._variables(), self.series, self.change_points["date"])

    def _variables(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Return each array's dimension names and values, by its saved name."""
        declared = inspect.getmembers(type(self), lambda member: isinstance(member, Saved))
        dimensions = {saved.name: saved.dimensions for _, saved in declared}
        return {name: (dimensions[name], values) for name, values in self.arrays.items()}

    def _card(self) -> Card:
        dates = self.series.dates
        title = (
            f"{type(self.model).__name__}: {self.series.name}, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
        )
        segments_heading = f"Segments, with {self.r_assumes}" if self.r_assumes else "Segments"
        tables = {"Change points": self.change_points, segments_heading: self.segments}
        return Card(title, tables, self.notes, self.warnings)


class SampledFit(Fit):
    """The fit of a Bayesian model: BayesSMILES, JointSIR, Renewal or BayesSMEG."""

    starts = SavedArray("starts", "Whether a segment starts on each day, day 0 included.", (*DRAWS, "date"))
    log_posterior = SavedArray("log_posterior", "Each draw's log posterior, up to a constant.", DRAWS)
    acceptance = Saved[float]("acceptance", "The share of the sampler's proposals that it accepted.")
    fixed = Saved[bool]("fixed", "Whether the change points were fixed, not inferred.")
    _estimate = SavedArray("estimate", "The day indices of the estimated change points.", ("change_point",))

    @property
    def change_points(self) -> pd.DataFrame:
        """A row per change point: ``date``, its 95% interval ``lower`` to ``upper``, and ``probability``.

        Each draw's change points are assigned to the nearest estimate. ``probability`` is the share of
        draws that have one, and the interval is the central 95% of their dates, widened to whole
        reports where those cover several days.
        """
        return self._change_points.copy()

    def estimate(self, method: str = "ppm", interval: str = "posterior", level: float = 0.95) -> pd.DataFrame:
        """Return a table like `change_points`, with a choice of estimate and interval.

        Parameters
        ----------
        method : "ppm" or "map"
            The segmentation closest to the pairwise probability matrix, or the most probable one.
        interval : "posterior" or "correlation"
            The central interval of the dates, or the BayesSMILES paper's correlation test.
        level : float
            The interval's level.
        """
        if method not in ("ppm", "map"):
            raise DataError(f"method must be 'ppm' or 'map', not {method!r}.")
        if interval not in ("posterior", "correlation"):
            raise DataError(f"interval must be 'posterior' or 'correlation', not {interval!r}.")
        if not 0 < level < 1:
            raise DataError(f"level must be between 0 and 1, not {level!r}.")
        points = (
            _estimates.pairwise_estimate(self.segmentations) if method == "ppm" else self._most_probable()
        )
        return self._table(self._reportable(points), interval, level)

    @property
    def inclusion(self) -> pd.Series:
        """The probability that a segment starts on each date; 0 on the first."""
        probabilities = np.r_[0.0, self.segmentations[:, 1:].mean(axis=0)]
        return pd.Series(probabilities, self.series.dates, name="inclusion")

    @property
    def change_point_count(self) -> pd.DataFrame:
        """The ``posterior`` probability of each number of change points, and its ``prior`` where known."""
        counts = np.bincount(self.segmentations.sum(axis=1) - 1)
        table = pd.DataFrame({"posterior": counts / counts.sum()})
        prior = self._prior_count()
        if prior is not None:
            rows = max(len(table), int(np.searchsorted(np.cumsum(prior), 0.9999)) + 1)
            table = table.reindex(range(rows), fill_value=0.0)
            table.insert(0, "prior", pd.Series(prior).reindex(table.index, fill_value=0.0))
        return table.rename_axis("change_points")

    def date_distribution(self, date: DateLike) -> pd.Series:
        """Return the posterior of the date of the change point nearest ``date``, given that it exists."""
        points = self._points
        dates = self.series.dates
        if not len(points):
            raise DataError("This fit has no change point. See fit.inclusion for each day's probability.")
        nearest = np.abs(points - (as_day(date, "date") - dates[0]).days).argmin()
        _, days = self._assigned(points)[nearest]
        probabilities = np.zeros(len(dates))
        for day, count in zip(*np.unique(days, return_counts=True), strict=True):
            first, last = self._possible_days[:, day]
            probabilities[first : last + 1] += count / len(days) / (last - first + 1)
        return pd.Series(probabilities, dates, name="probability")[probabilities > 0]

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """``r_hat`` and ``ess``, as in ArviZ, for each traced quantity; NaN for one that never varies."""
        return diagnostics_table(self.traces)

    @property
    def chain_agreement(self) -> float:
        """The lowest correlation between two chains' inclusion probabilities."""
        return chain_agreement(self._chain_inclusion)

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.05, ESS is at least 100, and the chains agree on the dates."""
        return not self._faults

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust this fit, a failure to converge among them."""
        if self._silent.all() or self.converged:
            return super().warnings
        reasons = f"The chains have not converged: {'; '.join(self._faults)}."
        return [f"{reasons} Do not rely on these numbers; fit again with more draws.", *super().warnings]

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ's InferenceData, or as a DataTree with ArviZ 1.

        ``log_likelihood`` and ``posterior_predictive`` hold ``new_cases``: each report, given those before
        it. The first leaves out the outbreak's first report and any backlog, whatever the model, so that
        ``az.compare`` can compare different fits to one series.
        """
        scored_days, log_likelihood, replicas = self._predictive()
        posterior = {"change_point_count": self.traces["change_point_count"]}
        dims = {}
        for name, (dimensions, values) in self._variables().items():
            if dimensions[:2] == DRAWS and name not in ("starts", "log_posterior"):
                posterior[name] = values
                dims[name] = list(dimensions[2:])
        groups = {
            "posterior": posterior,
            "sample_stats": {"lp": self.log_posterior, "segment_start": self.starts},
            "log_likelihood": {"new_cases": log_likelihood},
            "posterior_predictive": {"new_cases": replicas},
            "observed_data": {"new_cases": self.series.new.to_numpy()},
        }
        dims |= {"segment_start": ["date"], "new_cases": ["date"]}
        dates = self.series.dates.to_numpy()
        return inference_data(groups, dims, {"date": dates}, scored={"date": dates[scored_days]})

    @property
    def segmentations(self) -> np.ndarray:
        """`starts` with the chains joined, of shape ``(draw, day)``."""
        return pooled(self.starts)

    @property
    def shortest_segment(self) -> int:
        """The fewest days that a segment could have."""
        return self.model.min_segment

    @property
    def traces(self) -> dict[str, np.ndarray]:
        """The (chain, draw) arrays that convergence is judged on, and that trace plots show."""
        return {
            "change_point_count": self.starts.sum(axis=2) - 1,
            "log_posterior": self.log_posterior,
        }

    def _report_distributions(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield, for each chain, the negative binomial mean and size of shape ``(draw, report)``.

        A model that has an R predicts local cases only.
        """
        raise NotImplementedError

    def _predictive(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the pointwise log likelihood and posterior predictive draws, for `to_arviz`.

        The results are the last day of each report that is scored, those reports' log likelihoods of shape
        ``(chain, draw, report)``, and replicated new cases of shape ``(chain, draw, day)``.
        """
        series = self.series
        new = series.new.to_numpy()
        reports = series.reports(local=self._generation_days is not None)
        predicted = (reports.first > series.onset) & ~np.isnan(new[reports.last])
        days = reports.last[predicted]
        counts = reports.counts[predicted]
        scored = ~series.history.backlog[series.history.first + days]
        log_likelihood = np.empty((*self.log_posterior.shape, scored.sum()))
        # Cases that the model does not predict, such as imported ones, keep their observed values.
        replicas = np.tile(new, (*self.log_posterior.shape, 1))
        rng = np.random.default_rng([self.seed, 4])
        for chain, (all_means, all_sizes) in enumerate(self._report_distributions()):
            mean = all_means[:, predicted]
            size = all_sizes[:, predicted]
            log_likelihood[chain] = log_negative_binomial(counts, mean, size)[:, scored]
            replicas[chain][:, days] += negative_binomial(mean, size, rng) - counts
        return days[scored], log_likelihood, replicas

    def _most_probable(self) -> np.ndarray:
        """Return the change points, as day indices, of the draw with the highest posterior density."""
        return np.flatnonzero(self.segmentations[self.log_posterior.argmax()])[1:]

    def _assigned(self, points: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """Return, for each of ``points``, the share of draws that have it, and its days in those draws."""
        return _estimates.nearest_dates(self.segmentations & ~unassigned_days(points, self._silent), points)

    def _prior_count(self) -> np.ndarray | None:
        """Return the prior probabilities of 0, 1, 2, ... change points; None if they are not known."""
        return None

    def _reportable(self, points: np.ndarray) -> np.ndarray:
        """Return the day indices ``points`` without any that only the prior supports."""
        return points if self.fixed else out_of_silence(points, self._silent)

    def _variables(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        return super()._variables() | {"estimate": (("change_point",), self._points)}

    @cached_property
    def _points(self) -> np.ndarray:
        """The day indices of `change_points`."""
        return self._reportable(self._estimate)

    @property
    def _segment_starts(self) -> np.ndarray:
        """The index of each estimated segment's first day, 0 first."""
        return np.r_[0, self._points]

    @cached_property
    def _possible_days(self) -> np.ndarray:
        """For a change point drawn on each day, the earliest and latest true days, of shape ``(2, days)``.

        The data cannot distinguish the days of one report. A change on a report's first day may also have
        happened in the later half of the report before.
        """
        earliest = np.arange(len(self.series))
        latest = np.arange(len(self.series))
        if not self.fixed:
            reports = self.series.reports()
            reported = slice(reports.last[-1] + 1)
            earliest[reported] = np.repeat(reports.first, reports.spans)
            latest[reported] = np.repeat(reports.last, reports.spans)
            earliest[reports.first[1:]] -= reports.spans[:-1] // 2
        return np.array([earliest, latest]).clip(1)

    @cached_property
    def _chain_inclusion(self) -> np.ndarray:
        """Each chain's probability of a change point on each day but the first."""
        return self.starts[:, :, 1:].mean(axis=1)

    @cached_property
    def _faults(self) -> list[str]:
        """A clause for each convergence check that fails."""
        return convergence_faults(self.diagnostics, self._chain_inclusion, len(self.segmentations))

    @cached_property
    def _change_points(self) -> pd.DataFrame:
        return self._table(self._points, "posterior", 0.95)

    def _table(self, points: np.ndarray, interval: str, level: float) -> pd.DataFrame:
        """Return the table of `change_points` for the day indices ``points``."""
        assigned = self._assigned(points)
        ends = [
            _estimates.posterior_interval(days, point, level)
            if interval == "posterior"
            else _estimates.correlation_interval(self.segmentations, point, level)
            for point, (_, days) in zip(points, assigned, strict=True)
        ]
        lower, upper = np.array(ends, dtype=int).reshape(-1, 2).T
        earliest, latest = self._possible_days
        dates = self.series.dates
        return pd.DataFrame(
            {
                "date": dates[points],
                "lower": dates[earliest[lower]],
                "upper": dates[latest[upper]],
                "probability": np.array([share for share, _ in assigned]),
            }
        )


def pooled(draws: np.ndarray) -> np.ndarray:
    """Join the chains of a ``(chain, draw, ...)`` array, giving a ``(draw, ...)`` array."""
    return draws.reshape(-1, *draws.shape[2:])
