"""The comparison with controls, on made-up draws of log R whose answers are known."""

import numpy as np
import pandas as pd
import pytest

from smilesnb.interventions._contrast import Contrast
from smilesnb.interventions._design import ChangePoint, Design

DAYS = np.arange(120)
DATES = pd.date_range("2021-01-01", periods=120)
DESIGN = Design(window_first=60, window_last=67, buffer=3, span=21, usable=range(120))
AFTER = DAYS >= 60


def draws(path, sd=0.0, seed=0):
    """Return 2,000 draws of ``path`` plus a random slope, whose change over 31 days has that ``sd``."""
    return path + sd * np.outer(np.random.default_rng(seed).standard_normal(2000), DAYS / 31)


def test_the_periods_keep_clear_of_the_event_of_other_steps_and_of_the_ends():
    assert DESIGN.periods(120) == (slice(1, 57), slice(36, 57), slice(67, 88))
    assert DESIGN.within(45, 80).periods(120) == (slice(45, 57), slice(45, 57), slice(67, 80))
    change_points = (ChangePoint(40, 42, 44), ChangePoint(56, 58, 62), ChangePoint(79, 81, 83))
    design = DESIGN._replace(change_points=change_points)
    assert design.periods(120) == (slice(1, 57), slice(44, 57), slice(67, 79))


def test_a_known_blend_and_effect_are_recovered_whatever_the_levels():
    paths = {"a": np.sin(DAYS / 9), "b": np.cos(DAYS / 5), "c": np.sin(DAYS / 3)}
    own = 0.7 * paths["a"] + 0.3 * paths["b"] + 5 - 0.2 * AFTER
    contrast = Contrast("own", draws(own), {name: draws(x) for name, x in paths.items()}, DESIGN, 1)
    assert contrast.weights.tolist() == pytest.approx([0.7, 0.3, 0], abs=1e-4)
    assert contrast.synthetic.mismatch < 1e-4
    assert contrast.placebos(DATES[60], DATES).ratio == pytest.approx(np.exp(-0.2), rel=1e-3)


def test_similar_controls_are_weighted_by_their_precision():
    wave = np.sin(DAYS / 9)
    controls = {"precise": draws(wave, 0.02), "imprecise": draws(wave, 0.04)}
    assert Contrast("own", draws(wave), controls, DESIGN, 1).weights.tolist() == pytest.approx(
        [0.8, 0.2], abs=0.01
    )


def test_the_posterior_variances_of_fits_with_one_seed_add_up_and_do_not_cancel():
    """The periods' middles are 31 days apart, so each fit's change has an SD of 0.1."""
    same = draws(np.zeros(120), 0.1)
    contrast = Contrast("own", same, {str(k): same for k in range(40)}, DESIGN, 1)
    assert 0.1 * np.sqrt(1 + 1 / 40) * 0.95 < contrast.effect.std() < 0.108


@pytest.mark.parametrize(("count", "sd"), [(2, 0.1), (5, 0.05), (20, 0.05), (20, 0.3)])
def test_intervals_are_calibrated_when_regions_diverge_after_the_match(count, sd):
    """Nothing before the event reveals the divergence, so only the placebos can measure it."""
    rng = np.random.default_rng(count)
    misses = 0
    widths = []
    for seed in range(100):
        own, *others = (np.tile(rng.normal(0, sd) * AFTER, (400, 1)) for _ in range(count + 1))
        controls = {str(number): log_r for number, log_r in enumerate(others)}
        effect = Contrast("own", own, controls, DESIGN, seed).effect
        lower, upper = np.quantile(effect, [0.025, 0.975])
        misses += not lower < 0 < upper
        widths.append(upper - lower)
    assert misses <= 10
    assert np.median(widths) < 1.7 * 3.92 * sd * np.sqrt(1 + 1 / count)


def test_placebos_in_time_never_straddle_the_event():
    placebos = Contrast("own", draws(-0.3 * AFTER), {}, DESIGN, 1).placebos(DATES[60], DATES)
    assert placebos.in_time.tolist() == pytest.approx([1] * len(placebos.in_time))
    assert placebos.in_time.index.min() < DATES[60] < placebos.in_time.index.max()
    assert placebos.ranks.loc["in time"].tolist() == [
        1,
        len(placebos.in_time) + 1,
        1 / (len(placebos.in_time) + 1),
    ]


def test_a_step_cuts_the_periods_short_only_if_the_controls_lack_it():
    step = draws(-0.4 * (DAYS >= 80))
    design = DESIGN._replace(change_points=(ChangePoint(79, 80, 81),))
    assert Contrast("own", step, {"like": step}, design, 1).periods.post == slice(67, 88)
    assert Contrast("own", step, {"level": 0 * step}, design, 1).periods.post == slice(67, 79)
