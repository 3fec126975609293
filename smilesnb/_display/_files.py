"""Safe file names, and writing a file without risk to the one that it replaces."""

import hashlib
import os
import re
import secrets
import shutil
import stat
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from smilesnb._errors import DataError

_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # names that Windows reserves
_LONGEST_NAME = 60  # characters
_MOST_NAME_BYTES = 180  # File systems allow 255, and callers add endings of their own.
_WRITE_PERMISSIONS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def safe_name(text: object, others: Iterable[str] = ()) -> str:
    """``text`` as a file name without a suffix: lower-case words and hyphens, valid on every system.

    If one of the ``others`` would get the same name, as ">5" would beside "<5", a hash of ``text`` follows.
    """
    lower = unicodedata.normalize("NFKC", str(text)).lower()
    words = "".join(character if _is_in_words(character) else " " for character in lower).split()
    name = "-".join(words)[:_LONGEST_NAME]
    name = name.encode()[:_MOST_NAME_BYTES].decode(errors="ignore").strip("-") or "cases"
    if _WINDOWS_DEVICE.fullmatch(name):
        name = f"{name}-cases"
    if any(other != text and safe_name(other) == name for other in others):
        digest = hashlib.sha256(str(text).encode(errors="backslashreplace")).hexdigest()
        return f"{name}-{digest[:8]}"
    return name


def _is_in_words(character: str) -> bool:
    """Whether it is a letter, a digit or a combining mark, such as a vowel sign of Hindi or Thai."""
    return character.isalnum() or unicodedata.category(character).startswith("M")


def make_folder(folder: Path, contents: str) -> None:
    """Create ``folder`` unless it exists. ``contents`` says what it is for, in an error message."""
    if folder.exists() and not folder.is_dir():
        raise DataError(f"{str(folder)!r} is a file. Name a folder for the {contents}.")
    folder.mkdir(parents=True, exist_ok=True)


@contextmanager
def replacing(path: str | os.PathLike[str], example: str) -> Iterator[Path]:
    """Yield a temporary file to write, which then replaces ``path`` atomically.

    The new file keeps the old one's permissions, and a symbolic link is followed. ``example`` is a file name
    for error messages to suggest.
    """
    given = Path(path).expanduser()
    _require_writable(given, example)
    target = given.resolve()
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        # The old file may be private, so others cannot read the new one until it has the same permissions.
        partial.touch(0o600 if target.exists() else 0o666)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise OSError(
            error.errno,
            f"{str(given)!r} could not be saved: {error.strerror or error}. Nothing was changed. "
            "Save it in a folder that has room and that you may write to.",
        ) from error
    finally:
        if partial.exists():  # On a read-only disk, even removing an absent file fails.
            partial.unlink()


def _require_writable(target: Path, example: str) -> None:
    """Refuse anything but a new file in an existing folder, or an ordinary file that may be changed."""
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {str(target.parent)!r} does not exist. Create it, or choose another."
        )
    if not target.exists():
        return
    if target.is_dir():
        raise IsADirectoryError(f"{str(target)!r} is a folder. Give a file name, such as {example!r}.")
    if not target.is_file():
        raise OSError(f"{str(target)!r} is a device or a pipe. Give a file name, such as {example!r}.")
    # Renaming over a file ignores its permissions. So does os.access for root, which is why both are checked.
    if not (target.stat().st_mode & _WRITE_PERMISSIONS and os.access(target, os.W_OK)):
        raise PermissionError(
            f"{str(target)!r} is read-only, so it was not replaced. Choose another name, or make it writable."
        )
