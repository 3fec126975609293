"""Convergence diagnostics: R-hat, effective sample size (ESS), and agreement between chains."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

MOST_RHAT = 1.05
LEAST_ESS = 100
LEAST_AGREEMENT = 0.9
_SMALL_GAP = 0.1


def diagnostics_table(traces: dict[str, np.ndarray]) -> pd.DataFrame:
    """``r_hat`` and ``ess`` of each (chain, draw) trace."""
    rows = [rhat_and_ess(trace) for trace in traces.values()]
    return pd.DataFrame(rows, index=pd.Index(list(traces), name="quantity"), columns=["r_hat", "ess"])


def quick_ess(draws: np.ndarray) -> np.ndarray:
    """The ESS of each column of a (chain, draw, column) array, by Geyer's initial positive sequence.

    It is for a sampler to watch hundreds of quantities at once. One that never varies has no limit.
    """
    halves = _halves(draws).astype(float)
    covariance, variance = _covariances(halves)
    correlation = 1 - (covariance[0] - covariance) / np.maximum(variance, 1e-300)
    pairs = np.minimum.accumulate(correlation[::2] + correlation[1::2]).clip(0)
    worth = len(halves) * halves.shape[1] / np.maximum(2 * pairs.sum(axis=0) - 1, 0.5)
    return np.where(np.ptp(halves, axis=(0, 1)) > 0, worth, np.inf)


def chain_agreement(inclusion: np.ndarray) -> float:
    """The lowest correlation between two chains' inclusion probabilities, a row a chain."""
    if len(inclusion) < 2:
        return np.nan
    if np.ptp(inclusion, axis=1).min() == 0:
        return float(np.ptp(inclusion, axis=0).max() == 0)
    return float(np.corrcoef(inclusion).min())


def convergence_faults(table: pd.DataFrame, inclusion: np.ndarray, draws: int) -> list[str]:
    """Each reason to doubt the chains, as a clause. ``draws`` counts all chains."""
    faults = []
    if draws < LEAST_ESS:
        faults.append(f"only {draws} draws were kept")
    elif table["ess"].min() < LEAST_ESS:
        faults.append(f"the effective sample size of {table['ess'].idxmin()} is {table['ess'].min():.0f}")
    if table["r_hat"].max() > MOST_RHAT:
        faults.append(f"they disagree on {table['r_hat'].idxmax()} (R-hat {table['r_hat'].max():.2f})")
    # Chains that all find next to nothing agree, however poorly their noise correlates.
    if np.ptp(inclusion, axis=0).max() > _SMALL_GAP and chain_agreement(inclusion) < LEAST_AGREEMENT:
        faults.append(f"they disagree on the dates (correlation {chain_agreement(inclusion):.2f})")
    return faults


def rhat_and_ess(draws: np.ndarray) -> tuple[float, float]:
    """Rank-normalised split R-hat and bulk ESS of a (chain, draw) array; NaN where they are undefined.

    They are those of Vehtari et al. (2021, https://doi.org/10.1214/20-BA1221), and equal ArviZ's, whose
    import would cost seconds.
    """
    if draws.shape[1] < 4 or np.ptp(draws) == 0:
        return np.nan, np.nan
    halves = _halves(draws.astype(float))
    # R-hat needs two chains, so a lone chain is compared with itself by halves.
    parts = halves if len(draws) > 1 else _halves(halves)
    with np.errstate(divide="ignore", invalid="ignore"):  # a stuck chain, which the result already shows
        bulk, tails = _normal_scores(parts), _normal_scores(np.abs(parts - np.median(parts)))
        rhat = max(_rhat(bulk), _rhat(tails)) if parts.shape[1] >= 2 else np.nan
        return rhat, _ess(bulk if parts is halves else _normal_scores(halves))


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    _, which, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[which].reshape(draws.shape)


def _rhat(chains: np.ndarray) -> float:
    between, within = chains.mean(axis=1).var(ddof=1), chains.var(axis=1, ddof=1).mean()
    within *= within > 1e-20  # Chains that never move differ from constants only by rounding.
    return float(np.sqrt(between / within + 1 - 1 / chains.shape[1]))


def _covariances(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chains' mean autocovariance by lag, and the variance of all their draws."""
    length = chains.shape[1]
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length, axis=1)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), axis=0)[: length // 2 * 2] / length
    return covariance, covariance[0] + chains.mean(axis=1).var(axis=0, ddof=1)


def _ess(chains: np.ndarray) -> float:
    (covariance, variance), length = _covariances(chains), chains.shape[1]
    correlation = np.r_[1, 1 - (covariance[0] * length / (length - 1) - covariance[1:]) / variance]
    pairs = (correlation[::2] + correlation[1::2])[: max((length - 1) // 2, 1)]
    cut = np.append(pairs[:-1] > 0, False).argmin()
    rest = correlation[2 * cut] if pairs[cut] >= 0 else max(correlation[2 * cut], 0)
    time = 2 * np.minimum.accumulate(pairs[:cut]).sum() - 1 + rest
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
