"""What the prior says about the number of change points."""

import numpy as np
from scipy.special import softmax


def prior_count(log_odds_by_step: np.ndarray, shortest: int) -> np.ndarray:
    """The prior probability of 0, 1, 2, ... change points.

    Each step but the first starts a segment independently, with the given log odds, on the condition that
    no segment has fewer than ``shortest`` steps. That condition makes the mean lower than omega alone would.
    """
    steps = len(log_odds_by_step)
    last_start = np.where(np.arange(steps) == 0, 0.0, -np.inf)  # log weight, by the latest segment's start
    weights = []
    while steps >= shortest:
        reached = np.logaddexp.accumulate(last_start)
        weights.append(reached[steps - shortest])
        if weights[-1] < max(weights) - 30:
            break
        last_start = np.r_[np.full(shortest, -np.inf), reached[: steps - shortest]] + log_odds_by_step
    return softmax(weights) if weights else np.ones(1)
