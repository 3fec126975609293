"""The hybrid SIR paper's two under-reporting functions (section III)."""

import numpy as np


def reported_share(days: np.ndarray, shape: str, a: float, b: float, last_day: int | None) -> np.ndarray:
    """The share of infections that is reported, ``1 - u(t)``.

    Parameters
    ----------
    days : array
        The paper's t, which is 1 on the first day. Earlier days are treated like the first.
    shape : "none", "quadratic" or "exponential"
        ``1``, ``((t + a T) / ((1 + a) T))²`` or ``1 / (1 + b exp(-a (t - 1)))``.
    a, b : float
    last_day : int or None
        T, after which everything is reported. The quadratic needs one.
    """
    days = np.maximum(days, 1)
    if shape == "none":
        return np.ones(len(days))
    if shape == "quadratic":
        assert last_day is not None
        share = ((days + a * last_day) / ((1 + a) * last_day)) ** 2
    else:
        share = 1 / (1 + b * np.exp(-a * (days - 1)))
    return share if last_day is None else np.where(days > last_day, 1.0, share)
