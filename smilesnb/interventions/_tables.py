"""Summaries of posterior draws, for the tables and sentences of an intervention."""

import numpy as np
import pandas as pd


def median_and_interval(draws: np.ndarray) -> np.ndarray:
    """Return the median of ``draws``, then the lower and upper ends of their 95% interval."""
    return np.quantile(draws, [0.5, 0.025, 0.975])


def rounded_count(count: float) -> str:
    """Return a count to three significant figures, which is all that a simulation supports."""
    return f"{round(float(f'{count:.3g}')):,}"


def summary_table(index_name: str, draws_by_row: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return a row for each set of draws, with the columns ``mean``, ``median``, ``lower`` and ``upper``."""
    values = [(draws.mean(), *median_and_interval(draws)) for draws in draws_by_row.values()]
    index = pd.Index(list(draws_by_row), name=index_name)
    return pd.DataFrame(values, index, ["mean", "median", "lower", "upper"])
