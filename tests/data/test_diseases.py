"""The diseases' presets, and the delay from infection to each outcome."""

import json
from pathlib import Path

import numpy as np
import pytest

import smilesnb as sm
from smilesnb.series._diseases import DISEASES, Timing, delay_to, timing_of

OUTCOMES = ("onsets", "cases", "admissions", "deaths")
MANUAL = (Path(__file__).parents[2] / "docs" / "diseases.md").read_text("utf-8")
RELEASED = {  # the mean and SD of the generation interval, and those of the delay to cases
    "covid-19": (4.9, 2.0, 10.1, 5.6),
    "influenza": (2.6, 1.5, 1.5, 0.7),
    "measles": (11.9, 2.6, 12.8, 2.7),
    "ebola": (14.2, 9.6, 10.3, 8.2),
    "mpox": (8.5, 5.0, 7.6, 4.9),
    "sars": (8.4, 3.8, 4.8, 3.1),
    "mers": (6.8, 4.1, 5.0, 3.4),
}


@pytest.mark.parametrize("disease", RELEASED)
def test_the_delays_to_cases_are_the_released_ones(disease):
    timing = delay_to("cases", DISEASES[disease])
    assert (*timing[:2], *timing[3:5]) == RELEASED[disease]


@pytest.mark.parametrize("disease", DISEASES)
def test_the_manual_gives_every_delay(disease):
    preset = DISEASES[disease]
    delays = [delay_to(outcome, preset) for outcome in OUTCOMES]
    cells = [f" {delay.delay_mean} ± {delay.delay_sd} " if delay else " " for delay in delays]
    assert f"| {disease} | {preset.generation_mean} ± {preset.generation_sd} |{'|'.join(cells)}|" in MANUAL
    known = [delay for delay in delays if delay]
    assert all(delay[:3] == preset[:3] for delay in known)
    assert [delay.delay_mean for delay in known] == sorted(delay.delay_mean for delay in known)


def test_the_delay_to_death_is_that_of_incubation_and_then_illness():
    rng = np.random.default_rng(1)
    incubation = rng.gamma((5.6 / 2.8) ** 2, 2.8**2 / 5.6, 200_000)
    illness = rng.gamma(1 / 0.45**2, 17.8 * 0.45**2, 200_000)
    days = incubation + illness
    timing = delay_to("deaths", DISEASES["covid-19"])
    assert timing[3:5] == pytest.approx((days.mean(), days.std()), abs=0.1)
    assert "5.6 ± 2.8" in timing.delay_source and "17.8 ± 8.0 days to death" in timing.delay_source


def test_a_saved_preset_is_recognised_whatever_its_wording_or_outcome():
    saved = Timing(*json.loads('[4.9, 2.0, "older words", 10.1, 5.6, "older words"]'))
    deaths = delay_to("deaths", saved)
    assert deaths.delay_mean == 23.4
    assert delay_to("cases", deaths) == DISEASES["covid-19"]


def test_only_a_delay_that_stands_in_for_reports_has_a_caveat():
    timing = sm.load_example("sars-2003").timing
    assert "need a longer delay" in delay_to("cases", timing).delay_source
    assert "need a longer delay" not in delay_to("onsets", timing).delay_source


def test_a_timing_without_a_delay_serves_only_cases_and_onsets():
    timing = timing_of(None, 4.9, 2.0)  # The generation interval alone does not make it COVID-19.
    assert [delay_to(outcome, timing) for outcome in OUTCOMES] == [timing, timing, None, None]


def test_a_series_own_delay_is_kept():
    timing = Timing(4.9, 2.0, "ours", 30.0, 10.0, "ours")
    assert delay_to("deaths", timing) == timing


def test_a_simulated_delay_leads_only_to_its_own_outcome():
    series = sm.simulate(seed=1, delay_mean=6, deaths=0.1, death_delay=(18, 5)).series
    deaths = series.streams["deaths"]
    assert delay_to("cases", series.timing)[3:5] == (6, 3)
    assert delay_to(deaths.outcome, deaths.timing)[3:5] == (18, 5)
    assert delay_to("deaths", series.timing) is None
