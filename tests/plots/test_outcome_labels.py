"""Whatever is shown of a series of deaths calls them deaths."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import holoviews as hv
import pandas as pd
import pytest
from bokeh.models import Axis, HoverTool, LegendItem, Title

import smilesnb as sm
from smilesnb import plots

CASES = sm.simulate(r0=[1.8, 0.7], days=70, gamma=0.1, observe_pool=False, seed=1).series
DEATHS = replace(CASES, name="Leeds", outcome="deaths")
MODELS = [
    sm.BayesSMILES(draws=50),
    sm.JointSIR(draws=50),
    sm.Renewal(disease="covid-19", draws=50),
    sm.BayesSMEG(draws=50),
    sm.HybridSIR(),
    sm.CSAS(),
]
HERE = {"executor": ThreadPoolExecutor(1), "progress": False}


def words_in(figure):
    """The titles, axis labels, legends and tooltips' headings of a figure."""
    drawn = hv.render(figure)
    return [
        *(title.text for title in drawn.select({"type": Title})),
        *(axis.axis_label or "" for axis in drawn.select({"type": Axis})),
        *(item.label.value for item in drawn.select({"type": LegendItem})),
        *(heading for tool in drawn.select({"type": HoverTool}) for heading, _ in tool.tooltips),
    ]


def assert_only_deaths(results, figures=()):
    for figure in [*map(sm.plot, results), *figures]:
        words = "\n".join(words_in(figure))
        assert re.findall(r"(?i).*\bcases?\b.*", words) == []
        assert "death" in words.lower()
    for result in results:
        assert re.findall(r"(?i).*\bcases?\b.*", repr(result)) == []


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_no_result_of_a_model_calls_deaths_cases(model):
    fit = model.fit(DEATHS, seed=1)
    results = [fit]
    figures = []
    if hasattr(fit, "forecast"):
        results.append(fit.forecast(seed=1))
    if hasattr(fit, "check"):
        results.append(fit.check())
    if isinstance(model, sm.BayesSMILES | sm.JointSIR | sm.Renewal):
        effect = sm.intervention(fit, "Closure", DEATHS.dates[25], scenarios={"Lower": 0.8}, seed=1)
        results.append(effect)
        assert "Deaths counted" in repr(effect.sensitivity().index)
        assert effect.cases.index.name == "cases" and "cases" in effect.scenarios  # released names
    if isinstance(model, sm.BayesSMEG):
        figures.append(plots.final_size(fit))
    if isinstance(model, sm.Renewal):
        figures.append(plots.probability_over(fit))
    assert_only_deaths(results, figures)

    notes = " ".join(fit.notes)
    is_sir = isinstance(model, sm.BayesSMILES | sm.JointSIR | sm.HybridSIR)
    assert ("each of the deaths as a newly infectious person" in notes) == is_sir
    assert ("Renewal allows for the delay" in notes) != isinstance(model, sm.Renewal)


def test_a_fit_of_cases_has_no_note_on_its_outcome():
    assert not any("Renewal allows" in note for note in sm.HybridSIR().fit(CASES, seed=1).notes)


def test_no_result_of_many_regions_calls_deaths_cases():
    regions = {name: replace(DEATHS, name=name) for name in ("Leeds", "York")}
    curves = sm.data.simulate_curves(seed=1).regions
    clusters = sm.cluster_curves({name: replace(one, outcome="deaths") for name, one in curves.items()})
    backtest = sm.backtest(sm.HybridSIR(), regions, [DEATHS.dates[50]], **HERE)
    assert_only_deaths([DEATHS, backtest, clusters])
    assert "Deaths in the first week" in repr(sm.forecast_many(regions, 7, **HERE))
    assert "Counts in the first week" in repr(sm.forecast_many(regions | {"Hull": CASES}, 7, **HERE))


@pytest.mark.parametrize(
    ("outcome", "target"),
    [("cases", "wk inc case"), ("admissions", "wk inc hosp"), ("deaths", "wk inc death")],
)
def test_a_table_of_forecasts_names_its_outcome_and_can_be_scored_again(outcome, target):
    series = replace(DEATHS, outcome=outcome)
    arguments = sm.HybridSIR(), series, [series.dates[50]]
    table = sm.backtest(*arguments, **HERE).to_hubverse()
    assert set(table["target"]) == {target}
    ours, theirs = (
        rows["wis"] for _, rows in sm.backtest(*arguments, against=table, **HERE).scores.groupby("model")
    )
    pd.testing.assert_series_equal(ours, theirs, check_index=False)
