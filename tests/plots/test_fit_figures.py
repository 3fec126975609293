import itertools
import subprocess
import sys
from dataclasses import replace

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from bokeh.models import LogScale, Plot

import smilesnb as sm
from smilesnb import plots
from smilesnb.plots._posterior import proposal_panel, settling_panels


@pytest.fixture(scope="module")
def whole():
    return sm.simulate(1, seed=1).series


@pytest.fixture(scope="module")
def fit(whole):
    return sm.BayesSMILES(draws=200).fit(whole.window(end="2020-06-10"), seed=1)


def charts(figure):
    """Each Bokeh chart by its vertical axis's label."""
    return {chart.yaxis[0].axis_label: chart for chart in hv.render(figure).select({"type": Plot})}


def layer(panel, label):
    return next(element for element in panel if element.label == label)


def legend(chart):
    return [item.label.value for item in chart.legend[0].items if item.visible]


def test_a_fit_is_drawn_with_its_own_numbers(fit):
    cases, reproduction, inclusion, fitted = sm.plot(fit)
    np.testing.assert_array_equal(layer(cases, "Reported")["value"], fit.series.daily)
    (rules,) = (part for part in cases if isinstance(part, hv.Segments) and part.label.startswith("Change"))
    np.testing.assert_array_equal(rules["date"], fit.change_points["date"])
    np.testing.assert_array_equal(layer(reproduction, "Mean")["r"], fit.reproduction["mean"])
    assert set(layer(reproduction, "R = 1")["r"]) == {1}
    np.testing.assert_array_equal(layer(inclusion, "Probability")["value"], fit.inclusion)
    np.testing.assert_array_equal(layer(fitted, "95% band")["upper"], fit.fitted["upper"])


def test_dates_are_linked_and_only_counts_go_on_a_log_scale(fit):
    drawn = charts(sm.plot(fit, log=True))
    assert len({id(chart.x_range) for chart in drawn.values()}) == 1
    assert len({id(chart.y_range) for chart in drawn.values()}) == 4
    logarithmic = {label for label, chart in drawn.items() if isinstance(chart.y_scale, LogScale)}
    assert logarithmic == {"New cases", fit.fitted_quantity}
    assert all(chart.hover for chart in drawn.values())


def test_a_fit_without_change_points_has_none_in_its_legend(whole):
    fit = sm.BayesSMILES(draws=50).fit(whole, seed=1, change_points=[])
    assert legend(charts(sm.plot(fit))["New cases"]) == ["Reported"]


def test_zeros_fit_on_a_log_scale():
    (chart,) = charts(sm.plot(sm.load_example("sars-2003"), log=True)).values()
    assert 0 < chart.y_range.start < 1 and chart.y_range.end > 103


def test_reporting_problems_are_marked_with_their_notes():
    new = pd.Series(np.random.default_rng(0).poisson(200, 90), pd.date_range("2021-01-04", periods=90))
    new.iloc[30], new.iloc[60] = -150, 5000
    series = sm.read_cases(new.cumsum().drop(new.index[44:47]), cumulative=True)
    flags, figure = series.flags.set_index("kind"), sm.plot(series)
    for kind in ("revision", "backlog", "unreported"):
        assert list(layer(figure, kind.title())["note"]) == [flags.loc[kind, "note"]]
    assert layer(figure, "Backlog")["date"][0] == new.index[60]


def test_a_forecast_is_drawn_against_what_happened(fit, whole):
    forecast = fit.forecast(10, seed=1)
    figure = sm.plot(forecast, observed=whole)
    np.testing.assert_array_equal(layer(figure, "Median forecast")["forecast"], forecast.new["median"])
    np.testing.assert_array_equal(
        layer(figure, "What then happened")["forecast"], whole.new["2020-06-11":][:10]
    )
    assert "What then happened" not in legend(charts(sm.plot(forecast))["New cases"])


@pytest.mark.parametrize("name", ["{label} and {0", "$$x^2$$", r"\[x\]"])
def test_a_name_is_neither_a_template_nor_mathematics(whole, name):
    title = hv.render(sm.plot(replace(whole, name=name))).title.text
    assert title.replace("\u200b", "") == name
    assert "$$" not in title and r"\[" not in title


def test_posterior_plots_show_the_fits_numbers(fit):
    date = fit.change_points["date"].iloc[1]
    shares = layer(plots.date_distribution(fit, date), "Probability")["value"]
    np.testing.assert_array_equal(shares, fit.date_distribution(date))
    counts = plots.change_point_count(fit)
    for column in ("prior", "posterior"):
        bars = layer(counts, column.title())
        np.testing.assert_array_equal(bars["top"], fit.change_point_count[column][bars["number"]])
    curve = layer(plots.evidence(fit), "Evidence")
    assert curve["sigma2"][curve["evidence"].argmax()] == pytest.approx(fit.sigma2)
    first = next(iter(plots.traces(fit)))
    assert [len(chain) for chain in first] == [200] * 4


def test_a_snapshot_shows_where_each_chain_is(whole):
    snapshot = next(sm.BayesSMILES(chains=2).sample(whole, seed=1, every=7))
    now, raster, _ = sm.plot(snapshot)
    curve, marks = (part for part in now if part.label == "Chain 2")
    np.testing.assert_array_equal(curve["live"], snapshot.curves[2])
    np.testing.assert_array_equal(marks["date"], snapshot.current[1])
    assert len(layer(raster, "Chain 1")) == snapshot.starts[0, :, 1:].sum()


