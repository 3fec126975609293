"""Renewal's model: against a separate calculation, beside its linearisation, and with components added."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import smilesnb as sm
from benchmarks.renewal_designs import as_series
from benchmarks.renewal_exactness import beside_exact, draw_from_prior, window_model
from smilesnb.models.renewal import _run
from smilesnb.models.renewal._chains import WindowChains
from smilesnb.models.renewal._components import LOG_NOISE, LOG_R, Component, Hierarchical, Parameters
from smilesnb.models.renewal._data import MAIN, Observed
from smilesnb.models.renewal._exact import build_correction
from smilesnb.models.renewal._expansion_point import linearise
from smilesnb.models.renewal._linear import POISSON_NOISE, Linearisation
from smilesnb.models.renewal._model import build_model
from smilesnb.models.renewal._sampler._correction import log_correction

GENERATION = [0, 0.2, 0.5, 0.3]
DELAY = [0.1, 0.3, 0.3, 0.1, 0.1, 0.1]
SETTINGS = sm.Renewal(generation_weights=GENERATION, delay_weights=DELAY)


def small_model(weekly=False, cases=40):
    rng = np.random.default_rng(1)
    days = 56 if weekly else 21
    series = as_series(rng.poisson(cases, days), imported=rng.poisson(cases / 10, days), weekly=weekly)
    return window_model(SETTINGS, series)


def moderate_parameters(model, seed):
    """A draw from the prior, shrunk, with a step and a reporting anomaly."""
    coefficients, sds = draw_from_prior(model, np.random.default_rng(seed))
    coefficients = {name: 0.3 * values for name, values in coefficients.items()}
    for name in ("steps", "reporting anomalies"):
        coefficients[name] = np.where(np.arange(len(coefficients[name])) == 3 + seed, -0.4, 0.0)
    return Parameters(coefficients, sds)


def with_coefficients(parameters, name, values):
    return parameters._replace(coefficients=parameters.coefficients | {name: values})


def separate_log_density(model, parameters):
    """The formulas of docs/renewal.md, one day at a time, with SciPy's densities."""
    window = model.window
    coefficients, sds = parameters
    effect = {one.name: coefficients[one.name] @ one.design for one in model.components}
    log_r = 0.1 + effect["level of R"] + effect["steps"] + effect["slow drift"] + effect["quick drift"]
    log_r = dict(zip(window.days, log_r, strict=True))
    imported = dict(zip(window.infection_days, window.imported, strict=True))
    level = np.log(window.cases.counts[:7].mean() + 0.5) + coefficients["seed level"].item()
    growth = coefficients["seed growth"].item() / 2.1  # the mean generation interval
    infections = {window.renewal_start + day: np.exp(level + growth * day) for day in range(-5, 0)}
    rough = dict(zip(window.infection_days, window.smoothed_infections + window.imported, strict=True))
    infectious_days = 1 / (0.2**2 + 0.5**2 + 0.3**2)
    correlation = (infectious_days - 1) / (infectious_days + 1)
    for index, day in enumerate(window.renewal_days):
        pressure = 0.005 + sum(GENERATION[s] * (infections[day - s] + imported[day - s]) for s in (1, 2, 3))
        infectious = infectious_days * sum(GENERATION[s] * rough[day - s] for s in (1, 2, 3))
        scale = np.sqrt(np.log(1 + 4 / (infectious + 2)) / 4)
        innovation = coefficients["superspreading"][index]
        if index == 0:
            process = innovation
        else:
            process = correlation * process + np.sqrt(1 - correlation**2) * innovation
        log_noise = coefficients["transmission noise"][index] + effect["early noise"][index] + scale * process
        log_noise -= (sds["transmission noise"] ** 2 + (scale * sds["superspreading"]) ** 2) / 2
        infections[day] = np.exp(log_r[day] + log_noise) * pressure

    delayed = [sum(DELAY[s] * infections[day - s] for s in range(6)) for day in window.cases.last_day]
    errors = ["weekday effects", "daily errors", "lasting errors", "displaced reports", "reporting anomalies"]
    total = stats.poisson.logpmf(window.cases.counts, delayed * np.exp(sum(effect[x] for x in errors))).sum()
    for name, sd in {"seed level": 3, "seed growth": 0.5, "level of R": 0.7, "early noise": 0.5}.items():
        total += stats.norm.logpdf(coefficients[name], 0, sd).sum()
    for name, (median, log_sd) in {
        "slow drift": (0.1, 1.3),
        "quick drift": (0.02, 1.3),
        "transmission noise": (0.04, 1.2),
        "superspreading": (1.3, 0.6),
        "weekday effects": (0.1, 1.5),
        "daily errors": (0.1, 1.5),
        "lasting errors": (0.03, 1.2),
        "displaced reports": (0.05, 1.5),
    }.items():
        total += stats.norm.logpdf(np.log(sds[name]), np.log(median), log_sd)
        total += stats.norm.logpdf(coefficients[name], 0, sds[name]).sum()
    for step in coefficients["steps"][coefficients["steps"] != 0]:
        total += np.log(0.015 / 0.985) + stats.norm.logpdf(step, 0, 0.5)
    is_single = np.count_nonzero(effect["reporting anomalies"]) == 1
    odds, sd = (0.01, 1) if is_single else (0.0005, 0.5)
    return total + np.log(odds) + stats.norm.logpdf(coefficients["reporting anomalies"].min(), 0, sd)


