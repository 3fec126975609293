from concurrent.futures import ThreadPoolExecutor

import holoviews as hv
import pytest
from bokeh.models import HoverTool

import smilesnb as sm

QUICK = sm.JointSIR(chains=1, draws=200)
SERIES = sm.simulate(r0=[1.6, 0.8], days=70, gamma=0.1, observe_pool=False, seed=1).series
MARKUP = "<img src=x>"


@pytest.fixture(scope="module")
def fit():
    return QUICK.fit(SERIES, seed=1)


def drawn(result, log):
    """The values of each curve by label, once the figure has rendered with no markup in a tooltip."""
    figure = sm.plot(result, log=log)
    assert not any(MARKUP in str(tool.tooltips) for tool in hv.render(figure).select({"type": HoverTool}))
    curves = [curve for curve in figure.traverse(specs=[hv.Curve]) if not isinstance(curve, hv.Area)]
    return {curve.label: list(curve.dimension_values(1)) for curve in reversed(curves)}


@pytest.mark.parametrize("log", [False, True])
def test_an_intervention_shows_its_counterfactual_and_scenarios(fit, log):
    effect = sm.intervention(fit, MARKUP, SERIES.dates[30], scenarios={MARKUP: 0.8}, seed=1)
    curves = drawn(effect, log)
    assert curves["Had R not changed"] == list(effect.counterfactual["median"])
    assert curves[MARKUP] == list(effect.futures[MARKUP].new["median"])


@pytest.mark.parametrize("log", [False, True])
def test_a_backtest_shows_each_models_forecasts(log):
    with ThreadPoolExecutor(1) as executor:
        result = sm.backtest({MARKUP: QUICK}, SERIES, executor=executor, progress=False)
    assert drawn(result, log)[MARKUP] == list(result.scores.query("week == 1")["median"])


@pytest.mark.parametrize("log", [False, True])
def test_a_check_shows_the_expected_reports(fit, log):
    check = fit.check()
    assert drawn(check, log)["Expected"] == list(check.reports["mean"])


def assert_holds_its_curves(panel, labels):
    low, high = panel.opts.get("plot").kwargs["ylim"]
    curves = [layer for layer in panel if type(layer) is hv.Curve and layer.label in labels]
    assert {curve.label for curve in curves} == set(labels)
    for curve in curves:
        values = curve.dimension_values(1)
        assert low <= values.min() and values.max() <= high, curve.label


@pytest.mark.parametrize(
    ("r0", "is_logarithmic"), [([4.0, 1.3, 0.9], True), ([1.9, 1.4, 1.1], False), ([0.5, 1.6, 1.3], False)]
)
def test_an_interventions_axis_holds_r_long_before_the_event(r0, is_logarithmic):
    design = {"r0": r0, "change_days": [12, 70], "days": 100, "gamma": 0.1, "initial_infectious": 500}
    series = sm.simulate(**design, observe_pool=False, seed=1).series
    r_panel = sm.plot(sm.intervention(QUICK.fit(series, seed=1), "Masks", series.dates[70], seed=1))[0]
    assert_holds_its_curves(r_panel, ["R"])
    (interval,) = r_panel.traverse(specs=[hv.Area])
    assert interval["upper"].max() <= r_panel.opts.get("plot").kwargs["ylim"][1]
    assert r_panel.opts.get("plot").kwargs["logy"] == is_logarithmic


@pytest.mark.parametrize(("r0_before", "is_logarithmic"), [(1.8, False), (4.0, True)])
def test_the_axis_of_cases_holds_a_counterfactual_far_above_them(r0_before, is_logarithmic):
    design = {"r0": [r0_before, 0.5], "days": 50, "gamma": 0.1, "population": 10**9}
    series = sm.simulate(**design, observe_pool=False, seed=1).series
    effect = sm.intervention(QUICK.fit(series, seed=1), "Masks", series.dates[25], seed=1)
    cases = sm.plot(effect)[1]
    assert effect.counterfactual["median"].max() > 3.3 * series.daily.max()
    assert_holds_its_curves(cases, ["Had R not changed"])
    assert cases.opts.get("plot").kwargs["logy"] == is_logarithmic


def test_a_logarithmic_axis_holds_a_very_low_r_and_the_truth():
    truth = sm.simulate(r0=[3.0, 0.05], change_days=[100], seed=1)
    fit = sm.BayesSMILES(draws=20).fit(truth.series, seed=1, change_points=truth.series.dates[7:-7:7])
    assert fit.reproduction["mean"].min() < 0.2
    assert_holds_its_curves(sm.plot(fit)[1], ["Mean"])
    assert_holds_its_curves(sm.plots.against_truth(truth, fit)[1], ["Mean", "Truth"])
