import holoviews as hv
import pytest

import smilesnb as sm


@pytest.mark.parametrize(("observed", "last"), [(True, "Removal rate"), (False, "Transmission rate")])
@pytest.mark.parametrize("change_points", [None, []])
def test_each_estimated_rate_has_a_panel(observed, last, change_points):
    fit = sm.HybridSIR().fit(
        sm.simulate(seed=1, observe_pool=observed).series, seed=1, change_points=change_points
    )
    figure = sm.plot(fit, log=True)
    hv.render(figure)
    panel = list(figure)[-1]
    assert panel.opts.get("plot").kwargs["title"] == last
    drawn = panel.Curve.Segments.dimension_values(1)
    assert set(drawn) == set(fit.segments["gamma" if observed else "beta"])