def test_the_log_density_is_that_of_the_manuals_formulas():
    model = small_model()
    draws = [moderate_parameters(model, seed) for seed in range(5)]
    draws[0] = with_coefficients(draws[0], "steps", 0 * draws[0].coefficients["steps"])
    constants = [model.log_density(draw) - separate_log_density(model, draw) for draw in draws]
    assert np.ptp(constants) < 1e-3


def test_the_prior_rules_out_close_steps_and_huge_sds():
    model = small_model()
    parameters = moderate_parameters(model, 0)

    def with_second_step(days_later):
        steps = parameters.coefficients["steps"]
        return model.log_density(with_coefficients(parameters, "steps", steps + np.roll(steps, days_later)))

    assert with_second_step(4) == -np.inf < with_second_step(5)
    for sd, is_possible in ((6.9, True), (7.1, False)):
        changed = parameters._replace(sds=parameters.sds | {"daily errors": np.array(sd)})
        assert np.isfinite(model.log_density(changed)) == is_possible


def test_the_designs_have_the_covariances_in_the_manual():
    model = small_model()
    covariance = {one.name: one.design.T @ one.design for one in model.components}
    lag = np.abs(np.subtract.outer(np.arange(21), np.arange(21)))
    for name, expected in {
        "weekday effects": (lag % 7 == 0) - 1 / 7,
        "daily errors": lag == 0,
        "lasting errors": 0.85**lag,
        "displaced reports": 2 * 0.6**lag - 0.6 ** (lag + 1) - 0.6 ** np.abs(lag - 1),
    }.items():
        np.testing.assert_allclose(covariance[name], expected, atol=1e-5)
    for name, scale in (("slow drift", 40), ("quick drift", 10)):
        distance = 3**0.5 * lag / scale
        np.testing.assert_allclose(covariance[name][:21, :21], (1 + distance) * np.exp(-distance), atol=0.015)


def with_deaths(model, counts, delay):
    """The model with a second observed series of weekly deaths."""
    last_day = 20 + 7 * np.arange(len(counts))
    deaths = Observed(last_day - 6, last_day, counts, delay, False, np.zeros((0, len(counts))), "deaths")
    return build_model(replace(model.window, observed=model.window.observed | {"deaths": deaths}), SETTINGS)


