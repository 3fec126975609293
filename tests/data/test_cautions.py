"""A warning about the source stays with the series, and with whatever is made from it."""

from dataclasses import replace

import smilesnb as sm

CAUTION = "The values are measurements, not counts."


def cautioned():
    """Return the SARS example with a warning about its source."""
    series = sm.load_example("sars-2003")
    return replace(series, history=replace(series.history, cautions=(CAUTION,)))


def test_windows_and_repairs_keep_a_caution():
    assert CAUTION not in sm.load_example("sars-2003").warnings
    assert CAUTION in cautioned().window("2003-03-10", "2003-04-30").repaired(backlogs=True).warnings


def test_a_sum_has_its_members_cautions_once():
    regions = {"plain": sm.load_example("sars-2003"), "one": cautioned(), "other": cautioned()}
    assert sm.data.pool_regions(regions).warnings.count(CAUTION) == 1


def test_a_fit_shows_a_caution():
    assert CAUTION in sm.CSAS().fit(cautioned(), seed=1).warnings


def test_a_saved_fit_keeps_a_caution(tmp_path):
    sm.CSAS().fit(cautioned(), seed=1).save(tmp_path / "fit.nc")
    assert CAUTION in sm.load_fit(tmp_path / "fit.nc").warnings
