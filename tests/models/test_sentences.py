"""A fit's sentences agree with its plotted R, and its warnings use plain words."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from smilesnb._display import likelihood
from smilesnb.apps.shared._sentences import changes, headline
from smilesnb.summaries._diagnostics import convergence_faults

OPTIONS = {"gamma": 0.1, "population": 10**9, "observe_pool": False, "seed": 1}
STEP = sm.simulate(r0=[1.6, 0.8], days=90, dispersion=50, **OPTIONS).series
MODELS = [sm.BayesSMILES(draws=200), sm.JointSIR(draws=200), sm.Renewal(draws=100), sm.HybridSIR()]


def quoted_changes(fit):
    """Return the (before, after) of each sentence that gives a change in R."""
    return re.findall(r"from (\d+\.\d\d) to (\d+\.\d\d)", " ".join(changes(fit)))


@pytest.fixture(scope="module")
def slow_fall():
    series = sm.simulate(r0=np.linspace(1.6, 1.0, 30), days=90, dispersion=8, **OPTIONS | {"seed": 7}).series
    return sm.JointSIR().fit(series, seed=1)


def test_a_slow_fall_without_a_change_point_is_described(slow_fall):
    assert slow_fall.change_points.empty
    (sentence,) = changes(slow_fall)
    assert "R fell" in sentence and sentence in repr(slow_fall)
    assert np.array(quoted_changes(slow_fall)[0], float) == pytest.approx([1.6, 1.0], abs=0.2)


@pytest.mark.parametrize(("share", "words"), [(1.0, "cannot date"), (0.5, "may be chance")])
def test_a_fall_is_as_probable_as_the_share_of_draws_that_have_it(slow_fall, share, words):
    r = np.full_like(slow_fall.arrays["r0"], 1.55)
    r[: int(share * len(r))] = np.linspace(1.55, 1.0, 90)
    fit = replace(slow_fall, arrays=slow_fall.arrays | {"r0": r})
    (sentence,) = changes(fit)
    assert words in sentence and likelihood(share) in sentence
    assert ("no change point and 1 undated change" in headline(fit)) == (share == 1)


def test_a_constant_r_gets_its_level_and_no_change():
    fit = sm.JointSIR().fit(sm.simulate(r0=[1.3], days=60, dispersion=50, **OPTIONS).series, seed=1)
    (sentence,) = changes(fit)
    assert np.array(re.findall(r"\d\.\d\d", sentence), float) == pytest.approx(1.3, abs=0.1)
    assert not quoted_changes(fit) and "undated" not in headline(fit)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_values_quoted_are_on_the_plotted_curve_in_order(model):
    fit = model.fit(STEP, seed=1)
    plotted = [f"{value:.2f}" for value in fit.reproduction["mean"]]
    quoted = quoted_changes(fit)
    assert any(float(before) > 1.4 and float(after) < 1 for before, after in quoted)
    for before, after in quoted:
        assert after in plotted[plotted.index(before) :]


@pytest.mark.parametrize("model", [*MODELS[:3], sm.BayesSMEG(draws=100)], ids=repr)
def test_a_warning_names_every_traced_quantity_in_words(model):
    for trace in model.fit(STEP, seed=1).traces:
        table = pd.DataFrame({"r_hat": 2.0, "ess": 5.0}, [trace])
        for fault in convergence_faults(table, np.zeros((1, 5)), 400):
            assert re.search(r" (of|on) (the|R) ", fault) and not re.search(r"_|r0|\[", fault), fault
