"""Quoting a user's cells and names in notes and error messages, without making those too long."""

from collections.abc import Sequence

import numpy as np


def quoted(text: str) -> str:
    """Return ``text`` in quotation marks, cut to 60 characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def quoted_list(names: Sequence[str] | np.ndarray, limit: int = 60) -> str:
    """Return the first ``limit`` names, quoted and separated by commas, and how many more there are."""
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(quoted(name) for name in names[:limit]) + more
