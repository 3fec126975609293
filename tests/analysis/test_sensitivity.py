import holoviews as hv
import numpy as np
import pytest

import smilesnb as sm
from smilesnb.analysis._sensitivity import sensitivity

SERIES = sm.simulate(1, seed=1).series


def test_each_column_is_the_fit_with_that_value():
    result = sensitivity(sm.BayesSMILES(draws=200, omega=0.02), SERIES, "sigma2", [0.1, 1e-4], seed=3)
    for value in (1e-4, 0.1):
        fit = sm.BayesSMILES(draws=200, omega=0.02, sigma2=value).fit(SERIES, seed=3)
        np.testing.assert_array_equal(result.inclusion[value], fit.inclusion)
        assert list(result.change_points.loc[[value], "date"]) == list(fit.change_points["date"])
    few, many = result.summary["change_points"][[0.1, 1e-4]]
    assert few < many
    marks = hv.render(sm.plot(result)).renderers[1].data_source.data
    assert list(marks["row"]) == [0] * many + [1] * few


def test_unconverged_rows_are_named():
    result = sensitivity(sm.BayesSMILES(draws=5), SERIES, "omega", [0.01], seed=1)
    assert "not converged for omega = 0.01" in result.warnings[0]


@pytest.mark.parametrize(
    ("setting", "values", "words"),
    [
        ("omeg", None, "Did you mean 'omega'"),
        ("h0", None, "Give the values"),
        ("omega", ["a"], "Give the values"),
        ("omega", [0.1, 2], "not allowed"),
    ],
)
def test_mistakes_are_named(setting, values, words):
    with pytest.raises(sm.DataError, match=words):
        sensitivity(sm.BayesSMILES(), SERIES, setting, values)
