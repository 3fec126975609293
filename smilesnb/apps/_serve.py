"""The apps on a web server of their own."""

import gc
from collections.abc import Callable
from typing import Any, NamedTuple

import panel as pn

from smilesnb._errors import whole_number
from smilesnb.apps.atlas import AtlasApp
from smilesnb.apps.comparison import ComparisonApp
from smilesnb.apps.explorer import Explorer
from smilesnb.apps.interventions import InterventionApp
from smilesnb.apps.lab import SimulationLab
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._visit import begin_visit

try:
    from panel.io.resources import LOCAL_DIST
except ImportError:  # Panel does not export it. Without it, a page that is slow to connect needs the network.
    LOCAL_DIST = None


class _Route(NamedTuple):
    """The label of an app's link, and the function that makes a new app for each ``visit``."""

    label: str
    make_app: Callable[..., Any]


_ROUTES = {
    "/": _Route("Explorer", Explorer),
    "/interventions": _Route("Interventions", InterventionApp),
    "/comparison": _Route("Six methods", ComparisonApp),
    "/atlas": _Route("Atlas", AtlasApp),
    "/lab": _Route("Simulation lab", SimulationLab),
}


def _page_at(path: str) -> Callable[[], pn.Column]:
    """Return the function that makes a visitor's page: the app at ``path``, under links to the others."""
    # The links are relative, so that they work behind a proxy.
    links = {f".{other}": route.label for other, route in _ROUTES.items()}

    def page() -> pn.Column:
        if pn.state.curdoc and LOCAL_DIST:
            # A page that takes over 15 s to connect gets a new session, whose styles Panel would seek online.
            pn.state.curdoc.template_variables.setdefault("dist_url", LOCAL_DIST)
        visit = begin_visit()
        app = _ROUTES[path].make_app(visit=visit)
        return ui.column(visit.browser, ui.navigation_bar(links, f".{path}"), app)

    return page


def serve(address: str = "127.0.0.1", port: int = 5006, show: bool = True) -> None:
    """Serve the apps until Ctrl-C.

    Parameters
    ----------
    address : str
        Where to listen. Only this computer can reach the default; "0.0.0.0" opens it to the network.
    port : int
    show : bool
        Whether to open a browser on the explorer.
    """
    port = whole_number(port, "port", 1, 65_535)
    gc.freeze()  # Panel collects garbage after updates, which would look through every library each time.
    pn.serve(
        {path: _page_at(path) for path in _ROUTES},
        address=address,
        port=port,
        show=show,
        title="smilesnb",
        unused_session_lifetime_milliseconds=60_000,  # In a classroom, pages can be this slow to connect.
        websocket_origin=_websocket_origins(address, port),
    )


def _websocket_origins(address: str, port: int) -> list[str]:
    """Return the origins that may open a websocket. On every interface, the host's names are unknown."""
    if address in ("0.0.0.0", "::", ""):
        return ["*"]
    return [f"{host}:{port}" for host in (address, "localhost", "127.0.0.1")]
