"""Finding, and if need be fetching, the New York Times's file of US states."""

import os
from pathlib import Path

from smilesnb._errors import DataError

STATES_URL = "https://raw.githubusercontent.com/nytimes/covid-19-data/master/us-states.csv"

_FILE = "us-states.csv"
_HEADER = b"date,state,fips,cases,deaths"
_LAST_ROW = b"2023-03-23,Wyoming,"
_TIMEOUT_SECONDS = 4


def _folder() -> Path:
    if named := os.environ.get("SMILESNB_DATA"):
        return Path(named).expanduser()
    import pooch

    return Path(pooch.os_cache("smilesnb"))


def cached_states() -> Path | None:
    """Where the file of US states is, or None if it has yet to be downloaded. Never uses the network."""
    path = _folder() / _FILE
    return path if path.is_file() else None


def is_whole(path: Path) -> bool:
    """Whether ``path`` has the archived file's header and its last row."""
    rows = path.read_bytes().removeprefix(b"\xef\xbb\xbf").strip().splitlines()
    return bool(rows) and rows[0] == _HEADER and rows[-1].startswith(_LAST_ROW) and rows[-1].count(b",") == 4


def download_states(*, progress: bool = True) -> Path:
    """Download the New York Times's file of US states (2 MB) unless it is here already, and give its path.

    The file goes in the folder that the environment variable ``SMILESNB_DATA`` names, or else in the user's
    cache. A download that fails or is cut short leaves nothing behind.

    Parameters
    ----------
    progress : bool
        Whether to show a progress bar.
    """
    if path := cached_states():
        return path
    import pooch

    folder = _folder()
    fetch = pooch.HTTPDownloader(progressbar=progress, timeout=_TIMEOUT_SECONDS, chunk_size=2**16)

    def fetch_and_check(url: str, partial: str, owner: object) -> None:
        # pooch gives the file its real name only if this returns.
        fetch(url, partial, owner)
        if not is_whole(Path(partial)):
            raise ValueError("what arrived was not the whole file")

    try:
        pooch.Pooch(folder, "", registry={_FILE: None}, urls={_FILE: STATES_URL}).fetch(
            _FILE, downloader=fetch_and_check
        )
    except (OSError, ValueError) as error:
        raise DataError(
            f"The US states' counts could not be downloaded ({_reason(error)}). Save {STATES_URL} as "
            f"{folder / _FILE}, or set SMILESNB_DATA to a folder that holds {_FILE}. "
            "sm.load_example('sars-2003') needs no network."
        ) from None
    return folder / _FILE


def _reason(error: Exception) -> str:
    # The network library's messages for these run to several lines of internals.
    if type(error).__name__.endswith(("ConnectionError", "ProxyError", "Timeout")):
        return "no connection"
    return str(error).splitlines()[0] if str(error) else type(error).__name__