@pytest.mark.parametrize("kind", ["daily", "weekly", "with deaths"])
def test_the_linearisation_has_the_models_value_and_derivatives(kind):
    model = small_model(weekly=kind != "daily")
    if kind == "with deaths":
        model = with_deaths(model, np.full(5, 10), np.full(10, 0.1))
    parameters = moderate_parameters(model, 1)

    def log_expected(parameters):
        return np.log(np.hstack(list(model.expected_counts(parameters).values())))

    point = linearise(model, np.random.default_rng(1)).point
    point = point._replace(log_infections=np.log(model.infections(parameters)), sds=parameters.sds)
    offsets = -model.log_noise_variance(parameters.sds) / 2
    linear = Linearisation(model, point._replace(transmission_offsets=offsets, report_offsets=0))
    np.testing.assert_allclose(linear.log_infections(parameters), point.log_infections, atol=1e-8)

    value = linear.log_counts_at_zero.copy()
    for component in model.components:
        coefficients = parameters.coefficients[component.name]
        jacobian = component.design @ linear.jacobians[component.target]
        value += coefficients @ jacobian
        for row, shift in list(enumerate(1e-5 * np.eye(len(coefficients))))[::3]:
            above = log_expected(with_coefficients(parameters, component.name, coefficients + shift))
            below = log_expected(with_coefficients(parameters, component.name, coefficients - shift))
            np.testing.assert_allclose(
                jacobian[row], (above - below) / 2e-5, atol=1e-6, err_msg=component.name
            )
    np.testing.assert_allclose(value, log_expected(parameters), atol=1e-8)


def correction_beside_the_model(linear, seed):
    """Return the compiled correction at a random point, and the same from the two models' own densities.

    Also return the compiled gradient along a random direction, and its finite difference.
    """
    rng = np.random.default_rng(seed)
    model = linear.model
    window = model.window
    sampler = linear.sampler
    draws = sampler.empty_draws(1, every_component=True)
    state = sampler.dispersed_start(rng)
    sampler.advance(state, draws, range(1), rng)
    coefficients, sds = sampler.parameters(draws)
    coefficients = {name: values[0].astype(float) for name, values in coefficients.items()}
    sds = {name: values[0] for name, values in sds.items()}
    coefficients["reporting anomalies"] = state.coefficients[sampler.terms.first_local :]
    in_linear = Parameters(coefficients, sds)

    # The exact model needs other superspreading to reach the same infections.
    log_infections = linear.log_infections(in_linear)
    pressure = model.pressure(np.exp(log_infections), len(window.renewal_days))
    log_r = model.log_r(in_linear)[window.days >= window.renewal_start] * window.has_transmission
    needed = log_infections[window.seed_days :] - np.log(pressure) - log_r + model.log_noise_variance(sds) / 2
    (design,) = (one.design for one in model.components if one.name == "superspreading")
    extra = np.linalg.lstsq(design.T, needed - model.effect(LOG_NOISE, in_linear))[0]
    in_exact = with_coefficients(in_linear, "superspreading", coefficients["superspreading"] + extra)
    np.testing.assert_allclose(np.log(model.infections(in_exact)), log_infections, atol=1e-4)
    expected = model.expected_counts(in_linear)[MAIN]
    prior = model.log_density(in_linear) - (window.all_counts * np.log(expected) - expected).sum()
    by_the_models = model.log_density(in_exact) - prior + 0.5 * (coefficients[POISSON_NOISE] ** 2).sum()

    prior_sds = np.exp(np.r_[state.log_sds, 0])[sampler.groups.group]
    point = draws.normal_coefficients[0] / prior_sds
    only_steps = {name: values * (name == "steps") for name, values in coefficients.items()}
    baseline = linear.log_infections(Parameters(only_steps, sds))
    half_variance = model.log_noise_variance(sds)[window.has_infections] / 2
    arguments = build_correction(linear), baseline, half_variance, prior_sds
    compiled, gradient = log_correction(*arguments, point)
    shift = 0.01 * rng.standard_normal(len(point))
    shift[sampler.normal_rows[POISSON_NOISE]] /= 1 + np.sqrt(linear.point.log_count_variances)
    difference = log_correction(*arguments, point + shift)[0] - log_correction(*arguments, point - shift)[0]
    return compiled, by_the_models, 2 * gradient @ shift, difference


