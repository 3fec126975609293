"""What the five apps share: how each shows itself and starts, and its seed."""

from collections.abc import Callable
from typing import Any, ClassVar

import panel as pn
import param
from panel.reactive import ReactiveHTML

from smilesnb._errors import DataError
from smilesnb.apps._runner import has_event_loop

MOST_SEED = 2**32 - 1


class App(pn.viewable.Viewer):
    """An app, which builds its ``_page`` with `_look.page`."""

    _page: pn.Column

    def __panel__(self) -> pn.Column:
        return self._page

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._subject()})"

    __str__ = __repr__

    def _subject(self) -> str:
        """What is on show, in a few words."""
        raise NotImplementedError


def is_served() -> bool:
    """Whether the app is being made for a web server's visitor, and not in a notebook or a script."""
    return bool(pn.state.curdoc and pn.state.curdoc.session_context)


def start(first_fit: Callable[[bool], None]) -> None:
    """Call ``first_fit(wait)``.

    In a notebook the next cell may want the result, so it is waited for. A server must not keep its other
    visitors waiting, so there it is worked out in the background once the page has loaded.
    """
    if is_served():
        pn.state.onload(lambda: first_fit(False))
    else:
        first_fit(True)


class Doorbell(ReactiveHTML):
    """An empty element that tells when the page has drawn it."""

    rung = param.Boolean(default=False)

    _template = "<span></span>"
    _scripts: ClassVar[dict[str, str]] = {"after_layout": "data.rung = true"}


def start_when_shown(page: pn.Column, begin: Callable[[], None]) -> Doorbell:
    """Call ``begin()``, whose work is too long to wait for, once ``page`` can show its progress.

    Updates sent to a notebook's page before it has drawn the app are lost, or arrive out of order. Code that
    needs the result sooner can set the returned bell's ``rung``.
    """
    bell = Doorbell(height=0, margin=0)
    bell.param.watch(lambda _: begin(), "rung")
    if is_served() or not has_event_loop():
        pn.state.onload(lambda: setattr(bell, "rung", True))
    else:
        page.append(bell)
    return bell


def on_leaving(stop: Callable[[], None]) -> None:
    """Call ``stop`` when a server's visitor has gone."""
    if is_served():
        pn.state.on_session_destroyed(lambda _: stop())


def seed_input(label: str = "Seed", **options: Any) -> pn.widgets.IntInput:
    """The box for a seed, which `chosen_seed` reads."""
    return pn.widgets.IntInput(label=label, value=1, start=0, end=MOST_SEED, **options)


def chosen_seed(box: pn.widgets.IntInput) -> int:
    """The seed in ``box``, which the user may have emptied."""
    if box.value is None:
        raise DataError("Give a seed: any whole number will do.")
    return box.value
