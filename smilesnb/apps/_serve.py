"""The apps on a web server of their own."""

import gc
from collections.abc import Callable
from typing import Any

import panel as pn
from panel.io.resources import LOCAL_DIST

from smilesnb._errors import whole_number
from smilesnb.apps.atlas import AtlasApp
from smilesnb.apps.comparison import ComparisonApp
from smilesnb.apps.explorer import Explorer
from smilesnb.apps.interventions import InterventionApp
from smilesnb.apps.lab import simulation_lab
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._visit import begin_visit

ROUTES: dict[str, tuple[str, Callable[..., Any]]] = {
    "/": ("Explorer", Explorer),
    "/interventions": ("Interventions", InterventionApp),
    "/comparison": ("Six methods", ComparisonApp),
    "/atlas": ("Atlas", AtlasApp),
    "/lab": ("Simulation lab", lambda visit: simulation_lab()),
}
"""Each path's name, and what makes a fresh app for every ``visit``."""


def _page_at(path: str) -> Callable[[], pn.Column]:
    """The function that gives a visitor the app at ``path``, under links to the others."""
    # The links are relative, so that they hold behind a proxy.
    names = {f".{other}": name for other, (name, _) in ROUTES.items()}

    def page() -> pn.Column:
        if document := pn.state.curdoc:
            # A page that takes over 15 s to connect gets a new session, whose styles Panel would seek online.
            document.template_variables.setdefault("dist_url", LOCAL_DIST)
        visit, cookie = begin_visit()
        return ui.column(cookie, ui.navigation_bar(names, f".{path}"), ROUTES[path][1](visit=visit))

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
        {path: _page_at(path) for path in ROUTES},
        address=address,
        port=port,
        show=show,
        title="smilesnb",
        unused_session_lifetime_milliseconds=60_000,  # A class's pages may take that long to connect.
        websocket_origin=_origins(address, port),
    )


def _origins(address: str, port: int) -> list[str]:
    """The pages that may connect. One served on every interface is reached by names not known here."""
    if address in ("0.0.0.0", "::", ""):
        return ["*"]
    return [f"{host}:{port}" for host in (address, "localhost", "127.0.0.1")]
