"""The simulation study and the paper's baseline."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.analysis._binary_segmentation import binary_segmentation
from smilesnb.analysis._study import carry_out, plan_study, score, simulation_study


def study(*arguments, **options):
    with ThreadPoolExecutor(1) as executor:
        return simulation_study(*arguments, executor=executor, progress=False, **options)


def oracle(series):
    return series.dates[[30, 60, 90]]


def with_infectious(values):
    dates = pd.date_range("2020-01-01", periods=len(values), name="date")
    return sm.CaseSeries(pd.DataFrame({"cases": np.cumsum(values), "infectious": values}, dates))


def test_the_baseline_finds_shifts_of_mean_and_of_variance_and_at_most_five():
    noise = np.random.default_rng(1).normal(size=120)
    shifted = with_infectious(np.exp(np.repeat([7, 9, 9], 40) + noise * np.repeat([0.05, 0.05, 1], 40)))
    days = (binary_segmentation(shifted) - shifted.dates[0]).days
    np.testing.assert_allclose(days, [40, 80], atol=1)
    assert len(binary_segmentation(with_infectious(np.exp(np.linspace(5, 12, 120))))) == 5
    assert binary_segmentation(with_infectious(np.zeros(60))).empty


@pytest.mark.parametrize("scenario", [1, 2, 3, 4, "constant"])
@pytest.mark.filterwarnings("ignore:New behaviour")
def test_the_baseline_agrees_with_ruptures(scenario):
    ruptures = pytest.importorskip("ruptures")
    for seed, days in enumerate((12, 40, 120)):
        series = sm.simulate(scenario, seed=seed, days=days).series
        search = ruptures.Binseg("normal", min_size=2, jump=1).fit(np.log(series.infectious().to_numpy()))
        ends = search.predict(pen=3 * np.log(days))
        ends = search.predict(n_bkps=5) if len(ends) > 6 else ends
        assert binary_segmentation(series).equals(series.dates[ends[:-1]])


def test_scores_by_hand():
    truth = sm.simulate(r0=[2, 1], days=100, seed=1)
    dates = truth.series.dates
    fit = SimpleNamespace(
        change_points=pd.DataFrame({"date": dates[[42, 50, 57]]}),
        reproduction=pd.DataFrame({"mean": np.repeat([2.3, 0.6], 50)}, dates),
    )
    scores = score(truth, fit)
    assert scores["rmse"] == pytest.approx(np.sqrt((0.3**2 + 0.4**2) / 2))
    assert scores["mutual_information"] == pytest.approx(np.log(2))
    assert (scores["change_points"], scores["true_change_points"], scores["false_alarms"]) == (3, 1, 1)


def test_the_true_dates_score_perfectly_and_are_false_alarms_where_nothing_changes():
    summary = study([oracle, "BinSeg"], [1, "constant"], 2).summary
    best = summary.loc["1", "oracle"]
    assert best[["runs", "ari", "mutual_information", "false_alarm_rate"]].tolist() == pytest.approx(
        [2, 1, np.log(4), 0]
    )
    assert best["rmse"] < 0.3
    assert summary.loc[("1", "BinSeg"), "ari"] < 0.8
    assert summary.loc[("constant", "oracle"), "false_alarm_rate"] == 1
    assert summary.loc["constant", "ari"].isna().all()


@pytest.mark.long
def test_a_score_depends_on_neither_the_rest_of_the_study_nor_the_workers():
    alone = study(["HybridSIR"], [3], 2)
    among = simulation_study({"a": "HybridSIR", "HybridSIR": sm.HybridSIR()}, [1, 3], 3, progress=False)
    same = among.results.query("scenario == '3' and method == 'HybridSIR' and replicate < 2")
    pd.testing.assert_frame_equal(same.reset_index(drop=True), alone.results)
    assert alone.results["rmse"].nunique() == 2
    assert not study(["HybridSIR"], [3], 2, seed=2).results.equals(alone.results)
    truth = alone.simulation(3, 1)
    assert score(truth, sm.HybridSIR().fit(truth.series))["rmse"] == alone.results["rmse"][1]


def test_a_failure_loses_no_other_run():
    def broken(_series):
        raise KeyError("<b>")

    with pytest.warns(UserWarning, match="broken failed in 2 runs"):
        found = study([broken, "HybridSIR"], {"mine": {"r0": [3, 1], "days": 80}}, 2)
    assert found.summary["runs"].to_dict() == {("mine", "HybridSIR"): 2}
    assert len(found.failures) == 2
    assert "<b>" not in found._repr_html_()


def test_a_study_stopped_early_is_balanced():
    partial = plan_study(["HybridSIR"], [1, 2], 500, 1)
    assert partial.summary.empty
    with ThreadPoolExecutor(1) as executor:
        runs = carry_out(partial, executor)
        while len(partial.results) < 6:
            next(runs)
        runs.close()
    assert set(partial.results["scenario"]) == {"1", "2"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"models": "CSAS"}, "must be a list"),
        ({"models": ["JointSRI"]}, "Did you mean 'JointSIR'"),
        ({"models": [sm.CSAS]}, "Give a model"),
        ({"models": ["CSAS", sm.CSAS()]}, "twice"),
        ({"scenarios": []}, "at least one"),
        ({"scenarios": [5]}, "scenario must be one of"),
        ({"scenarios": {"a": {"seed": 1}}}, "no option 'seed'"),
        ({"scenarios": {"a": {"r0": [2], "change_days": [9]}}}, "change_days"),
        ({"replicates": 0}, "replicates must"),
    ],
)
def test_bad_input_is_refused_before_any_fit(options, words):
    with pytest.raises(sm.DataError, match=words):
        simulation_study(**options)
