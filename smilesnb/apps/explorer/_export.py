"""What a user can take away from the explorer: tables, a report, and the code that repeats the fit."""

import pandas as pd

from smilesnb import __version__
from smilesnb._display import OWN_TABLES, STREAM_TABLES, fit_tables, forecast_tables
from smilesnb.apps.explorer._confirmation import changes_html, confirm
from smilesnb.apps.explorer._figures import (
    density_figures,
    forecast_figures,
    forecast_notes_html,
    nowcast_figures,
)
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._downloads import Downloads, code_html, report_page
from smilesnb.apps.shared._fitting import FitResult
from smilesnb.apps.shared._sentences import effects_html, headline, notes_html, r_assumption_html
from smilesnb.apps.shared._state import LOG_SCALE, AppState
from smilesnb.plots._fits import fit_figure
from smilesnb.plots._posterior import has_segment_density

_LONG_TABLES = ("By day", *STREAM_TABLES[1:])  # which can be downloaded, but are too long to display


class TablesView:
    """Shows the tables under the download buttons."""

    def __init__(self, state: AppState) -> None:
        self._state = state
        of_fit = "Change points", *OWN_TABLES, "Segments", "Effects", "By day", *STREAM_TABLES
        self.downloads = Downloads(*of_fit, "Nowcast", "Forecast", "Stream forecasts")
        self.text = ui.Text()
        self.panel = ui.column(self.downloads.panel, self.text)

    def show(self, result: FitResult) -> None:
        """Show a new fit's tables, and offer them for download."""
        fit = result.fit
        tables = _tables(result)
        self.downloads.offer(fit, lambda: report(result, self._state[LOG_SCALE]), tables)
        convergence = markup.table(fit.diagnostics, "Convergence") if hasattr(fit, "diagnostics") else ""
        self.text.show(r_assumption_html(fit), effects_html(fit), _tables_html(tables), convergence)


class CodeView:
    """Shows the code that reproduces the result."""

    def __init__(self, state: AppState) -> None:
        self._state = state
        self.panel = ui.Text()

    def show(self, result: FitResult) -> None:
        """Show a new fit's code."""
        self.panel.show(code_html(_code(result, self._state[LOG_SCALE])))


def report(result: FitResult, log: bool = False) -> str:
    """Return one HTML page with the findings, figures, tables and code."""
    fit = result.fit
    return report_page(
        headline(fit),
        markup.paragraph(f"{fit.model!r} with seed {fit.seed}, in smilesnb {__version__}.", "quiet"),
        markup.warnings(result.warnings),
        changes_html(fit, confirm(result), scroll_after=len(fit.series)),
        effects_html(fit),
        *nowcast_figures(result, log),
        fit_figure(fit, log),
        *density_figures(result),
        *forecast_figures(result, log),
        forecast_notes_html(result),
        _tables_html(_tables(result)),
        notes_html(fit),
        code_html(_code(result, log)),
    )


def _tables(result: FitResult) -> dict[str, pd.DataFrame]:
    """Return the tables that can be downloaded, by caption."""
    tables = fit_tables(result.fit)
    if result.nowcast is not None:
        tables["Nowcast"] = result.nowcast.new.loc[result.nowcast.draws.index]
    return tables | forecast_tables(result.forecast, result.stream_forecasts)


def _tables_html(tables: dict[str, pd.DataFrame]) -> str:
    hidden = (*_LONG_TABLES, "Effects")  # `effects_html` shows the last, with the digits that it needs.
    return "".join(markup.table(table, caption) for caption, table in tables.items() if caption not in hidden)


def _code(result: FitResult, log: bool) -> list[str]:
    """Return the lines of Python that make the fit, any nowcast and forecast, and their figures."""
    request = result.request
    has_final_counts = request.data.final is not None
    scale = ", log=True" if log else ""
    lines = result.fit_code()
    plots = [f"sm.plot(fit{scale})"]
    if has_segment_density(result.fit):
        plots.append("sm.plots.reproduction_density(fit)")
    if result.nowcast is not None:
        observed = ", observed=final" if has_final_counts else ""
        plots.append(f"sm.plot(sm.nowcast(window, seed={request.seed}){observed}{scale})")
    if result.forecast is not None:
        lines.append(f"forecast = fit.forecast(days={request.days}, seed={request.seed})")
        later = "final" if has_final_counts else "data"
        plots.append(f"sm.plot(forecast, observed={later}{scale})")
        for name in result.stream_forecasts:
            forecast = f"fit.forecast(days={request.days}, seed={request.seed}, stream={name!r})"
            plots.append(f"sm.plot({forecast}, observed={later}.streams[{name!r}]{scale})")
    lines.append(f"display({', '.join(plots)})" if len(plots) > 1 else plots[0])
    return lines
