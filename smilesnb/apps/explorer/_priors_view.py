"""The explorer's "Priors" view."""

import panel as pn

from smilesnb.analysis._sensitivity import DEFAULT_VALUES, Sensitivity, sweep
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._fitting import FitResult
from smilesnb.apps.shared._runner import Runner, checkpoint
from smilesnb.apps.shared._state import AppState, choice_field
from smilesnb.core._fit import SampledFit
from smilesnb.plots._posterior import change_point_count, evidence, sensitivity_figure

_SWEEPS = {"Vary σ²": "sigma2", "Vary ω": "omega"}
_SWEPT = choice_field("vary", _SWEEPS.values())
_ABOUT = "The prior is what the settings imply before any data. The posterior is what the data make of it."
_ABOUT_SWEEP = "A change point that stays in every row comes from the data, not from this prior."


class PriorsView:
    """Shows the prior and posterior number of change points, the evidence for σ², and a sweep.

    The sweep is a sensitivity analysis: it refits the model with each of several values of one ``setting``.

    Attributes
    ----------
    runner : Runner
        Runs the sweep.
    sensitivity : Sensitivity or None
        The result of the sweep, once it has finished.
    """

    def __init__(self, state: AppState) -> None:
        self._state = state
        self.runner = Runner()
        self.sensitivity: Sensitivity | None = None
        self._evidence_runner = Runner()
        self._result: FitResult
        self._sweep_inputs: object = None  # all that the latest sweep depends on

        self.setting = state.bind(pn.widgets.RadioButtonGroup(options=_SWEEPS, margin=0), _SWEPT)
        self.posteriors = Canvas(2, toolbar=False)
        self.sweep = Canvas()
        self._about = ui.Text()
        self._sweep_warnings = ui.Text()
        self._sweep_output = ui.column(self.sweep, self._sweep_warnings, min_height=340)
        about_sweep = ui.Text(markup.paragraph(_ABOUT_SWEEP, "quiet"), align="center")
        self._sweep_section = ui.column(
            ui.row(self.setting, about_sweep, margin=(8, 0)), self.runner.status, self._sweep_output
        )
        self.panel = ui.column(
            self._about, self._evidence_runner.status, self.posteriors, self._sweep_section
        )

    def show(self, result: FitResult) -> None:
        """Draw a new fit, and sweep again unless the swept setting is all that has changed."""
        self._result = result
        fit = result.fit
        is_bayesian = isinstance(fit, SampledFit)
        sweepable = [name for name in DEFAULT_VALUES if is_bayesian and name in fit.model.settings]
        self._sweep_section.visible = bool(sweepable)
        if not is_bayesian:
            method = type(fit.model).__name__
            self._about.show(markup.message(f"{method} is not Bayesian, so it has no priors."))
            self._evidence_runner.cancel()
            self.posteriors.show()
            return
        self._about.show(markup.paragraph(_ABOUT, "quiet"))
        self._evidence_runner.submit(
            lambda: getattr(fit, "sigma2_scores", None), self._draw_posteriors, progress=""
        )
        if sweepable:
            self.setting.visible = len(sweepable) > 1
            self._start_sweep(self._state[_SWEPT] if self.setting.visible else sweepable[0])

    def _draw_posteriors(self, sigma2_scores: object) -> None:
        fit = self._result.fit
        panels = [change_point_count(fit)]
        if sigma2_scores is not None:
            panels.append(evidence(fit))
        self.posteriors.show(*panels, of=fit.series)

    def _start_sweep(self, setting: str) -> None:
        request = self._result.request
        other_settings = {name: value for name, value in request.model.settings.items() if name != setting}
        inputs = request.data.series, type(request.model), other_settings, request.seed
        if inputs == self._sweep_inputs and (self.runner.busy or self.sensitivity is not None):
            return

        def work() -> Sensitivity | None:
            for so_far in sweep(request.model, request.data.series, setting, None, request.seed):
                finished = 0 if so_far is None else len(so_far.summary)
                checkpoint(f"Fit {finished + 1} of {len(DEFAULT_VALUES[setting])}…")
            return so_far

        self._sweep_inputs = inputs
        self.sensitivity = None
        ui.set_opacity(self._sweep_output, 0.3)
        self.runner.submit(work, self._draw_sweep, "Refitting with each value…")

    def _draw_sweep(self, sensitivity: Sensitivity) -> None:
        self.sensitivity = sensitivity
        self.sweep.show(sensitivity_figure(sensitivity), of=sensitivity.series)
        self._sweep_warnings.show(markup.warnings(sensitivity.warnings))
        ui.set_opacity(self._sweep_output, 1)
