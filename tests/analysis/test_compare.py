import pickle
import re

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.analysis._compare import compare_steps
from smilesnb.analysis._confirmation import confirmed
from smilesnb.analysis._shared_changes import shared_changes
from smilesnb.analysis._study import score
from smilesnb.core._model import Model
from smilesnb.models import MODEL_NAMES
from smilesnb.plots._methods import methods_panel
from smilesnb.summaries._scores import agreement


class Broken(Model):
    def fit(self, series, *, seed=None):
        raise ZeroDivisionError("<b>")


@pytest.fixture(scope="module")
def series():
    return sm.simulate(1, seed=1).series


@pytest.fixture(scope="module")
def comparison(series):
    return sm.compare(series, seed=1)


def test_all_run_and_each_has_a_guide(comparison):
    assert comparison.failures == {}
    assert tuple(comparison.fits) == MODEL_NAMES
    assert sorted(comparison.guide.index) == sorted(MODEL_NAMES) and comparison.guide.index[0] == "Renewal"


def test_a_fit_is_the_one_that_the_model_makes_alone(series, comparison):
    alone = sm.JointSIR().fit(series, seed=1).change_points
    rows = comparison.change_points.query("method == 'JointSIR'").reset_index()
    pd.testing.assert_frame_equal(rows[alone.columns], alone)


def test_no_probability_is_invented(comparison):
    rows = comparison.change_points.query("method == 'CSAS'")
    assert list(rows["date"]) == list(comparison.fits["CSAS"].change_points["date"]) != []
    assert rows[["lower", "upper", "probability"]].isna().all(axis=None)


def test_agreement_is_that_of_each_pair(series, comparison):
    table = comparison.agreement.set_index(["method", "other"])
    joint, csas = (comparison.fits[name].change_points["date"] for name in ("JointSIR", "CSAS"))
    assert len(table) == 15
    assert table.loc["JointSIR", "CSAS"].to_dict() == agreement(joint, csas, series.dates).to_dict()
    matrix = comparison.agreement_matrix("f_measure")
    assert matrix.loc["CSAS", "JointSIR"] == agreement(csas, joint, series.dates)["f_measure"]
    with pytest.raises(sm.DataError, match="metric"):
        comparison.agreement_matrix("rand")


def test_a_method_that_cannot_run_says_why_and_the_rest_show(series):
    result = sm.compare(series, {"long": sm.CSAS(min_segment=100), "broken": Broken(), "usual": "CSAS"})
    assert list(result.fits) == ["usual"]
    assert "too short" in result.failures["long"]
    assert "ZeroDivisionError: &lt;b&gt;" in result._repr_html_()
    assert result.agreement.empty
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_steps_fit_one_method_at_a_time(series):
    fitted = []

    class Watched(sm.CSAS):
        def fit(self, series, *, seed=None):
            fitted.append(seed)
            return super().fit(series, seed=seed)

    steps = compare_steps(series, {"one": Watched(), "two": Watched()}, seed=4)
    start = next(steps)
    assert (start.pending, fitted) == (["one", "two"], [])
    assert (next(steps).pending, fitted) == (["two"], [4])
    assert [step.pending for step in steps] == [[]]
    assert start.change_points.empty
    assert "Not fitted yet" in repr(start)


@pytest.mark.parametrize(
    ("models", "message"),
    [
        (["csas"], "Did you mean 'CSAS'"),
        ("CSAS", "must be a list"),
        ([], "empty"),
        (["CSAS", "CSAS"], "twice"),
        ([Broken], "a name or a model"),
    ],
)
def test_refusals(series, models, message):
    with pytest.raises(sm.DataError, match=message):
        compare_steps(series, models)


def test_a_table_is_not_a_series():
    with pytest.raises(sm.DataError, match="read_cases"):
        sm.compare(pd.DataFrame())


@pytest.mark.long
def test_renewal_is_left_out_with_a_note_if_the_disease_is_unknown():
    comparison = sm.compare(sm.read_cases(sm.load_example().new.rename("new_cases")), seed=1)
    assert "Renewal" not in comparison.methods and "Renewal needs the disease" in comparison.notes[-1]


def test_a_change_point_is_confirmed_by_a_move_near_it_the_same_way():
    truth = sm.simulate(r0=[3, 1.2, 2.5], change_days=[40, 80], dispersion=100, seed=1)
    series = truth.series
    other = sm.JointSIR().fit(series, seed=1)
    fit = sm.BayesSMILES().fit(series, seed=1, change_points=series.dates[[20, 40, 80, 100]])
    assert confirmed(fit, other) == (False, True, True, False)
    reverse = sm.simulate(r0=[2, 3, 1.2], change_days=[40, 80], dispersion=100, seed=1).series
    assert not any(confirmed(fit, sm.JointSIR().fit(reverse, seed=1)))


@pytest.fixture(scope="module")
def delayed():
    """R halves on 30 April by date of infection, which shows in the reports of 12 May."""
    large = {"dispersion": 5000, "initial_infectious": 1000, "population": 10**9}
    return sm.simulate(r0=[1.4, 0.7], gamma=0.15, delay_mean=12, delay_sd=1, seed=1, **large)


@pytest.fixture(scope="module")
def delayed_steps(delayed):
    return list(compare_steps(delayed.series, ["Renewal", "JointSIR", "CSAS"], seed=1))


def test_dates_of_infection_are_compared_as_dates_of_report(delayed_steps):
    both = delayed_steps[2]
    (renewal,) = both.change_points.query("method == 'Renewal'").itertuples()
    assert abs(renewal.date - pd.Timestamp("2020-04-30")).days <= 1
    assert (renewal.report_date - renewal.date).days == 12
    assert both.agreement["ari"].item() > 0.9
    assert "12 days later" in both.notes[0]
    bar, dot, *_ = methods_panel(both).drawn()
    assert list(dot["date"]) == [renewal.report_date]
    assert bar.data.iloc[0, 0] < renewal.report_date < bar.data.iloc[0, 2]


def test_the_summary_follows_the_methods_as_they_finish(delayed_steps):
    none, one, two, three = (step.summary for step in delayed_steps)
    assert none == one == ""
    assert re.match(r"Of the 2 methods so far, both find a change near 1[1-3] May 2020\.", two)
    assert "so far" not in three and three in repr(delayed_steps[-1])


def test_the_study_and_the_confirmation_allow_for_the_delay(delayed, delayed_steps):
    fits = delayed_steps[2].fits
    for fit in fits.values():
        scores = score(delayed, fit)
        assert scores["false_alarms"] == 0 and scores["ari"] > 0.9 and scores["rmse"] < 0.05
    assert confirmed(fits["JointSIR"], fits["Renewal"]) == (True,)
    assert confirmed(fits["Renewal"], fits["JointSIR"]) == (True,)


def test_a_change_point_counts_towards_one_shared_change():
    days = pd.Timestamp("2020-03-01") + pd.to_timedelta([0, 9, 40, 6, 48, 7], unit="D")
    (found,) = shared_changes(pd.Series(list("AAABBC")), pd.Series(days))
    assert found == (pd.Timestamp("2020-03-08"), ["A", "B", "C"])
