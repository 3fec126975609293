"""Backtests: their dates, their scores, and what each forecast may see."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.core._fit import Fit
from smilesnb.core._forecast import make_forecast
from smilesnb.core._model import Model

QUICK = sm.JointSIR(chains=1, draws=200)
SERIES = sm.simulate(r0=[1.5, 0.9], days=90, gamma=0.1, observe_pool=False, seed=1).series


class _HundredFit(Fit):
    def forecast(self, days=7, seed=None):
        return make_forecast(np.full((days, 3), 100), self.series, "Hundred")


class Hundred(Model):
    """Always says 100 cases a day."""

    fit_class = _HundredFit

    def fit(self, series, *, seed=None):
        return _HundredFit(self, series, seed, {}, {})


def run(*arguments, workers=1, **options):
    with ThreadPoolExecutor(workers) as executor:
        return sm.backtest(*arguments, executor=executor, progress=False, **options)


def test_scores_match_arithmetic():
    table = pd.DataFrame(
        {"date": pd.date_range("2021-01-01", periods=56), "new_cases": [50] * 42 + [80] * 14}
    )
    result = run(Hundred(), sm.read_cases(table), ["2021-02-11"])
    columns = ["week", "observed", "median", "wis", "baseline_wis", "coverage_95", "mape"]
    expected = [[week, 560, 700, 140, 210, 0, 25] for week in (1, 2)]
    assert result.scores[columns].to_numpy(float) == pytest.approx(np.array(expected))
    assert result.summary([])["relative_wis"].item() == pytest.approx(140 / 210)


def test_nothing_after_the_date_is_used_not_even_by_the_repairs():
    date = SERIES.dates[60]
    totals = SERIES.history.reported.copy()
    totals.iloc[62:] -= 1000  # A revision, whose repair would rescale every earlier day.
    revised = replace(SERIES, history=replace(SERIES.history, reported=totals))
    assert not revised.new[:date].equals(SERIES.new[:date])
    first, second = (run(QUICK, series, [date]) for series in (SERIES, revised))
    pd.testing.assert_frame_equal(first.quantiles, second.quantiles)
    assert first.scores["observed"][0] != second.scores["observed"][0]


def test_results_depend_on_neither_workers_nor_the_other_tasks():
    alone = run(QUICK, {"a": SERIES}, SERIES.dates[[50]])
    together = run([sm.HybridSIR(), QUICK], {"b": SERIES, "a": SERIES}, SERIES.dates[[50, 70]], workers=2)
    assert len(together.summary(["region", "week"])) == 8
    pd.testing.assert_frame_equal(together.scores[-4:-2].reset_index(drop=True), alone.scores)


def test_default_dates_are_weekly_and_leave_room_to_score():
    scores = run(Hundred(), SERIES).scores
    assert list(scores["date"].unique()) == list(SERIES.dates[33:76:7])
    assert scores["end"].max() == SERIES.dates[-1]


def test_failures_are_listed_and_the_rest_is_kept():
    with pytest.warns(UserWarning, match="leave out 2"):
        result = run(Hundred(), SERIES, SERIES.dates[[3, 80, 88]])
    assert list(result.failures["date"]) == list(SERIES.dates[[3, 88]])
    assert list(result.scores["week"]) == [1]


def test_hubverse_tables_hold_the_quantiles_of_weekly_totals():
    forecast = QUICK.fit(SERIES, seed=1).forecast(16, seed=1)
    table = forecast.to_hubverse("48")
    median = table.query("horizon == 2 and output_type_id == 0.5").squeeze()
    assert len(table) == 2 * 23
    assert median["value"] == forecast.draws[7:14].sum().median()
    assert (median["target_end_date"] - median["reference_date"]).days == 14
    assert (median["location"], median["output_type"]) == ("48", "quantile")
    assert len(forecast.to_hubverse(weekly=False)) == 16 * 23
    assert set(run({"mine": Hundred()}, SERIES).to_hubverse()) == {"model_id", *table}
    with pytest.raises(sm.DataError, match="seven days"):
        QUICK.fit(SERIES, seed=1).forecast(3).to_hubverse()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((sm.CSAS(), SERIES), "makes no forecast"),
        ((sm.JointSIR, SERIES), "must be a model"),
        ((QUICK, [SERIES]), "regions must be"),
        ((QUICK, SERIES, "2020-04-01"), "list of dates"),
        ((QUICK, SERIES.window(end="2020-03-20")), "nothing to backtest"),
        ((QUICK, SERIES, ["2030-01-01"]), "No forecast could be scored"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(sm.DataError, match=message):
        run(*arguments)
