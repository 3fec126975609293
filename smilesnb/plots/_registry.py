"""Which figure belongs to which result."""

from functools import singledispatch
from typing import Any

from smilesnb._errors import DataError


@singledispatch
def figure(result: object) -> Any:
    """A result's main figure. Each module of this package registers the types that it draws."""
    raise DataError(
        f"There is no plot for a {type(result).__name__}. Pass a series, a fit or another result."
    )
