"""The figures that only some results have, as both the "Result" view and the report show them."""

from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared._fitting import FitResult
from smilesnb.models.bayessmiles import BayesSMILES
from smilesnb.plots._forecasts import forecast_figure, nowcast_figure
from smilesnb.plots._posterior import has_segment_density, segment_density_panel
from smilesnb.plots._sketch import Sketch

_WEAK_FORECAST = (
    "BayesSMILES forecasts worse than “next week equals last week”. Choose Renewal for forecasts."
)


def density_figures(result: FitResult) -> list[Sketch]:
    """Return a list of the figure of each segment's posterior of R, which is empty if there is none."""
    return [segment_density_panel(result.fit)] if has_segment_density(result.fit) else []


def nowcast_figures(result: FitResult, log: bool) -> list[Sketch]:
    """Return a list of the nowcast's figure, which is empty if there is no nowcast."""
    if result.nowcast is None:
        return []
    return [nowcast_figure(result.nowcast, log, result.request.data.final)]


def forecast_figures(result: FitResult, log: bool) -> list[Sketch]:
    """Return a list of the figures of any forecast and its streams' forecasts, with the later counts."""
    if result.forecast is None:
        return []
    data = result.request.data
    later = data.final or data.whole
    return [
        forecast_figure(result.forecast, log, later),
        *(
            forecast_figure(one, log, later.streams.get(name))
            for name, one in result.stream_forecasts.items()
        ),
    ]


def forecast_notes_html(result: FitResult) -> str:
    """Return the forecast's warnings, or the reason that there is no forecast."""
    if result.forecast is None:
        return markup.message(result.no_forecast_reason)
    forecasts = [result.forecast, *result.stream_forecasts.values()]
    warnings = list(dict.fromkeys(warning for forecast in forecasts for warning in forecast.warnings))
    if isinstance(result.fit.model, BayesSMILES):
        warnings.append(_WEAK_FORECAST)
    return markup.warnings(warnings)
