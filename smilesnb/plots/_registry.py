"""Which figure `plot` draws for each type of result.

A function becomes the main figure of a type by the decorator ``@figure.register(TheType)``.
"""

import inspect
from functools import singledispatch
from typing import Any

from smilesnb._errors import DataError
from smilesnb.plots._sketch import Sketch
from smilesnb.series._series import CaseSeries


@singledispatch
def figure(result: object) -> Any:
    """Return the sketch of a result's main figure. This body runs only if its type has none registered."""
    raise DataError(
        f"There is no plot for a {type(result).__name__}. Pass a series, a fit or another result."
    )


def sketch_of(result: object, log: bool = False, observed: CaseSeries | None = None) -> Sketch:
    """Return the sketch of a result's main figure, and refuse an option that this figure does not take."""
    options: dict[str, Any] = {}
    if log:
        options["log"] = True
    if observed is not None:
        options["observed"] = observed

    make_sketch = figure.dispatch(type(result))
    accepted = inspect.signature(make_sketch).parameters
    for name in options:
        if name not in accepted:
            raise DataError(f"The plot of a {type(result).__name__} has no option {name!r}. Leave it out.")
    return make_sketch(result, **options)
