import holoviews as hv
import pytest

import smilesnb as sm
from smilesnb.data import simulate_growth
from smilesnb.forecasting._long_range import long_range
from smilesnb.plots import final_size

MODEL = sm.BayesSMEG(chains=1, draws=100)
SERIES = simulate_growth(seed=1).series


def test_the_final_size_is_a_distribution_above_the_cases_so_far():
    figure = final_size(MODEL.fit(SERIES, seed=1))
    outline = figure.traverse(specs=[hv.Histogram])[-1]
    assert outline.dimension_values(1).sum() == pytest.approx(1, abs=0.02)
    assert outline.edges[0] == pytest.approx(SERIES.cumulative.iloc[-1])
    assert hv.render(figure).renderers
    with pytest.raises(sm.DataError, match="final size"):
        final_size(SERIES)


@pytest.mark.arviz
def test_each_long_range_forecast_has_a_panel():
    result = long_range(SERIES, SERIES.dates[129], 20, model=MODEL, seed=1)
    figure = sm.plot(result, log=True)
    for panel, forecast in zip(figure.values(), result.forecasts.values(), strict=True):
        (curve,) = (layer for layer in panel if type(layer) is hv.Curve)
        assert curve.dimension_values(1) == pytest.approx(forecast.new["mean"].to_numpy())
    assert len(hv.render(figure).children) == 3
