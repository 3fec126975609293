"""Stage two (section 3.4): the stochastic SIR model on the estimated segments, and its forecast."""

import numpy as np

from smilesnb.data._series import CaseSeries
from smilesnb.models._smiles._stage_one import outbreak_reports
from smilesnb.samplers._stochastic_sir import Outbreak, sample_sir

_WARMUP = 10
_MOST_CASES = 1e15  # without a population nothing else bounds growth, and NumPy's generators overflow


def sample_stage_two(
    series: CaseSeries, gamma: float, segment_steps: np.ndarray, seed: int, chains: int, draws: int
) -> dict[str, np.ndarray]:
    """(chain, draw) arrays of each segment's ``r0`` and ``dispersion``, and of the ``last_pool``.

    As in the paper, the first report only sets the starting pool.
    """
    first_days, last_days, counts = outbreak_reports(series)
    covered = slice(last_days[0] + 1, last_days[-1] + 1)
    daily = np.array(series.daily.iloc[covered], dtype=float)
    before = series._estimated_total[last_days[0]] + np.cumsum(daily) - daily
    outbreak = Outbreak(
        daily,
        (1 - before / (series.population or np.inf)).clip(0),
        counts[1:],
        (last_days - first_days + 1.0)[1:],
        float(series.infectious(gamma).iloc[last_days[0]]),
        float(gamma),
    )
    edges = np.r_[0, segment_steps[1:] - 1, len(counts) - 1]
    r0, dispersion = np.empty((2, chains, _WARMUP + draws, len(segment_steps)))
    last_pool = np.empty((chains, _WARMUP + draws))
    for chain in range(chains):
        rng = np.random.default_rng([seed, 1, chain])
        sample_sir(outbreak, edges, rng, r0[chain], dispersion[chain], last_pool[chain])
    return {"r0": r0[:, _WARMUP:], "dispersion": dispersion[:, _WARMUP:], "last_pool": last_pool[:, _WARMUP:]}


def simulate_onwards(
    series: CaseSeries,
    gamma: float,
    r0: np.ndarray,
    dispersion: np.ndarray,
    pool: np.ndarray,
    days: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """New cases on each of ``days`` after the last report, a column for each draw of the parameters."""
    population, imported = series.population or np.inf, series._import_rate
    susceptible = np.full(len(pool), population - series.cumulative.iloc[-1])
    paths = np.empty((days, len(pool)))
    for day in range(days):
        mean = r0 * gamma * pool * (susceptible / population if series.population else 1.0)
        rate = np.minimum(rng.gamma(dispersion, mean / dispersion) + imported, _MOST_CASES)
        paths[day] = np.minimum(rng.poisson(rate), susceptible)
        pool = pool + paths[day] - np.minimum(rng.poisson(gamma * pool), pool)
        susceptible -= paths[day]
    return paths