def test_mistakes_are_named(fit):
    with pytest.raises(sm.DataError, match="no plot for a list"):
        sm.plot([1, 2])
    with pytest.raises(sm.DataError, match="no option 'observed'"):
        sm.plot(fit, observed=fit.series)
    with pytest.raises(sm.DataError, match="Bayesian model"):
        plots.traces(fit.series)


@pytest.mark.long
def test_a_script_plots_in_silence():
    script = "import smilesnb as sm; sm.plot(sm.load_example())"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout + done.stderr == ""


@pytest.mark.parametrize("kind", ["series", "fit", "chains"])
def test_restyling_a_figure_leaves_the_next_alone(fit, kind):
    snapshot = next(fit.model.sample(fit.series, seed=1))
    result = {"series": fit.series, "fit": fit, "chains": snapshot}[kind]

    def bars(figure):
        return figure.traverse(specs=[hv.Rectangles])[0]

    restyled = bars(sm.plot(result).opts(hv.opts.Rectangles(fill_color="red")))
    later = bars(sm.plot(result))
    assert restyled.opts.get("style").kwargs["fill_color"] == "red"
    assert later.opts.get("style").kwargs["fill_color"] != "red"


def test_a_proposal_is_drawn_over_the_lines_that_it_would_replace():
    steps = sm.BayesSMILES(sampler="paper").sample(sm.load_example(), seed=1, every=1)
    before, after = next(pair for pair in itertools.pairwise(steps) if pair[1].moves[0].endswith("accepted."))
    curves = {
        part.label: part["live"] for part in proposal_panel(after).drawn() if isinstance(part, hv.Curve)
    }
    altered = ~np.isnan(curves["Proposed"])
    assert altered.any()
    np.testing.assert_allclose(curves["Current"], before.curves[1])
    np.testing.assert_allclose(np.where(altered, curves["Proposed"], curves["Current"]), after.curves[1])


@pytest.mark.parametrize("worst", [1.01, 7.0, 250.0, np.inf])
def test_r_hat_is_on_its_plot_however_large(worst):
    history = pd.DataFrame({"r_hat": worst, "ess": 5.0, "acceptance": 0.1}, index=[10, 20, 30])
    panel = settling_panels(history)[0]
    low, high = panel.options["ylim"]
    assert all(low < value <= high < np.inf for value in panel.data[0].drawn()["r_hat"])


def test_the_threshold_for_growth_is_where_a_simulated_epidemic_turns():
    """With R0 = 2 throughout, the number infectious peaks when half have been cases."""
    series = sm.simulate(r0=[2.0], change_days=[], gamma=0.1, days=200, dispersion=1e4, seed=1).series
    _, panel, *_ = sm.plot(sm.BayesSMILES(draws=50).fit(series, seed=1, change_points=[]))
    threshold = pd.Series(layer(panel, "Threshold for growth")["r"], series.dates)
    assert threshold[series.infectious().idxmax()] == pytest.approx(2.0, abs=0.1)
    assert "γ = 0.1 a day" in panel.opts.get("plot").kwargs["title"]


def test_many_change_points_leave_the_data_clear(whole):
    fit = sm.BayesSMILES(draws=20).fit(whole, seed=1, change_points=whole.dates[7:-7:7])
    cases, *_ = sm.plot(fit)
    (rules,) = (part for part in cases if isinstance(part, hv.Segments) and part.label.startswith("Change"))
    assert len(rules) == 16 and (rules["cases"] > 0.9 * whole.daily.max()).all()


def test_a_simulations_changes_in_testing_are_shaded_and_its_share_is_drawn():
    design = {"r0": [1.0], "gamma": 0.2, "initial_infectious": 2000, "days": 70, "deaths": 0.1, "seed": 1}
    truth = sm.simulate(**design, testing={20: 2, (40, 42): 0.5})
    fit = sm.Renewal(streams=["deaths"], draws=20, chains=1).fit(truth.series, seed=1)
    figure = plots.against_truth(truth, fit)
    for panel in (sm.plot(truth), next(iter(figure))):
        periods = layer(panel, "Testing changes").array()[:, [0, 2]]
        shaded = [any(left < day < right for left, right in periods) for day in truth.series.dates]
        assert np.flatnonzero(shaded).tolist() == [20, 40, 41, 42]
    (share,) = (layer(panel, "Truth") for panel in figure if "share" in panel.dimensions())
    np.testing.assert_allclose(share["share"], truth.ascertainment)
    assert "Testing changes" in legend(charts(figure)["New cases"])


def test_a_simulations_holidays_are_shaded_where_its_reports_fall():
    design = {"r0": [1.5], "days": 60, "initial_infectious": 20_000, "seed": 1}
    truth = sm.simulate(**design, holidays=[20, 58])
    usual = sm.simulate(**design)
    short_days = truth.series.dates[truth.series.daily < usual.series.daily]
    fit = sm.BayesSMILES(draws=20).fit(truth.series, seed=1)
    for panel in [sm.plot(truth), *plots.against_truth(truth, fit)]:
        periods = layer(panel, "Holiday").array()[:, [0, 2]]
        shaded = [day for day in truth.series.dates if any(left < day < right for left, right in periods)]
        assert len(shaded) == 7 and shaded == list(short_days)
    assert "Holiday" in legend(charts(plots.against_truth(truth, fit))["New cases"])
    assert "Holiday" not in legend(charts(sm.plot(usual))["New cases"])
