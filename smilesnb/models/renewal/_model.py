"""The Renewal model, from top to bottom: the priors, log R, infections, expected reports and the log density.

    log R[t]     = level + steps[t] + drift[t] + effects @ covariates[t]
    pressure[t]  = sum over s of generation[s] * (infections + imported)[t - s] + background
    infections[t] = R[t] * noise[t] * pressure[t]
    expected[t]  = share[t] * sum over s of delay[s] * infections[t - s], times weekday effects and errors
    counts[t]    ~ Poisson(expected[t])

The last two lines hold for each observed series, with its own delay and its own share of the infections. One
series alone cannot tell its share from the infections, so its share is then 1.

On a day when nobody is infectious, R has no effect. The only infections are then those that start an
outbreak.

This is the statement of the model. `_linear` linearises it for the sampler, `_exact` corrects that where
counts are small, and `_futures` continues it past the data. docs/renewal.md gives the reasons for the priors.

``settings`` is the user's `Renewal`. Arrays of parameters may have any leading axes, such as one for draws,
and shapes show these as ``...``.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smilesnb.core._intervals import moments
from smilesnb.models.renewal import _designs as designs
from smilesnb.models.renewal._components import (
    LOG_NOISE,
    LOG_R,
    LOG_SEEDS,
    LOG_SEVERITY,
    Component,
    Hierarchical,
    Normal,
    Parameters,
    SpikeAndSlab,
    log_share_of,
)
from smilesnb.models.renewal._data import MAIN, SEVERE_OUTCOMES, Window

PRIOR_MEAN_LOG_R = 0.1
BACKGROUND_PRESSURE = 0.005  # from cases that the series lacks; it explains one that comes out of turn
FEWEST_INFECTIONS = 1e-6  # are expected on a day without transmission, so that the log is finite
LASTING_CORRELATION = 0.85  # of lasting reporting errors, from one day to the next
DISPLACED_CORRELATION = 0.6  # of the stock of late reports, from one day to the next
SMALL_OUTBREAK = 30  # the most infections a day in a window whose lasting errors are taken to be small
ANOMALY_LENGTHS = (1, 2, 3, 4, 5, 7)  # in reports
DRIFT_DAYS = {"slow drift": 40, "quick drift": 10}  # the length scale of each Matérn process in log R
EFFECT_SD = 1.0  # of the change in log R over the whole range of a covariate
SHARE_DAYS = 60  # the length scale of each drift in the share of infections that a series reports

_WEEK = 7
_LEAST_ERROR_VARIANCE = 1e-8  # so that counts without errors have a finite negative binomial size


# The priors


def seed_components(window: Window) -> list[Component]:
    """The seeds grow or shrink exponentially, towards a level near that of the first reports."""
    generation_days, _ = moments(window.generation)
    generations = np.arange(-window.seed_days, 0) / generation_days
    return [
        Component("seed level", LOG_SEEDS, designs.constant(window.seed_days), Normal(sd=3.0)),
        Component("seed growth", LOG_SEEDS, generations[None, :], Normal(sd=0.5)),
    ]


def r_components(window: Window, settings: Any) -> list[Component]:
    """Log R is a level, plus abrupt steps, plus a slow and a quick drift, plus any covariates' effects."""
    days = len(window.days)
    can_step = window.step_odds > 0
    step_days = window.days[can_step]
    step_prior = SpikeAndSlab(
        odds=window.step_odds[can_step],
        sd=np.full(len(step_days), float(settings.step_size)),
        position=step_days,
        min_gap=settings.min_segment,
        is_local=False,
    )
    components = [
        Component("level of R", LOG_R, designs.constant(days), Normal(sd=0.7)),
        Component("steps", LOG_R, designs.steps(window.days, step_days), step_prior),
    ]
    drift_medians = {"slow drift": 0.1, "quick drift": 0.02}
    drift_log_sd = 1.3
    if window.covariates.size:
        centred = window.covariates - window.covariates.mean(axis=0)
        components.append(Component("covariates", LOG_R, centred.T, Normal(EFFECT_SD)))
        # A smooth covariate often resembles the drift by chance. If the drift could then shrink to nothing,
        # the covariate would take all the credit, with a narrow interval. So these priors keep it from 0.
        drift_medians = {"slow drift": 0.2, "quick drift": 0.05}
        drift_log_sd = 0.5
    if settings.drift:
        for name, median in drift_medians.items():
            design = designs.matern(days, DRIFT_DAYS[name])
            components.append(Component(name, LOG_R, design, Hierarchical(median, drift_log_sd, maximum=2.0)))
    return components


