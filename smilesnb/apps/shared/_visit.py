"""A visit to a served page: its address, and what the visitor brings from their other pages.

An address can be passed on, so it never holds an upload. That stays in the server's memory, under a
secret that only the visitor's browser has, in a cookie.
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

_COOKIE = f"smilesnb_{secrets.token_hex(3)}"  # Servers on one host share their cookies.
_KEPT_SECONDS = 12 * 3600
_MOST_VISITORS, _MOST_BYTES = 5_000, 200_000_000


@dataclass
class Memory:
    """One visitor's last ``choice`` of data, their ``upload``, and their ``events`` by region."""

    choice: dict[str, str] = field(default_factory=dict)
    upload: dict[str, Any] = field(default_factory=dict)
    events: dict[str, set[Any]] = field(default_factory=dict)
    seen: float = 0.0


@dataclass(frozen=True)
class Visit:
    """The fields of a page's address, and its visitor's memory. In a notebook both start empty."""

    query: Mapping[str, str] = field(default_factory=dict)
    memory: Memory = field(default_factory=Memory)
    location: Any = None

    def publish(self, fields: Mapping[str, Any]) -> None:
        """Put an app's state in the address."""
        if self.location is not None:
            self.location.search = f"?{urlencode(fields)}"


class CookieSetter(ReactiveHTML):
    """An empty element that gives the browser a cookie, which lasts until the browser is closed."""

    cookie = param.String()

    _template = "<span></span>"
    _scripts: ClassVar[dict[str, str]] = {"render": "document.cookie = data.cookie"}


_memories: dict[str, Memory] = {}  # by secret, the visitor who was seen longest ago first


def recall(secret: str, now: float) -> tuple[str, Memory]:
    """A visitor's secret and memory, which are new if the secret is not known. Old memories make room."""
    count = size = 0
    for other, memory in reversed(list(_memories.items())):
        count, size = count + 1, size + len(memory.upload.get("file", {}).get("content", ""))
        if now - memory.seen > _KEPT_SECONDS or (other != secret and count >= _MOST_VISITORS):
            del _memories[other]
        elif size > _MOST_BYTES and other != secret:
            memory.upload = {}
    if secret not in _memories:
        secret = secrets.token_urlsafe(24)
    memory = _memories[secret] = _memories.pop(secret, Memory())
    memory.seen = now
    return secret, memory


def welcome() -> tuple[Visit, CookieSetter]:
    """The visit for which a page is being made, and an element to put on that page."""
    secret, memory = recall(pn.state.cookies.get(_COOKIE, ""), time.monotonic())
    query = {name: values[0].decode(errors="replace") for name, values in pn.state.session_args.items()}
    setter = CookieSetter(cookie=f"{_COOKIE}={secret}; path=/; SameSite=Lax", height=0, margin=0)
    return Visit(query, memory, pn.state.location), setter
