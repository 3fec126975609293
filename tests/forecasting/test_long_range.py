import numpy as np
import pytest

import smilesnb as sm
from smilesnb.data import simulate_growth
from smilesnb.forecasting._long_range import amape, long_range

WAVES = {"growth_rate": [0.3, 1.2], "scaling": [0.85, 0.75], "final_size": [6000, 30_000], "days": 140}


def test_amape_by_hand():
    assert amape([15, 3, 5, 9], [10, 0, 10, np.nan]) == pytest.approx((0.5 + 2 + 0.5) / 3)
    with pytest.raises(sm.DataError):
        amape([1, 2], [1])


@pytest.mark.arviz
@pytest.mark.long
def test_segments_beat_one_curve_and_one_sir_segment_after_a_second_wave():
    series = simulate_growth(seed=1, dispersion=100, **WAVES).series
    result = long_range(series, series.dates[99], 30, model=sm.BayesSMEG(chains=2, draws=200), seed=1)
    assert result.observed.equals(series.daily.iloc[100:130])
    assert all(len(forecast.series) == 100 for forecast in result.forecasts.values())
    assert result.scores["amape"].idxmin() == "BayesSMEG"
    lower, upper = np.quantile(result.forecasts["BayesSMEG"].draws, [0.025, 0.975], axis=1)
    inside = (lower <= result.observed) & (result.observed <= upper)
    assert result.scores.loc["BayesSMEG", "coverage"] == inside.mean()


def test_a_forecast_that_cannot_be_scored_is_refused():
    series = simulate_growth(seed=1).series
    with pytest.raises(sm.DataError, match="earlier origin"):
        long_range(series, series.dates[-10])
    with pytest.raises(sm.DataError, match="must be a BayesSMEG"):
        long_range(series, series.dates[50], 10, model=sm.BayesSMILES())
