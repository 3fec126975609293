"""`intervention`, which estimates the effect of one event in one region."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from smilesnb._errors import DataError, DateLike, as_day, as_list, whole_number
from smilesnb.core._epidemic import MOST_FORECAST_DAYS
from smilesnb.core._fit import Fit
from smilesnb.core._model import resolve_seed
from smilesnb.interventions._analysis import Analysis
from smilesnb.interventions._control_events import ControlEvents, read_control_events
from smilesnb.interventions._controls import Controls, read_controls
from smilesnb.interventions._design import USUAL_DELAY, USUAL_SPAN, Delay, counted_days, design_for
from smilesnb.interventions._lifting import read_end
from smilesnb.interventions._question import require_draws_of_r
from smilesnb.interventions._result import Intervention
from smilesnb.interventions._scenarios import Scenarios, read_scenarios, run_scenarios

# isort: split


def intervention(
    fit: Fit,
    name: str,
    date: DateLike,
    delay: Delay = USUAL_DELAY,
    *,
    end: DateLike | None = None,
    controls: Controls = None,
    control_events: ControlEvents = None,
    exclude: Iterable[str] = (),
    span: int = USUAL_SPAN,
    until: DateLike | None = None,
    scenarios: Scenarios | None = None,
    days: int = 28,
    counterfactual: str = "window",
    seed: int | None = None,
    progress: bool = True,
) -> Intervention:
    """Estimate an event's effect on R from a fit, ideally against controls. Timing is not proof of cause.

    Parameters
    ----------
    fit : a Renewal, JointSIR or BayesSMILES fit
        The treated region's fit.
    name, date
        The event, and the day on which it took effect.
    delay : (int, int)
        The fewest and the most days from the event to its showing in reported cases. A Renewal fit is by date
        of infection and needs none: there it is the days in which transmission changes, by default (0, 7).
    end : date, optional
        The last day of a measure that was lifted. R under the measure is then compared with R before it, and
        the result's ``lifting`` has the change on lifting.
    controls : mapping of name to fit, or "states", optional
        Regions without the event, fitted by the same model, from which a synthetic control is made. "states"
        fits the other US states. The treated region itself may be among them, and is ignored.
    control_events : mapping of name to date, optional
        The day of each control's own similar event. A control counts only until then, and is left out if that
        is too soon.
    exclude : list of str
        Controls to leave out, such as those that this event affected.
    span : int
        For a Renewal fit, the length in days of the pre-period and post-period, over which R is averaged.
    until : date, optional
        The last day on which cases are counted. By default, four weeks after the window, or the last report.
    scenarios : dict, optional
        Factors on R by name, such as ``{"R falls 20%": 0.8}``. One applies from the day after the data, or
        from a date of its own: ``{"R falls 20%": (0.8, "2020-08-01")}``.
    days : int
        How far the scenarios run past the data.
    counterfactual : "window" or "held"
        What "had R not changed" means. "window" removes only the estimated effect: later changes stay, and a
        draw with no effect averts nothing. "held", without controls, keeps R at its level before for all the
        days counted, which credits the event with every later change too.
    seed : int, optional
    progress : bool
        Whether to show a progress bar while the states are fitted.

    Examples
    --------
    >>> effect = intervention(fit, "Masks required", "2020-07-02", controls="states", exclude=["Kansas"])
    >>> effect.verdict
    """
    if counterfactual not in ("window", "held"):
        raise DataError(f"counterfactual must be 'window' or 'held', not {counterfactual!r}.")
    hold_r = counterfactual == "held"
    if hold_r and controls is not None:
        raise DataError("With controls, R would have followed theirs. Leave out counterfactual='held'.")
    require_draws_of_r(fit, "intervention")
    seed = resolve_seed(seed)
    event_date = as_day(date, "date")
    last_day = read_end(end, event_date)
    design = design_for(fit, event_date, delay, span)
    counted_days(fit, design, until)  # This checks ``until`` before any control is fitted.
    exclude = [str(region) for region in as_list(exclude, "exclude", "a list of regions")]
    days = whole_number(days, "days", 1, MOST_FORECAST_DAYS)
    checked_scenarios = read_scenarios({} if scenarios is None else scenarios, fit.series.dates, days)

    control_fits, fitting_warnings = read_controls(fit, controls, exclude, progress)
    given = [*controls, *getattr(controls, "failures", ())] if isinstance(controls, Mapping) else []
    control_dates = read_control_events(control_events, control_fits, [fit.series.name, *exclude, *given])
    analysis = Analysis(fit, control_fits, control_dates, delay, seed, fitting_warnings, until, hold_r=hold_r)
    result = analysis.run([(event_date, str(name))], design, last_day)
    if not checked_scenarios:
        return result

    table, futures, scenario_warnings = run_scenarios(fit, checked_scenarios, days, seed)
    result.warnings.extend(scenario_warnings)
    result.notes.append("A scenario holds R steady apart from its own change, so it is not a forecast.")
    return replace(result, scenarios=table, futures=futures)
