"""What lesson 3 sends students to do with `to_arviz`, on ArviZ 0.23 and 1.x."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import smilesnb as sm
from smilesnb.summaries._arviz import load_arviz

pytestmark = [pytest.mark.arviz, pytest.mark.filterwarnings("ignore:.*Pareto")]

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
MODELS = [
    sm.BayesSMILES(draws=150),
    sm.JointSIR(draws=100),
    sm.Renewal(disease="sars", draws=70),
    sm.BayesSMEG(draws=100),
]
SARS = sm.load_example("sars-2003")
each_model = pytest.mark.parametrize("model", MODELS, ids=repr)


def elpd(table):
    return table["elpd_loo" if "elpd_loo" in table else "elpd"]


@pytest.mark.parametrize(
    "name", ["weekly", "backlog", "faults/local-imported", "faults/lost-week", "faults/leading-zeros"]
)
@pytest.mark.long
def test_all_models_score_the_same_reports_of_a_flawed_series(name):
    series = sm.read_cases(INPUTS / f"{name}.csv")
    data = {repr(model): model.fit(series, seed=1).to_arviz() for model in MODELS}
    reports = series.new.dropna().loc[series.new.gt(0).idxmax() :].index[1:]
    backlogs = series.flags["end"][series.flags["kind"] == "backlog"]
    for each in data.values():
        assert list(each.log_likelihood["date"].values) == list(reports.difference(backlogs).to_numpy())
        assert (np.isfinite(each.posterior_predictive["new_cases"]) == series.new.notna().to_numpy()).all()
        replicas = each.posterior_predictive["new_cases"].sel(date=each.log_likelihood["date"])
        assert float(replicas.median(("chain", "draw")).sum()) == pytest.approx(
            series.new[reports.difference(backlogs)].sum(), rel=0.1
        )
    assert np.isfinite(elpd(load_arviz().compare(data))).all()


def test_the_log_likelihood_is_the_negative_binomials_worked_by_hand():
    infectious = 3.0
    expected = []
    for cases in SARS.new:
        expected.append(0.2 * infectious)
        infectious = 0.8 * infectious + cases
    series = sm.read_cases(SARS.new.rename("new_cases"))
    model = sm.JointSIR(gamma=0.2, dispersion=5, starting_pool=3, weekday=False, draws=20)
    data = model.fit(series, seed=1).to_arviz()
    mean = (data.posterior["r0"].values * expected)[..., 1:]
    by_hand = stats.nbinom.logpmf(SARS.new.iloc[1:], 5, 5 / (5 + mean))
    np.testing.assert_allclose(data.log_likelihood["new_cases"], by_hand, rtol=1e-5)


@each_model
def test_replicas_are_drawn_from_the_likelihood_and_cover_the_cases(model):
    data = model.fit(SARS, seed=1).to_arviz()
    replicas = data.posterior_predictive["new_cases"].values[..., 1:]
    new = SARS.new.to_numpy()[1:]
    lower, upper = np.quantile(replicas, [0.025, 0.975], axis=(0, 1))
    assert np.mean((lower <= new) & (new <= upper)) > 0.9
    chance = np.exp(data.log_likelihood["new_cases"].values).mean()
    assert (replicas == new).mean() == pytest.approx(chance, rel=0.06)


def test_loo_prefers_the_true_change_points_to_none():
    truth = sm.simulate(1, seed=1)
    fits = {"none": [], "true": truth.change_points}
    for model in MODELS[:2]:
        data = {k: model.fit(truth.series, seed=1, change_points=v).to_arviz() for k, v in fits.items()}
        scores = elpd(load_arviz().compare(data))
        assert scores["true"] > scores["none"] + 30


@each_model
def test_the_predictive_plots_draw(model):
    az = load_arviz()
    data = model.fit(SARS, seed=1).to_arviz()
    scored = data.sel(date=data.log_likelihood["date"].values)
    if az.__version__.startswith("0."):
        import matplotlib.pyplot as plt

        assert len(az.plot_ppc(data, num_pp_samples=5).lines) > 5
        assert az.plot_loo_pit(scored, y="new_cases").lines
        plt.close("all")
    else:
        for figure in (az.plot_ppc_dist(data, backend="bokeh"), az.plot_loo_pit(scored, backend="bokeh")):
            assert figure.get_viz("plot", "new_cases").renderers
