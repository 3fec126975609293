"""The figures of a series and of a fit.

_panels.py has the panels that any fit can have, and _streams.py and _covariates.py those of a fit that has
them. The files named after a model add that model's own.
"""

# Importing these registers their figures with `plot`.
from smilesnb.plots._fits import _csas, _curve_clusters, _hybridsir, _predictive_check  # noqa: F401
from smilesnb.plots._fits._panels import each_panel, fit_figure, fit_panels, with_confirmed, with_guesses
from smilesnb.plots._fits._reproduction import reproduction_panel
from smilesnb.plots._fits._series import series_figure

__all__ = [
    "each_panel",
    "fit_figure",
    "fit_panels",
    "reproduction_panel",
    "series_figure",
    "with_confirmed",
    "with_guesses",
]