def noise_components(window: Window) -> list[Component]:
    """Infections differ from R times the pressure, by chance from day to day and from case to case."""
    each_day = np.eye(len(window.renewal_days))[window.has_infections]
    # The first generation after the seeds need not follow from their steady growth.
    first_days = each_day[window.renewal_days[window.has_infections] < window.first_informed]
    scale, correlation = superspreading_noise(window)
    lasting = (designs.autoregression(len(scale), correlation) * scale) @ each_day
    # With greater SDs, a whole outbreak could be put down to a few lucky days, whatever its R.
    return [
        Component("early noise", LOG_NOISE, first_days, Normal(sd=0.5)),
        Component("transmission noise", LOG_NOISE, each_day, Hierarchical(0.04, log_sd=1.2, maximum=0.6)),
        Component("superspreading", LOG_NOISE, lasting, Hierarchical(1.3, log_sd=0.6, maximum=4.0)),
    ]


def superspreading_noise(window: Window) -> tuple[np.ndarray, float]:
    """Return the scale of the log noise that comes from differences between cases, and its autocorrelation.

    It is the noise in the average infectiousness of those who are infectious, so it lasts as long as they do.
    Its variance is about the component's SD squared, divided by their number. The scale has a value for each
    day that `Window.has_infections`.
    """
    infectious_days = 1 / (window.generation**2).sum()
    correlation = (infectious_days - 1) / (infectious_days + 1)
    rough_infections = window.smoothed_infections + window.imported
    pressure = convolve(rough_infections, window.generation, len(window.renewal_days))
    infectious = infectious_days * pressure[window.has_infections]
    # This is close to 1 / infectious, but it stays small enough for a lognormal when there are few.
    variance = np.log1p(4 / (infectious + 2)) / 4
    return np.sqrt(variance), correlation


def reporting_components(window: Window, settings: Any, series: str) -> list[Component]:
    """The log of the expected counts of the observed ``series`` has weekday effects and errors."""
    observed = window.observed[series]
    components = []

    def add(
        name: str, design: np.ndarray, prior: Normal | Hierarchical | SpikeAndSlab, keep_draws: bool = False
    ) -> None:
        components.append(Component(name_in(series, name), series, design, prior, keep_draws))

    if observed.weekday_effects:
        weekdays = designs.weekdays(observed, window.first_weekday)
        add("weekday effects", weekdays, Hierarchical(median=0.1, log_sd=1.5), keep_draws=True)

    if observed.reporting_errors:
        independent = designs.autoregressive_errors(observed, 0.0)
        lasting = designs.autoregressive_errors(observed, LASTING_CORRELATION)
        displaced = designs.displacement_errors(observed, DISPLACED_CORRELATION)
        add("daily errors", independent, Hierarchical(median=0.1, log_sd=1.5))
        lasting_prior = Hierarchical(median=0.03, log_sd=1.2)
        if window.smoothed_infections.max() <= SMALL_OUTBREAK:
            # The generations of a small outbreak come in bursts, which large errors could pass for.
            lasting_prior = replace(lasting_prior, maximum=0.2)
        add("lasting errors", lasting, lasting_prior)
        add("displaced reports", displaced, Hierarchical(median=0.05, log_sd=1.5))
    add("nowcast errors", observed.nowcast_errors, Normal(sd=1.0))

    if settings.glitches:
        runs = designs.runs(observed, ANOMALY_LENGTHS)
        is_single = runs.sum(axis=1) == 1
        anomaly_prior = SpikeAndSlab(
            odds=np.where(is_single, 0.01, 0.0005),
            sd=np.where(is_single, 1.0, 0.5),
            position=runs.argmax(axis=1),
            min_gap=1,
            is_local=True,
        )
        add("reporting anomalies", runs, anomaly_prior)
    return components


def share_components(window: Window, series: str) -> list[Component]:
    """The log share of infections that the observed ``series`` reports drifts, and with testing it can step.

    The data show only the ratio of two series' shares. These priors decide which of them a slow change in
    that ratio is put down to.
    """
    observed = window.observed[series]
    days = window.days
    components = []

    def add(name: str, design: np.ndarray, prior: Normal | Hierarchical | SpikeAndSlab) -> None:
        components.append(Component(name_in(series, name), log_share_of(series), design, prior))

    if series != MAIN:
        add("share", designs.constant(len(days)), Normal(sd=5.0))
    drift = designs.matern(len(days), SHARE_DAYS)
    if observed.outcome in SEVERE_OUTCOMES:
        add("share drift", drift, Hierarchical(median=0.1, log_sd=0.3))
        return components

    add("share drift", drift, Hierarchical(median=0.25, log_sd=1.0))
    # A step needs a week of reports on each side, or it could not be told from a reporting anomaly.
    step_days = days[(days > max(observed.first_day[0], 0) + _WEEK) & (days <= observed.last_day[-1] - _WEEK)]
    step_prior = SpikeAndSlab(
        odds=np.full(len(step_days), 0.005),
        sd=np.full(len(step_days), 0.5),
        position=step_days,
        min_gap=_WEEK,
        is_local=False,
    )
    add("share steps", designs.steps(days, step_days), step_prior)
    return components