@pytest.mark.parametrize("kind", ["daily", "weekly", "with a silence"])
def test_the_correction_is_the_exact_density_over_the_linear_one(kind):
    model = small_model(weekly=kind == "weekly", cases=3)
    if kind == "with a silence":
        counts = np.r_[3, 1, 4, 2, 1, np.zeros(25, int), 1, 0, 2, 3, 1, 5, 4]
        model = window_model(SETTINGS, as_series(counts).repaired(gaps=False))
        assert not model.window.has_infections.all()
    linear = linearise(model, np.random.default_rng(1))
    compiled, by_the_models, slope, difference = np.transpose(
        [correction_beside_the_model(linear, seed) for seed in range(6)]
    )
    assert np.ptp(compiled) > 0.5
    np.testing.assert_allclose(compiled, by_the_models, atol=0.01)
    np.testing.assert_allclose(slope, difference, atol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("delay", ["no delay", "delay"])
def test_the_sampler_agrees_with_the_exact_posterior(delay):
    """Each tolerance is about three Monte Carlo standard errors of the exact sampler."""
    found = beside_exact(delay, cases=10, chains=64, sweeps=600)
    assert found["exact ESS"] > 100
    assert found["mean error, in SDs"] < 0.2
    assert found["SD over the exact SD"] == pytest.approx(1, abs=0.15)
    assert found["steps"] == pytest.approx(found["exact steps"], abs=0.12)


def simulated_infections(true_r):
    """Ten days of 1,000 infections, and then those of the renewal equation without noise."""
    infections = [1000.0] * 10
    for r in true_r:
        infections.append(r * np.dot(GENERATION[1:], infections[:-4:-1]))
    return np.array(infections)


def test_one_more_record_adds_a_component_that_is_fitted_and_saved(monkeypatch, tmp_path):
    """This is the example of docs/architecture.md: R differs at weekends."""
    is_weekend = as_series(np.ones(70)).dates.day_of_week >= 5
    infections = simulated_infections(np.where(is_weekend, 0.7, 1.2))[10:]
    series = as_series(np.random.default_rng(1).poisson(infections))

    def with_weekends(window, settings):
        model = build_model(window, settings)
        weekend = (window.days + window.first_weekday) % 7 >= 5
        added = Component("weekend", LOG_R, weekend[None, :], Hierarchical(median=0.2, log_sd=1.0))
        return replace(model, components=[*model.components, added])

    monkeypatch.setattr(_run, "build_model", with_weekends)
    sm.Renewal(generation_weights=GENERATION, weekday=False, draws=50).fit(series, seed=1).save(
        tmp_path / "fit.nc"
    )
    fit = sm.load_fit(tmp_path / "fit.nc")
    r = fit.reproduction["mean"]
    assert r[is_weekend].median() / r[~is_weekend].median() == pytest.approx(0.7 / 1.2, abs=0.03)
    assert fit.parameters.loc["weekend", "lower"] > 0.1
    assert fit.parameters.loc["weekday effects", "upper"] == 0


def test_one_more_record_adds_an_observed_series():
    """The cases stop after three weeks, so only the deaths can show that R falls on day 40."""
    rng = np.random.default_rng(1)
    infections = simulated_infections(np.where(np.arange(84) < 40, 1.15, 0.85))
    death_delay = np.r_[0, 0, np.full(4, 0.25)]
    cases = rng.poisson(np.convolve(infections, DELAY)[10:94])
    deaths = rng.poisson(0.05 * np.convolve(infections, death_delay)[24:94]).reshape(-1, 7).sum(axis=1)
    window = window_model(SETTINGS, as_series(cases)).window
    early = {name: getattr(window.cases, name)[:21] for name in ("first_day", "last_day", "counts")}
    early_cases = replace(window.cases, **early, nowcast_errors=np.zeros((0, 21)))
    model = with_deaths(
        build_model(replace(window, observed={MAIN: early_cases}), SETTINGS), deaths, death_delay
    )

    chains = WindowChains.start(model, chains=1, iterations=300, seed=1, number=0)
    chains.advance(0, range(300), move_every=1)
    parameters = chains.parameters(chains.pooled(slice(50, None)))
    r = np.exp(model.log_r(parameters).mean(axis=0))[window.days >= 0]
    assert r[[25, 60]] == pytest.approx([1.15, 0.85], abs=0.04)
    log_ratio = model.log_share("deaths", parameters) - model.log_share(MAIN, parameters)
    assert np.exp(log_ratio[:, window.days == 18].mean()) == pytest.approx(0.05, rel=0.2)
    assert "daily errors of deaths" in parameters.sds
