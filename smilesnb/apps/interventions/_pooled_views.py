"""The content of the two tabs that pool regions: the event study, and the effects of covariates."""

from typing import Any

import pandas as pd

from smilesnb._display import day, precise_ratios
from smilesnb.analysis._pooled_effects import PooledEffects
from smilesnb.apps.interventions._views import View, format_ratio, ratio_tile
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared._sentences import effects_html, notes_html
from smilesnb.interventions._event_study import EventStudy
from smilesnb.plots._atlas._forest import forest_figure
from smilesnb.plots._fits._covariates import covariate_panels
from smilesnb.plots._intervention import event_study_figure

_NO_COVARIATES = (
    "A covariate is anything known by date that might explain R, such as mobility or school terms. Upload a "
    "file of cases that has such columns, and choose them under Data, as “Covariates of R”."
)
_NO_EFFECTS = "An effect on R needs the method Renewal, and a covariate that varies within the chosen dates."


def study_view(study: EventStudy | str) -> View:
    """Return the pooled verdict, its figure and each region's ratio. A string is why there is no study."""
    if isinstance(study, str):
        return View(markup.heading("No event study") + markup.message(study))
    studies = [study] if study.lifting is None else [study, study.lifting]
    tiles = []
    for one, when in zip(studies, ("with the event", "on lifting"), strict=False):
        tiles.append(ratio_tile(one.pooled, f"Pooled ratio of R {when}"))
    rows = []
    for region, row in study.regions.iterrows():
        until = f" to {day(row['end'])}" if pd.notna(row.get("end")) else ""
        rows.append(
            {
                "Region": region,
                "Dates": day(row["date"]) + until,
                "Controls": row["controls"],
                "Ratio of R": format_ratio(row),
            }
        )
    return View(
        top=markup.heading(f"{study.name}, pooled over regions")
        + "".join(markup.message(one.verdict, "verdict") for one in studies),
        upper_figure=[event_study_figure(one) for one in studies],
        middle=markup.warnings(study.warnings)
        + markup.tiles(*tiles)
        + markup.prose_table(pd.DataFrame(rows)),
        bottom=markup.heading("Assumptions of the event study") + markup.bullets(study.notes),
    )


def covariates_view(fit: Any, pooled: PooledEffects | str) -> View:
    """Return the region's effects of covariates, and then the ``pooled`` ones or why there are none."""
    if fit.series.covariates.columns.empty:
        return View(markup.heading("No covariates") + markup.message(_NO_COVARIATES))
    no_effects = markup.heading(f"{fit.series.name}: no effects of covariates") + markup.message(_NO_EFFECTS)
    own = View(effects_html(fit) or no_effects, list(covariate_panels(fit)), bottom=notes_html(fit))
    if isinstance(pooled, str):
        return own._replace(middle=markup.hint(pooled))
    return own._replace(
        middle=markup.heading("Pooled over regions")
        + "".join(markup.message(sentence, "verdict") for sentence in pooled.summary)
        + markup.warnings(pooled.warnings)
        + markup.table(precise_ratios(pooled.table))
        + markup.bullets(pooled._card().notes),
        lower_figure=[forest_figure(pooled)],
    )