def severity_component(window: Window) -> Component:
    """Admissions and deaths share one drift, as when younger people are infected.

    If each had only its own, the two would outvote the cases whenever severity changed. Its SD is nearly
    fixed, while that of testing is not. So a divergence too large for severity is put down to testing.
    """
    design = designs.matern(len(window.days), SHARE_DAYS)
    return Component("severity drift", LOG_SEVERITY, design, Hierarchical(median=0.35, log_sd=0.1))


def name_in(series: str, name: str) -> str:
    """Return the unique name of one of the components of an observed ``series``."""
    return name if series == MAIN else f"{name} of {series}"


def build_model(window: Window, settings: Any) -> WindowModel:
    """Return the model of one window, with every component that the settings ask for."""
    components = [*seed_components(window), *r_components(window, settings), *noise_components(window)]
    for series in window.observed:
        components += reporting_components(window, settings, series)
    if len(window.observed) > 1:
        for series in window.observed:
            components += share_components(window, series)
        if any(observed.outcome in SEVERE_OUTCOMES for observed in window.observed.values()):
            components.append(severity_component(window))
    return WindowModel(window, components)


# The equations


@dataclass(frozen=True)
class WindowModel:
    """The model of one window's reports."""

    window: Window
    components: list[Component]

    def effect(self, target: str, parameters: Parameters) -> np.ndarray:
        """Return the sum of the components of one target, with shape (..., length of the target)."""
        own = [component for component in self.components if component.target == target]
        return functools.reduce(np.add, (parameters.coefficients[one.name] @ one.design for one in own))

    def log_r(self, parameters: Parameters) -> np.ndarray:
        """Return log R, with shape (..., days)."""
        return PRIOR_MEAN_LOG_R + self.effect(LOG_R, parameters)

    @property
    def prior_mean_log_seeds(self) -> float:
        """The log of the cases a day in the first seven reports, unless the outbreak starts later."""
        if not self.window.has_transmission[0]:
            return float(np.log(FEWEST_INFECTIONS))
        cases = self.window.cases
        return float(np.log(cases.counts[:7].sum() / cases.spans[:7].sum() + 0.5))

    def infections(self, parameters: Parameters) -> np.ndarray:
        """Return the local infections, with shape (..., infection days), by the renewal equation."""
        window = self.window
        seeds = np.exp(self.prior_mean_log_seeds + self.effect(LOG_SEEDS, parameters))
        r = np.exp(self.log_r(parameters)[..., window.days >= window.renewal_start] * window.has_transmission)
        noise = np.exp(self.effect(LOG_NOISE, parameters) - self.log_noise_variance(parameters.sds) / 2)

        infections = np.concatenate([seeds, np.zeros_like(r)], axis=-1)
        for day in range(len(window.renewal_days)):
            today = window.seed_days + day
            pressure = self.pressure(infections[..., : today + 1], days=1)[..., 0]
            infections[..., today] = r[..., day] * noise[..., day] * pressure
        return infections

    def log_noise_variance(self, sds: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the variance of the log noise whose SDs are inferred, with shape (..., renewal days)."""
        inferred = [one for one in self.components if one.target == LOG_NOISE and one.name in sds]
        return np.sum(
            [sds[one.name][..., None] ** 2 * (one.design**2).sum(axis=0) for one in inferred], axis=0
        )

    def pressure(self, infections: np.ndarray, days: int) -> np.ndarray:
        """Return the infections that an R of 1 would give on the last ``days`` days of ``infections``.

        Those are the local ones, with shape (..., the first infection days). The result is (..., days).
        """
        window = self.window
        known_days = infections.shape[-1]
        own = slice(known_days - window.seed_days - days, known_days - window.seed_days)
        from_series = infection_pressure(infections + window.imported[:known_days], window.generation, days)
        return np.where(window.has_transmission[own], from_series, window.introduced[own] + FEWEST_INFECTIONS)

    def delayed_infections(self, infections: np.ndarray, series: str) -> np.ndarray:
        """Return the ``infections`` that fall due in each report of a series, with shape (..., reports)."""
        observed = self.window.observed[series]
        days = self.window.infection_days
        by_day_of_report = convolve(infections, observed.delay, len(days))
        return by_day_of_report @ observed.covers(days).T

    def share_inputs(self, series: str) -> dict[str, np.ndarray]:
        """Return the (days, days) effect of each target on a series' log share of infections."""
        days = len(self.window.days)
        observed = self.window.observed[series]
        inputs = {log_share_of(series): np.eye(days)}
        if observed.outcome in SEVERE_OUTCOMES:
            delay_days, _ = moments(observed.delay)
            day_of_infection = (np.arange(days) - round(delay_days)).clip(0)
            inputs[LOG_SEVERITY] = np.eye(days)[:, day_of_infection]
        targets = {component.target for component in self.components}
        return {target: effect for target, effect in inputs.items() if target in targets}

    def log_share(self, series: str, parameters: Parameters) -> np.ndarray:
        """Return the log share of infections that a series reports, by day of report, as (..., days)."""
        effects = (self.effect(target, parameters) @ to for target, to in self.share_inputs(series).items())
        return sum(effects, np.zeros(len(self.window.days)))

    def expected_counts(self, parameters: Parameters) -> dict[str, np.ndarray]:
        """Return the expected counts of each observed series, with shape (..., reports)."""
        infections = self.infections(parameters)
        expected = {}
        for series, observed in self.window.observed.items():
            log_share = self.log_share(series, parameters) @ observed.averages(self.window.days).T
            log_factor = log_share + self.effect(series, parameters)
            expected[series] = self.delayed_infections(infections, series) * np.exp(log_factor)
        return expected

    def log_density(self, parameters: Parameters) -> np.ndarray:
        """Return the log posterior density of the coefficients and the log SDs, up to a constant."""
        terms = []
        for component in self.components:
            coefficients = parameters.coefficients[component.name]
            if isinstance(component.prior, Hierarchical):
                terms.append(component.prior.log_density(coefficients, parameters.sds[component.name]))
            else:
                terms.append(component.prior.log_density(coefficients))
        for series, expected in self.expected_counts(parameters).items():
            counts = self.window.observed[series].counts
            terms.append((counts * np.log(expected) - expected).sum(axis=-1))  # the Poisson likelihood
        return np.sum(terms, axis=0)


def convolve(values: np.ndarray, weights: np.ndarray, days: int) -> np.ndarray:
    """Return ``sum(weights[s] * values[t - s])`` for each of the last ``days`` days t, as (..., days).

    ``values`` has shape (..., all days), and is taken to be 0 before its first day. ``weights`` has shape
    (..., lags), with lag 0 first.
    """
    lags = weights.shape[-1]
    needed = days + lags - 1
    if (missing := needed - values.shape[-1]) > 0:
        values = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(missing, 0)])
    recent = sliding_window_view(values[..., -needed:], lags, axis=-1)
    return np.einsum("...ts,...s->...t", recent, weights[..., ::-1].astype(values.dtype))


