import numpy as np
import pytest

from smilesnb import DataError
from smilesnb.models.hybridsir._simulator import simulate_hybrid
from smilesnb.models.hybridsir._under_reporting import reported_share


def test_the_under_reporting_functions_follow_their_formulas():
    days = np.array([-5, 1, 100, 200, 201])
    first = (101 / 300) ** 2
    assert reported_share(days, "quadratic", 0.5, 0, 200) == pytest.approx([first, first, 4 / 9, 1, 1])
    assert reported_share(days, "exponential", 0.05, 10, 200)[[1, 2, 4]] == pytest.approx(
        [1 / 11, 1 / (1 + 10 * np.exp(-4.95)), 1]
    )


def test_scenario_b_removes_at_its_lognormal_rates():
    simulation = simulate_hybrid("B", seed=1)
    table = simulation.series.history.reported
    share = reported_share(np.arange(1, 251), "exponential", 0.05, 10, None)
    infectious = np.cumsum(np.diff(table["infectious"], prepend=0) / share)
    noise = np.log(
        np.diff(table["recovered"]) / infectious[:-1] / np.repeat([0.04, 0.06, 0.04], [99, 100, 50])
    )
    assert infectious[0] == pytest.approx(1)
    assert noise.mean() == pytest.approx(0, abs=0.015)
    assert noise.var() == pytest.approx(0.005, rel=0.25)
    assert simulation.neighbours is None


def test_scenario_c_is_a_under_reported():
    a, c = (simulate_hybrid(name, seed=2) for name in "AC")
    seen, true = (np.diff(s.extended.history.reported["infectious"], prepend=0) for s in (c, a))
    assert seen / true == pytest.approx(((np.arange(1, 221) + 110) / 330) ** 2)
    assert (len(c.series), len(c.neighbours["Neighbour"])) == (200, 220)
    assert list(c.change_points) == [c.series.dates[100]]


def test_an_unknown_scenario_is_refused():
    with pytest.raises(DataError, match="scenario must be one of"):
        simulate_hybrid("D")
