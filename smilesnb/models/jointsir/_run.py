"""A JointSIR fit in progress: it sets up the chains, advances them, and turns their draws into a result."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from smilesnb.core._chains import Run
from smilesnb.core._model import Model
from smilesnb.models.jointsir._data import nowcast_draws, read_reports, sampler_data, transmission_for
from smilesnb.models.jointsir._laplace import new_table
from smilesnb.models.jointsir._priors import read_priors
from smilesnb.models.jointsir._result import JointFit
from smilesnb.models.jointsir._sampler import Record, advance
from smilesnb.models.jointsir._segment_move import new_block_arrays
from smilesnb.models.jointsir._sentences import MIN_DIRECTION_PROBABILITY
from smilesnb.models.jointsir._state import SHARED, initial_state, new_proposal
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import pairwise_estimate, segment_means

_WARMUP = 75  # the iterations that each chain discards

# With little data, an iteration updates the noise parameters several times.
_FEW_CASES = 150  # a day, at the lower quartile
_FEW_REPORTS = 30
_ROUNDS_WITH_LITTLE_DATA = 4

# A change point is reported if a rise in R, or a fall, is at least this probable. The prior alone expects a
# change in a few months of data, so "more likely than not" would be too low a bar.
_ROUNDING_ERROR = 1e-9  # a smaller change in log R counts as none


class JointRun(Run):
    """The state of each chain, and the draws so far.

    ``fixed_starts`` holds the first day of each segment, or is None if the change points are inferred.
    """

    most_cells = 200_000_000  # chains x iterations x days, at five to nine bytes each

    def __init__(self, model: Model, series: CaseSeries, seed: int, fixed_starts: np.ndarray | None) -> None:
        super().__init__(series, seed, model.chains, _WARMUP, model.draws)
        self.model = model
        self.fixed = fixed_starts is not None
        self.transmission = transmission_for(model, series)
        self.reports = read_reports(self.transmission, model.starting_pool)
        superspreading = model.superspreading is not None or model.dispersion is None
        self.data = sampler_data(self.transmission, self.reports, superspreading)
        self.nowcasts = nowcast_draws(self.transmission, self.reports, self.data)
        self.priors = read_priors(model, self.transmission, self.reports, self.data, self.fixed)
        self.rounds = self._noise_rounds()

        days = len(series)
        self.imported = np.zeros(days)  # each report's imported cases, on its middle day
        self.imported[self.reports.middle] = series.reports().counts - self.reports.counts

        starts = np.isin(np.arange(days), 0 if fixed_starts is None else fixed_starts)
        self.states = [initial_state(self.data, self.priors, starts.copy(), rng) for rng in self.rngs]
        self.proposal = new_proposal(self.data)
        self.table = new_table(days)
        self.block = new_block_arrays(days)

        shape = (model.chains, self.total)
        cohorts = days if self.data.cohorts.any() else 0
        self.draws = Record(  # Each array has a leading axis for the chain.
            starts=self.starts,
            r=np.zeros((*shape, days), dtype=np.float32),
            infectiousness=np.ones((*shape, cohorts), dtype=np.float32),
            shared=np.zeros(shape, SHARED),
            log_weekday=np.zeros((*shape, 7)),
            log_posterior=self.traces["log_posterior"],
            accepted=self.accepted,
        )
        self.traces["last_r0"] = np.zeros(shape)
        if model.dispersion is None:
            self.traces["dispersion"] = np.zeros(shape)

    def _noise_rounds(self) -> int:
        """Return how many times an iteration updates k, φ and the cohorts' infectiousness.

        With few cases a day, or few reports, these are the slowest parameters to mix.
        """
        lower_quartile = np.nanquantile(self.series.daily.to_numpy()[self.series.onset :], 0.25)
        few_cases = self.data.cohorts.any() and lower_quartile < _FEW_CASES
        few_reports = self.reports.scored.sum() < _FEW_REPORTS
        return _ROUNDS_WITH_LITTLE_DATA if few_cases or few_reports else 1

    def step(self, chain: int, first: int, stop: int) -> None:
        record = Record(*(array[chain] for array in self.draws))
        advance(
            self.data,
            self.nowcasts,
            self.priors,
            self.states[chain],
            self.proposal,
            self.table,
            self.block,
            record,
            first,
            stop,
            self.warmup,
            self.rounds,
            self.rngs[chain],
        )
        self.traces["last_r0"][chain, first:stop] = record.r[first:stop, -1]
        if "dispersion" in self.traces:
            self.traces["dispersion"][chain, first:stop] = np.exp(record.shared["log_dispersion"][first:stop])

    def curve(self, chain: int) -> np.ndarray:
        state = self.states[chain]
        report_means = state.r * state.offsets + self.imported
        daily_means = report_means / np.maximum(self.data.spans, 1)
        middle = self.data.middle
        return np.where(middle >= 0, daily_means[middle], np.nan)

    def fit(self, kept: slice) -> JointFit:
        starts = self.starts[:, kept].copy()
        r = self.draws.r[:, kept].copy()
        segmentations = starts.reshape(-1, len(self.series))
        if self.fixed:
            unfiltered = estimate = np.flatnonzero(segmentations[0])[1:]
        else:
            unfiltered = pairwise_estimate(segmentations)
            estimate = filter_change_points(unfiltered, r.reshape(segmentations.shape))

        shared = self.draws.shared[:, kept]
        arrays = {
            "starts": starts,
            "log_posterior": self.traces["log_posterior"][:, kept].copy(),
            "estimate": estimate,
            "r0": r,
            "dispersion": np.exp(shared["log_dispersion"]),
            "weekday_factor": 7 * softmax(self.draws.log_weekday[:, kept], axis=-1),
            "starting_pool": np.exp(shared["log_earlier"]) * self.transmission.generation_time,
        }
        if self.draws.infectiousness.size:
            arrays["infectiousness"] = self.draws.infectiousness[:, kept].copy()
        if self.draws.infectiousness.size or self.model.superspreading is not None:
            arrays["superspreading"] = np.exp(-2 * shared["log_infectiousness_sd"])

        notes = [
            *self._transmission_notes(arrays["starting_pool"]),
            *self._report_notes(),
            *self._change_point_notes(dropped=np.setdiff1d(unfiltered, estimate)),
        ]
        facts = {"fixed": self.fixed, "shortest": self.priors.shortest, "notes": notes}
        return JointFit(self.model, self.series, self.seed, arrays, facts)

    def _transmission_notes(self, initial_infectious: np.ndarray) -> list[str]:
        """Say what R means in this fit, and summarise the draws of the initial number infectious."""
        model = self.model
        notes = []
        if not self.transmission.r_is_effective:
            gamma = self.transmission.weights[0]
            notes += self.series.history.infectious_notes(gamma)
        if model.generation_mean is not None:
            notes.append(
                f"With a generation interval of {model.generation_mean:g} ± {model.generation_sd:g} days, "
                "R is the renewal equation's effective R: immunity is part of it."
            )
        elif self.series.population is None:
            notes.append("No population was given, so S/N is taken as 1 and R is the effective R.")
        _, earlier_exposure = self.transmission.exposure()
        if model.starting_pool is None and earlier_exposure.max() > 0.1:
            lower, median, upper = np.quantile(initial_infectious, [0.025, 0.5, 0.975])
            notes.append(
                f"The number infectious before the data begin is inferred with R: about {median:,.0f} "
                f"(95% interval {lower:,.0f} to {upper:,.0f})."
            )
        return notes

    def _report_notes(self) -> list[str]:
        """Say how reports of several days were treated, and which reports were left out."""
        reports = self.reports
        notes = []
        if long_reports := int((reports.spans > 1).sum()):
            notes.append(
                f"Reports that cover several days ({long_reports:,} of {len(reports.spans):,}) are each "
                "scored once, as a total, with the R of their middle day."
            )
        if self.priors.shortest > self.model.min_segment:
            notes.append(f"A segment needs two reports, so none is shorter than {self.priors.shortest} days.")
        outcome = self.series.outcome
        if reports.backlog.any():
            notes.append(
                f"Backlogs are left out of the likelihood, and their old {outcome} out of the number "
                f"infectious: {self._list_dates(reports.last[reports.backlog])}."
            )
        unexplained_cases = reports.counts[1:][reports.unexposed[1:]].sum()
        if unexplained_cases:
            notes.append(
                f"{outcome.capitalize()} that came when nobody was known to be infectious, or before the "
                f"outbreak started, are taken as imported: {unexplained_cases:,.0f}."
            )
        return notes

    def _change_point_notes(self, dropped: np.ndarray) -> list[str]:
        """Name the date priors that had no effect, and the days ``dropped`` by `filter_change_points`."""
        dates = self.series.dates
        notes = []
        allowed = dates[:0] if self.fixed else dates[np.isfinite(self.priors.log_odds)]
        unused = [date for date in self.model.date_priors or {} if pd.Timestamp(date) not in allowed]
        if unused:
            notes.append(
                f"The prior for {', '.join(unused)} has no effect: a change point must be free to move, and "
                f"at least {self.priors.shortest} days inside the reports."
            )
        if len(dropped):
            notes.append(
                f"R may also have changed around {self._list_dates(dropped)}. A change point is reported "
                f"only if a rise, or a fall, is at least {MIN_DIRECTION_PROBABILITY:.0%} probable."
            )
        return notes

    def _list_dates(self, days: np.ndarray) -> str:
        return ", ".join(self.series.dates[days].strftime("%Y-%m-%d"))


def filter_change_points(points: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return the days among ``points`` at which the draws agree on whether R rises or falls.

    ``r`` has shape (draws, days). The least certain point is dropped first. That merges two segments, so the
    other points are then judged again.
    """
    while len(points):
        log_changes = np.diff(np.log(segment_means(r, np.r_[0, points])), axis=1)
        rises = (log_changes > _ROUNDING_ERROR).mean(axis=0)
        falls = (log_changes < -_ROUNDING_ERROR).mean(axis=0)
        probabilities = np.maximum(rises, falls)
        if probabilities.min() >= MIN_DIRECTION_PROBABILITY:
            break
        points = np.delete(points, probabilities.argmin())
    return points