def infection_pressure(infections: np.ndarray, generation: np.ndarray, days: int) -> np.ndarray:
    """Return the infections that an R of 1 would give on each of the last ``days`` days, as (..., days).

    ``infections`` has shape (..., all days), and includes the imported ones.
    """
    return convolve(infections, generation, days) + BACKGROUND_PRESSURE


def independent_noise_variance(sds: Mapping[str, np.ndarray], pressure: np.ndarray) -> np.ndarray:
    """Return the variance of independent daily log noise that has the same lasting effect as the model's."""
    return sds["transmission noise"] ** 2 + np.log1p(sds["superspreading"] ** 2 / (pressure + 1))


def reporting_error_variance(
    sds: Mapping[str, np.ndarray], spans: np.ndarray | int, series: str = MAIN
) -> np.ndarray:
    """Return the approximate variance of the log error in a report of ``series`` that covers ``spans`` days.

    It is truncated at 1. Beyond that, the mean of a lognormal lies in a tail that the data have not shown.
    """
    absent = np.zeros_like(sds["transmission noise"])
    daily, lasting, displaced = (
        sds.get(name_in(series, name), absent) ** 2
        for name in ("daily errors", "lasting errors", "displaced reports")
    )
    total = daily / spans + lasting + displaced * 2 * (1 - DISPLACED_CORRELATION**spans) / spans**2
    return total.clip(_LEAST_ERROR_VARIANCE, 1.0)
