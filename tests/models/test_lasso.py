import numpy as np
import pytest

from smilesnb.models.hybridsir._lasso import Lasso


def test_an_orthonormal_design_is_soft_thresholded():
    rng = np.random.default_rng(0)
    design = np.linalg.qr(rng.normal(size=(30, 8)))[0]
    response = rng.normal(size=30)
    least_squares = design.T @ response
    expected = np.r_[least_squares[:2], (np.sign(least_squares) * (np.abs(least_squares) - 0.4).clip(0))[2:]]
    assert Lasso(design, response, unpenalised=2).solve(0.4) == pytest.approx(expected)


@pytest.mark.parametrize("share", [1.5, 0.5, 1e-2, 1e-4])
def test_a_fused_design_meets_the_optimality_conditions(share):
    rng = np.random.default_rng(1)
    infectious = np.exp(np.linspace(0, 9, 200))
    design = infectious[:, None] * (np.arange(200)[:, None] >= np.arange(0, 200, 5))
    response = infectious * np.where(np.arange(200) < 150, 2, 1) * rng.lognormal(0, 0.2, 200)
    lasso = Lasso(design, response, unpenalised=1)
    penalty = share * lasso.largest_penalty
    theta = lasso.solve(penalty)
    gradient = design.T @ (response - design @ theta) / penalty
    active = np.flatnonzero(theta[1:]) + 1
    assert bool(len(active)) == (share < 1)
    assert gradient[0] == pytest.approx(0, abs=1e-6)
    assert gradient[active] == pytest.approx(np.sign(theta[active]), abs=1e-6)
    assert np.abs(gradient).max() < 1 + 1e-6
