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
