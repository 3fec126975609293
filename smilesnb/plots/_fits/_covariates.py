"""The panel of a fit with covariates, which splits log R into what each explains and what is left."""

from collections.abc import Iterator
from typing import Any

from smilesnb._display import has_effects
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import DATE
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import GREY, MAX_NAME_CHARACTERS, cycle_colour, truncate


def covariate_panels(fit: Any) -> Iterator[Sketch]:
    """Yield the panel of the parts of log R. Without covariates there is none."""
    if not has_effects(fit):
        return
    dates = fit.series.dates
    parts = fit.log_r_parts
    y_limits = layers.axis_limits([table[~fit.rests_on_prior] for table in parts.values()])
    bands = []
    lines = []
    for number, (name, table) in enumerate(parts.items()):
        colour = cycle_colour(number) if number < len(fit.effects) else GREY
        label = truncate(name, MAX_NAME_CHARACTERS)
        band = layers.band(layers.as_steps(table), "part", label, y_limits, colour, gaps=True)
        bands.append(band.opts(fill_alpha=0.14))
        # A covariate's name is the user's text. It is set afterwards to keep it out of the tooltip's HTML.
        line = layers.line(table, "part", "Part of log R", colour, gaps=True).relabel(label)
        lines.append(line.opts(interpolation="steps-mid"))
    marks = [*bands, *lines, layers.reference_line(dates[[0, -1]], [0, 0], DATE, "part")]
    title = "What the covariates explain, with 95% intervals"
    yield layers.timeline(marks, title, "Part of log R", dates, y_limits, height=230)
