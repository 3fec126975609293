import numpy as np
import pytest
from scipy.stats import norm

from smilesnb import DataError
from smilesnb.models.csas._simulator import simulate_curves


def logs(truth, kind):
    return np.array([np.log1p(truth.regions[name].cumulative) for name in truth.classes[kind]])


def test_curves_are_the_papers():
    truth = simulate_curves(sigma=0, seed=1)
    time = np.arange(1, 151)
    assert [len(names) for names in truth.classes] == [1, 10, 15]
    np.testing.assert_allclose(logs(truth, 0)[0], 10 * norm.cdf(-4 + 0.05 * time))
    np.testing.assert_allclose(logs(truth, 1)[0, 50:], 20 * norm.cdf(-3 + 0.03 * time[:100]))
    np.testing.assert_allclose(logs(truth, 2)[0, 100:], 5 * norm.cdf(-2 + 0.07 * time[:50]))
    assert list(truth.curves["start"]) == list(truth.regions["Region 1"].dates[[0, 50, 100]])


def test_noise_is_seeded_and_starts_with_the_sigmoid():
    noisy = logs(simulate_curves(sigma=0.7, seed=1), 1)
    assert not noisy[:, :50].any()
    assert np.std((noisy - logs(simulate_curves(sigma=0), 1))[:, 50:]) == pytest.approx(0.7, rel=0.06)
    np.testing.assert_array_equal(noisy, logs(simulate_curves(sigma=0.7, seed=1), 1))


@pytest.mark.parametrize("options", [{"sizes": (1, 2)}, {"sizes": (0, 1, 1)}, {"sigma": -1}, {"days": 1}])
def test_refusals(options):
    with pytest.raises(DataError, match=next(iter(options))):
        simulate_curves(**options)
