"""A visit to a served page: its address, and what the visitor brings from their other pages.

An address can be passed on, so it never holds an upload's counts or file name. Uploads stay in the server's
memory, under a secret that only the visitor's browser has, in a cookie.
"""

import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar
from urllib.parse import parse_qsl, urlencode

import panel as pn
import param
from panel.reactive import ReactiveHTML

from smilesnb.apps.shared._file_chooser import Upload
from smilesnb.apps.shared._state import AppState

_COOKIE_NAME = f"smilesnb_{secrets.token_hex(3)}"  # Random, because servers on one host share their cookies.
_MAX_IDLE_SECONDS = 12 * 3600  # after which a visitor is forgotten
_MAX_VISITORS = 5_000  # who are remembered at once
_MAX_UPLOADS = 5  # of one visitor, to which Back can return
_MAX_UPLOAD_BYTES = 200_000_000  # of all visitors' uploads together


@dataclass
class Memory:
    """What the server remembers of one visitor from page to page.

    Attributes
    ----------
    last_data, last_upload : dict
        Their last choice of data, and their last choice of an upload, as the fields of an address.
    uploads : dict
        Their latest files, by `Upload.key`.
    events : dict
        Their own events in the intervention app: a set for each region.
    events_by_file : dict
        The same for each file of events, by its name, so that a corrected file can replace them.
    last_seen : float
        When they last opened a page, in seconds of `time.monotonic`.
    """

    last_data: dict[str, str] = field(default_factory=dict)
    last_upload: dict[str, str] = field(default_factory=dict)
    uploads: dict[str, Upload] = field(default_factory=dict)
    events: dict[str, set[Any]] = field(default_factory=dict)
    events_by_file: dict[str, dict[str, set[Any]]] = field(default_factory=dict)
    last_seen: float = 0.0

    def keep(self, upload: Upload) -> None:
        """Add ``upload`` as the latest, and forget the oldest if there are too many."""
        others = [kept for kept in self.uploads.values() if kept != upload]
        self.uploads = {kept.key: kept for kept in [*others, upload][-_MAX_UPLOADS:]}


class Browser(ReactiveHTML):
    """An empty element that sets the visitor's cookie, writes the address, and reports Back and Forward.

    Panel's own `Location` does not report Back, and makes a step in the history of every write.
    """

    cookie = param.String(doc="A cookie that lasts until the browser is closed.")
    address = param.List(["", 0], doc="The query of the address, and the number of steps that led to it.")
    returned_to = param.List([], doc="The query that Back or Forward went to, and the time.")

    _template = "<span></span>"
    _scripts: ClassVar[dict[str, str]] = {
        "render": """
            document.cookie = data.cookie
            state.steps ??= 0
            window.onpopstate = () => { data.returned_to = [location.search.slice(1), Date.now()] }
            // A page that the browser restores from its cache has lost its connection to Python.
            window.onpageshow = (event) => event.persisted && location.reload()
            self.address()""",
        "address": """
            const [query, steps] = data.address
            history[steps == state.steps ? "replaceState" : "pushState"](null, "", `?${query}`)
            state.steps = steps""",
    }

    def write_address(self, query: Mapping[str, str], is_new_step: bool) -> None:
        """Put ``query`` in the address bar. A new step is one that Back undoes."""
        _, steps = self.address
        self.address = [urlencode(query), steps + is_new_step]


@dataclass(frozen=True)
class Visit:
    """The fields of a page's address, its visitor's memory, and their browser.

    In a notebook the first two start empty, and ``browser`` is None.
    """

    query: Mapping[str, str] = field(default_factory=dict)
    memory: Memory = field(default_factory=Memory)
    browser: Browser | None = None

    def open_state(self) -> AppState:
        """Return an app's state, which starts from the address and then stays in step with it."""
        if self.browser is None:
            return AppState(self.query)
        state = AppState(self.query, self.browser.write_address)
        self.browser.write_address(self.query, is_new_step=False)
        self.browser.param.watch(lambda event: state.go_to(dict(parse_qsl(event.new[0]))), "returned_to")
        return state


_memories: dict[str, Memory] = {}  # by secret, the least recently seen visitor first


def recall(secret: str, now: float) -> tuple[str, Memory]:
    """Return a visitor's secret and memory. Both are new if the secret is unknown or has expired."""
    _evict(secret, now)
    if secret not in _memories:
        secret = secrets.token_urlsafe(24)
    memory = _memories.pop(secret, Memory())
    memory.last_seen = now
    _memories[secret] = memory  # at the end, as the most recently seen
    return secret, memory


def _evict(current_secret: str, now: float) -> None:
    """Forget expired visitors, and keep within the limits by dropping the oldest visitors or uploads."""
    upload_bytes = 0
    newest_first = reversed(list(_memories.items()))
    for count, (secret, memory) in enumerate(newest_first, start=1):
        upload_bytes += sum(len(upload.content) for upload in memory.uploads.values())
        expired = now - memory.last_seen > _MAX_IDLE_SECONDS
        is_other_visitor = secret != current_secret
        if expired or (is_other_visitor and count >= _MAX_VISITORS):
            del _memories[secret]
        elif is_other_visitor and upload_bytes > _MAX_UPLOAD_BYTES:
            memory.uploads = {}


def begin_visit() -> Visit:
    """Return the visit for which a page is being made. Its ``browser`` must go on that page."""
    secret, memory = recall(pn.state.cookies.get(_COOKIE_NAME, ""), time.monotonic())
    query = {name: values[0].decode(errors="replace") for name, values in pn.state.session_args.items()}
    browser = Browser(cookie=f"{_COOKIE_NAME}={secret}; path=/; SameSite=Lax", height=0, margin=0)
    return Visit(query, memory, browser)
