"""The paper's under-reporting functions: the share of infections that is reported, which rises with time."""

import numpy as np

# For each form of the function, the values of its parameter a that a fit tries by default.
DEFAULT_GRIDS = {
    "none": [0.0],
    "quadratic": [0.1, 0.15, 0.2, 0.25, 0.3],
    "exponential": [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1],
}


def reported_share(
    days: np.ndarray, shape: str, a: float, b: float, last_day: int | None = None
) -> np.ndarray:
    """Return the share of infections that is reported, ``1 - u(t)``, on each of ``days``.

    Parameters
    ----------
    days : array
        The paper's t, which is 1 on the first day. Earlier days are treated like the first.
    shape : "none", "quadratic" or "exponential"
        The share is ``1``, ``((t + a T) / ((1 + a) T))²`` or ``1 / (1 + b exp(-a (t - 1)))``.
    a, b : float
        The parameters in those formulas. A larger ``a`` means that more is reported.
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
