import numpy as np
import pytest

from smilesnb.models.hybridsir._lasso import FusedLasso


def test_one_jump_between_two_means_is_soft_thresholded():
    response = np.r_[np.full(10, 1.0), np.full(40, 3.0)][:, None]
    lasso = FusedLasso(np.ones((50, 1, 1)), response, np.array([0, 10]))
    assert lasso.largest_penalty == pytest.approx(2 / (1 / 10 + 1 / 40))
    assert lasso.solve(4.0)[:, 0] == pytest.approx([1 + 4 / 10, 2 - 4 / 10 - 4 / 40])


@pytest.mark.parametrize("rate_count", [1, 2])
@pytest.mark.parametrize("share", [1.5, 0.5, 1e-2, 1e-4])
@pytest.mark.parametrize("start_share", [None, 0.1, 1e-5])
@pytest.mark.parametrize("exhausted", [False, True])
def test_a_fused_design_meets_the_optimality_conditions(rate_count, share, start_share, exhausted):
    rng = np.random.default_rng(1)
    infectious = np.exp(np.linspace(0, 9, 200))
    design = infectious[:, None, None] * np.array([[1.0, -1.0], [0.0, 1.0]])[:rate_count, :rate_count]
    if exhausted:  # Nobody is susceptible at the end, so the last blocks say nothing about beta.
        design[180:, :, 0] = 0
    rates = np.where(np.arange(200) < 150, 2, 1)[:, None] * rng.lognormal(0, 0.2, (200, rate_count))
    response = np.einsum("tei,ti->te", design, rates)
    blocks = np.arange(0, 200, 5)
    lasso = FusedLasso(design, response, blocks)
    penalty = share * lasso.largest_penalty
    start = None if start_share is None else lasso.solve(start_share * lasso.largest_penalty)
    jumps = lasso.solve(penalty, start)

    # The design of the paper's equation 16 has a column for each block and rate.
    columns = np.einsum("tei,tb->tebi", design, np.arange(200)[:, None] >= blocks)
    residuals = response - np.einsum("tebi,bi->te", columns, jumps)
    gradient = np.einsum("tebi,te->bi", columns, residuals) / penalty
    active = jumps[1:] != 0
    assert active.any() == (share < 1)
    assert gradient[0] == pytest.approx(0, abs=1e-6)
    assert gradient[1:][active] == pytest.approx(np.sign(jumps[1:][active]), abs=1e-6)
    assert np.abs(gradient).max() < 1 + 1e-6
