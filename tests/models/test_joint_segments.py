import numpy as np
import pytest
from scipy import special, stats

from smilesnb.models.jointsir._fast_math import log, log_gamma
from smilesnb.models.jointsir._laplace import (
    FIT_ROWS,
    LOG_EVIDENCE,
    MODE,
    VARIANCE,
    laplace,
    new_table,
    tabulate,
)
from smilesnb.models.jointsir._priors import Prior


@pytest.mark.parametrize(("offset", "size", "r"), [(3, 5, 0.6), (200, 10, 2.5), (1e5, 1e3, 1.1), (50, 2, 12)])
def test_a_segments_log_evidence_matches_quadrature(offset, size, r):
    counts = np.random.default_rng(1).negative_binomial(size, size / (size + r * offset), 20).astype(float)
    table = new_table(20)
    tabulate(counts, np.ones(20), float(size), np.full(20, float(offset)), table)
    fits = np.empty((FIT_ROWS, 1))
    laplace(table, np.array([0]), np.array([20]), 1, Prior(0.4, 0.7), fits)
    log_evidence = fits[LOG_EVIDENCE, 0]
    mode = fits[MODE, 0]
    sd = np.sqrt(fits[VARIANCE, 0])

    x, step = np.linspace(-4, 4, 16001, retstep=True)
    likelihood = stats.nbinom.logpmf(counts[:, None], size, size / (size + offset * np.exp(x))).sum(axis=0)
    free_of_r = special.gammaln(counts + size) - special.gammaln(size) - special.gammaln(counts + 1)
    joint = likelihood - (free_of_r + counts * np.log(offset / size)).sum() + stats.norm.logpdf(x, 0.4, 0.7)
    weights = special.softmax(joint)
    assert log_evidence == pytest.approx(special.logsumexp(joint) + np.log(step), abs=0.3)
    assert mode == pytest.approx(x[joint.argmax()], abs=0.1 * sd)
    assert sd == pytest.approx(np.sqrt(weights @ (x - weights @ x) ** 2), rel=0.05)


def test_the_arithmetic_logarithms_match_the_librarys():
    values = np.geomspace(1e-12, 1e12, 501)
    assert [log(value) for value in values] == pytest.approx(np.log(values), rel=1e-13, abs=1e-14)
    assert [log_gamma(value) for value in values] == pytest.approx(special.gammaln(values), 1e-13, 1e-11)
    assert np.isnan([log(0.0), log(-1.0)]).all()
