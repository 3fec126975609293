"""A visit to a served page: the fields in its URL, and what the visitor brings from their other pages.

A URL can be passed on, so it never holds an upload. That stays in the server's memory, under a secret that
only the visitor's browser has, in a cookie.
"""

import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar
from urllib.parse import urlencode

import panel as pn
import param
from panel.reactive import ReactiveHTML

_COOKIE_NAME = f"smilesnb_{secrets.token_hex(3)}"  # Random, because servers on one host share their cookies.
_MAX_IDLE_SECONDS = 12 * 3600  # after which a visitor is forgotten
_MAX_VISITORS = 5_000  # who are remembered at once
_MAX_UPLOAD_BYTES = 200_000_000  # of all visitors' uploads together


@dataclass
class Memory:
    """What the server remembers of one visitor from page to page.

    Attributes
    ----------
    choice : dict
        Their last choice of data, as the fields of a URL.
    upload : dict
        Their uploaded file and the choices made about it, from `Uploader.state`.
    events : dict
        Their events in the intervention app, by region.
    last_seen : float
        When they last opened a page, in seconds of `time.monotonic`.
    """

    choice: dict[str, str] = field(default_factory=dict)
    upload: dict[str, Any] = field(default_factory=dict)
    events: dict[str, set[Any]] = field(default_factory=dict)
    last_seen: float = 0.0


@dataclass(frozen=True)
class Visit:
    """The fields of a page's URL, its visitor's memory, and Panel's handle on the address bar.

    In a notebook the first two start empty, and ``location`` is None.
    """

    query: Mapping[str, str] = field(default_factory=dict)
    memory: Memory = field(default_factory=Memory)
    location: Any = None

    def update_url(self, fields: Mapping[str, Any]) -> None:
        """Write an app's state into the URL, so that a reload or a link restores it."""
        if self.location is not None:
            self.location.search = f"?{urlencode(fields)}"


class CookieSetter(ReactiveHTML):
    """An empty element that gives the browser a cookie, which lasts until the browser is closed."""

    cookie = param.String()

    _template = "<span></span>"
    _scripts: ClassVar[dict[str, str]] = {"render": "document.cookie = data.cookie"}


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
        upload_bytes += len(memory.upload.get("file", {}).get("content", ""))
        expired = now - memory.last_seen > _MAX_IDLE_SECONDS
        is_other_visitor = secret != current_secret
        if expired or (is_other_visitor and count >= _MAX_VISITORS):
            del _memories[secret]
        elif is_other_visitor and upload_bytes > _MAX_UPLOAD_BYTES:
            memory.upload = {}


def begin_visit() -> tuple[Visit, CookieSetter]:
    """Return the visit for which a page is being made, and the element that sets its cookie."""
    secret, memory = recall(pn.state.cookies.get(_COOKIE_NAME, ""), time.monotonic())
    query = {name: values[0].decode(errors="replace") for name, values in pn.state.session_args.items()}
    setter = CookieSetter(cookie=f"{_COOKIE_NAME}={secret}; path=/; SameSite=Lax", height=0, margin=0)
    return Visit(query, memory, pn.state.location), setter
