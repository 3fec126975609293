"""Downloading the New York Times's file of US states."""

import contextlib
import datetime
import os
import secrets
import time
from pathlib import Path

from smilesnb._errors import DataError
from smilesnb.datasets._states import STATES

STATES_URL = "https://raw.githubusercontent.com/nytimes/covid-19-data/master/us-states.csv"

_FILE = "us-states.csv"
_HEADER = "date,state,fips,cases,deaths"
_FIRST_DAY = datetime.date(2020, 1, 21)
_LAST_DAY = datetime.date(2023, 3, 23)
_TIMEOUT_SECONDS = (10, 60)  # to connect, and then between two chunks of the response
_WAITS = (1, 2, 4)  # seconds before each retry


def _folder() -> Path:
    """The folder that ``SMILESNB_DATA`` names, or else the user's cache."""
    if named := os.environ.get("SMILESNB_DATA"):
        return Path(named).expanduser()
    import pooch

    return Path(pooch.os_cache("smilesnb"))


def cached_states() -> Path | None:
    """Where the file of US states is, or None if it has yet to be downloaded. Never uses the network."""
    path = _folder() / _FILE
    return path if path.is_file() else None


def is_whole(path: Path) -> bool:
    """Whether ``path`` has the archived file's header and span, and no day missing for any state."""
    header, *rows = path.read_text("utf-8-sig", "replace").strip().splitlines() or [""]
    days: dict[str, list[int]] = {}
    try:
        for date, state, _, cases, deaths in (row.split(",") for row in rows):
            if cases.isdecimal() and deaths.isdecimal():
                days.setdefault(state, []).append(datetime.date.fromisoformat(date).toordinal())
    except ValueError:
        return False
    if header != _HEADER or not days.keys() >= STATES.keys():
        return False
    unbroken = all(days[name] == list(range(days[name][0], _LAST_DAY.toordinal() + 1)) for name in STATES)
    return unbroken and min(days[name][0] for name in STATES) == _FIRST_DAY.toordinal()


def download_states(*, progress: bool = True) -> Path:
    """Download the New York Times's file of US states (2 MB) unless it is here already, and give its path.

    The file goes in the folder that the environment variable ``SMILESNB_DATA`` names, or else in the user's
    cache. A temporary failure is retried three times, and a download that fails leaves nothing behind.

    Parameters
    ----------
    progress : bool
        Whether to show a progress bar.
    """
    if path := cached_states():
        return path
    import pooch

    target = _folder() / _FILE
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    fetch = pooch.HTTPDownloader(progressbar=progress, timeout=_TIMEOUT_SECONDS, chunk_size=2**16)
    for wait in (*_WAITS, None):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            fetch(STATES_URL, str(partial), None)
            if not is_whole(partial):
                raise ValueError("what arrived was not the whole file")
            partial.replace(target)
            break
        except (OSError, ValueError) as error:
            if wait is None or not _is_temporary(error):
                raise DataError(
                    f"The US states' counts could not be downloaded ({_reason(error)}). Save {STATES_URL} as "
                    f"{target}, or set SMILESNB_DATA to a folder that holds {_FILE}. "
                    "sm.load_example('sars-2003') needs no network."
                ) from None
            time.sleep(wait)
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()
    return target


def _is_temporary(error: Exception) -> bool:
    """Whether another attempt could do better: not if the server refuses, or the folder cannot be written."""
    if not hasattr(error, "response"):  # Only the errors of the requests library have one.
        return isinstance(error, ValueError)
    status = getattr(error.response, "status_code", 500)
    return status >= 500 or status in (408, 429)


def _reason(error: Exception) -> str:
    """Why the download failed, in one line."""
    # The requests library's messages for these run to several lines of internals.
    if type(error).__name__.endswith(("ConnectionError", "ProxyError", "Timeout")):
        return "no connection"
    return str(error).splitlines()[0] if str(error) else type(error).__name__
