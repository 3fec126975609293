"""Whether the chains can be trusted."""

import numpy as np
import pandas as pd

from smilesnb.summaries._arviz import rhat_and_ess

MOST_RHAT = 1.05
LEAST_ESS = 100
LEAST_AGREEMENT = 0.9
_SMALL_GAP = 0.1


def diagnostics_table(traces: dict[str, np.ndarray]) -> pd.DataFrame:
    """``r_hat`` and ``ess`` of each (chain, draw) trace."""
    rows = [rhat_and_ess(trace) for trace in traces.values()]
    return pd.DataFrame(rows, index=pd.Index(list(traces), name="quantity"), columns=["r_hat", "ess"])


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
        faults.append(f"the draws of {table['ess'].idxmin()} are worth {table['ess'].min():.0f} fresh ones")
    if table["r_hat"].max() > MOST_RHAT:
        faults.append(f"they disagree on {table['r_hat'].idxmax()} (R-hat {table['r_hat'].max():.2f})")
    # Chains that all find next to nothing agree, however poorly their noise correlates.
    if np.ptp(inclusion, axis=0).max() > _SMALL_GAP and chain_agreement(inclusion) < LEAST_AGREEMENT:
        faults.append(f"they disagree on the dates (correlation {chain_agreement(inclusion):.2f})")
    return faults
