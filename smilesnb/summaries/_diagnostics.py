"""Convergence diagnostics: R-hat, effective sample size (ESS), and agreement between chains."""

import re

import numpy as np
import pandas as pd
from scipy.special import ndtri

# The thresholds for calling a fit converged.
MOST_RHAT = 1.05
LEAST_ESS = 100
LEAST_AGREEMENT = 0.9
_NEGLIGIBLE_DIFFERENCE = 0.1  # between two chains' inclusion probabilities for one day

_TRACES_IN_WORDS = {
    "change_point_count": "the number of change points",
    "log_posterior": "the log posterior density",
    "dispersion": "the dispersion",
    "first_r0": "R on the first day",
    "last_r0": "R on the last day",
    "last_r": "R on the last day",
    "mean_r": "the average R",
}


def diagnostics_table(traces: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return a table of ``r_hat`` and ``ess``, with a row for each named ``(chain, draw)`` array."""
    rows = [rhat_and_ess(trace) for trace in traces.values()]
    return pd.DataFrame(rows, index=pd.Index(list(traces), name="quantity"), columns=["r_hat", "ess"])


def quick_ess(draws: np.ndarray) -> np.ndarray:
    """Return the ESS of each quantity in a ``(chain, draw, quantity)`` array; inf for one that never varies.

    It uses Geyer's initial monotone sequence without ranking the draws, so that a sampler can afford to
    monitor hundreds of quantities.
    """
    chains = _split_chains(draws).astype(float)
    autocovariance, variance = _autocovariance_and_variance(chains)
    autocorrelation = 1 - (autocovariance[0] - autocovariance) / np.maximum(variance, 1e-300)
    pair_sums = np.minimum.accumulate(autocorrelation[::2] + autocorrelation[1::2]).clip(0)
    autocorrelation_time = np.maximum(2 * pair_sums.sum(axis=0) - 1, 0.5)
    ess = len(chains) * chains.shape[1] / autocorrelation_time
    return np.where(np.ptp(chains, axis=(0, 1)) > 0, ess, np.inf)


def chain_agreement(inclusion: np.ndarray) -> float:
    """Return the lowest correlation between two chains' inclusion probabilities; NaN for a single chain.

    ``inclusion`` has shape ``(chain, day)``, and holds the probability of a change point on each day.
    """
    if len(inclusion) < 2:
        return np.nan
    if np.ptp(inclusion, axis=1).min() == 0:  # A constant has no correlation, so ask whether all are equal.
        return float(np.ptp(inclusion, axis=0).max() == 0)
    return float(np.corrcoef(inclusion).min())


def convergence_faults(table: pd.DataFrame, inclusion: np.ndarray, draws: int) -> list[str]:
    """Return a clause for each convergence check that fails.

    ``table`` comes from `diagnostics_table`, and ``inclusion`` is as in `chain_agreement`. ``draws`` is the
    number of draws in all chains together.
    """
    faults = []
    if draws < LEAST_ESS:
        faults.append(f"only {draws} draws were kept")
    elif table["ess"].min() < LEAST_ESS:
        quantity = _in_words(str(table["ess"].idxmin()))
        faults.append(f"the effective sample size of {quantity} is {table['ess'].min():.0f}")
    if table["r_hat"].max() > MOST_RHAT:
        quantity = _in_words(str(table["r_hat"].idxmax()))
        faults.append(f"they disagree on {quantity} (R-hat {table['r_hat'].max():.2f})")
    # Chains that all find almost no change points agree, however poorly their noise correlates.
    chains_differ = np.ptp(inclusion, axis=0).max() > _NEGLIGIBLE_DIFFERENCE
    if chains_differ and chain_agreement(inclusion) < LEAST_AGREEMENT:
        faults.append(f"they disagree on the dates (correlation {chain_agreement(inclusion):.2f})")
    return faults


def _in_words(trace: str) -> str:
    """Return what a sentence calls the quantity that has this label in `diagnostics_table`."""
    if segment := re.fullmatch(r"r0\[(\d+)\]", trace):
        return f"R in segment {int(segment[1]) + 1}"
    return _TRACES_IN_WORDS.get(trace, trace.replace("_", " "))


def rhat_and_ess(draws: np.ndarray) -> tuple[float, float]:
    """Return the rank-normalised split R-hat and the bulk ESS of a ``(chain, draw)`` array; NaN if undefined.

    They are those of Vehtari et al. (2021, https://doi.org/10.1214/20-BA1221). ArviZ gives the same values,
    but takes seconds to import.
    """
    if draws.shape[1] < 4 or np.ptp(draws) == 0:
        return np.nan, np.nan
    halves = _split_chains(draws.astype(float))
    # R-hat needs two chains, so the two halves of a single chain are treated as chains, and split again.
    parts = halves if len(draws) > 1 else _split_chains(halves)
    with np.errstate(divide="ignore", invalid="ignore"):  # a stuck chain, which the result already shows
        bulk = _rank_normalise(parts)
        tails = _rank_normalise(np.abs(parts - np.median(parts)))
        rhat = max(_rhat(bulk), _rhat(tails)) if parts.shape[1] >= 2 else np.nan
        ess = _ess(bulk if parts is halves else _rank_normalise(halves))
    return rhat, ess


def _split_chains(draws: np.ndarray) -> np.ndarray:
    """Return twice as many chains of half the length, so that a trend shows as a difference between them."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _rank_normalise(draws: np.ndarray) -> np.ndarray:
    """Replace each draw with the normal quantile of its rank. Equal draws share their mean rank."""
    _, value_index, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    quantiles = ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))
    return quantiles[value_index].reshape(draws.shape)


def _rhat(chains: np.ndarray) -> float:
    """Return R-hat of a ``(chain, draw)`` array, from the variances between and within its chains."""
    between = chains.mean(axis=1).var(ddof=1)
    within = chains.var(axis=1, ddof=1).mean()
    within *= within > 1e-20  # Chains that never move differ from constants only by rounding.
    return float(np.sqrt(between / within + 1 - 1 / chains.shape[1]))


def _autocovariance_and_variance(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the chains' mean autocovariance at an even number of lags, and the variance of all the draws."""
    length = chains.shape[1]
    centred = chains - chains.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * length, axis=1)) ** 2
    autocovariance = np.fft.irfft(power.mean(axis=0), axis=0)[: length // 2 * 2] / length
    between = chains.mean(axis=1).var(axis=0, ddof=1)
    return autocovariance, autocovariance[0] + between


def _ess(chains: np.ndarray) -> float:
    """Return the ESS of a ``(chain, draw)`` array, by Geyer's initial monotone sequence."""
    length = chains.shape[1]
    autocovariance, variance = _autocovariance_and_variance(chains)
    within = autocovariance[0] * length / (length - 1)
    autocorrelation = np.r_[1, 1 - (within - autocovariance[1:]) / variance]
    # Lags are summed in pairs, up to the first pair that is not positive. Only its even lag is counted.
    pair_sums = (autocorrelation[::2] + autocorrelation[1::2])[: max((length - 1) // 2, 1)]
    last_pair = np.append(pair_sums[:-1] > 0, False).argmin()
    last_term = autocorrelation[2 * last_pair]
    if not pair_sums[last_pair] >= 0:
        last_term = max(last_term, 0)
    autocorrelation_time = 2 * np.minimum.accumulate(pair_sums[:last_pair]).sum() - 1 + last_term
    return float(chains.size / max(autocorrelation_time, 1 / np.log10(chains.size)))
