"""Checks BayesSMILES's change points with JointSIR, because BayesSMILES finds some even if R is constant."""

from typing import Any, NamedTuple

from smilesnb._errors import DataError
from smilesnb.analysis._confirmation import confirmed
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared._fitting import FitResult, Request, fit_request
from smilesnb.apps.shared._sentences import changes, r_assumption_html
from smilesnb.models.bayessmiles import BayesSMILES
from smilesnb.models.jointsir import JointSIR

_CAUTION = "BayesSMILES also finds change points where R never changed."


class Confirmation(NamedTuple):
    """Whether JointSIR also finds each of a fit's change points, and a sentence that says how many."""

    flags: tuple[bool, ...] = ()
    text: str = ""
    jointsir: FitResult | None = None  # While this is held, `fit_request` does not fit it again.


def needs_confirmation(result: FitResult) -> bool:
    """Return whether ``result`` has change points from BayesSMILES."""
    return isinstance(result.fit.model, BayesSMILES) and not result.fit.change_points.empty


def confirm(result: FitResult) -> Confirmation:
    """Fit JointSIR to the same data with the same γ, if that is needed, and compare the change points."""
    if not needs_confirmation(result):
        return Confirmation()
    request = result.request
    try:
        jointsir = fit_request(Request(request.data, JointSIR(gamma=request.model.gamma), request.seed))
    except DataError as error:
        return Confirmation(text=f"{_CAUTION} JointSIR could not check these: {error}")
    flags = confirmed(result.fit, jointsir.fit)
    text = f"{_CAUTION} JointSIR, which seldom does, confirms {sum(flags)} of {len(flags)}."
    return Confirmation(flags, text, jointsir)


def changes_html(fit: Any, confirmation: Confirmation, scroll_after: int) -> str:
    """Return the list of the fit's changes, each marked as confirmed or not, and what its R assumes."""
    listed = markup.bullets(changes(fit), scroll_after, confirmation.flags)
    return listed + markup.hint(confirmation.text) + r_assumption_html(fit)
