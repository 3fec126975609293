"""What ``smilesnb lab`` and ``smilesnb course`` share: finding the course's files, and writing copies."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from smilesnb._display import replacing

# A student edition's folders hold this file, so that `smilesnb lab` adds no lesson with solutions to them.
STUDENT_EDITION_MARK = ".student-edition"

_LINK_OUT_OF_THE_FOLDER = re.compile(r"\[([^\[\]]+)\]\(\.\./([^)#]+)[^)]*\)")


def source_folder() -> Path:
    """Return the folder of the course. A wheel carries it inside the package, and a clone beside it."""
    package = Path(__file__).parents[1]
    return package / "_notebooks" if (package / "_notebooks").is_dir() else package.parent / "notebooks"


def without_manual_links(markdown: str) -> str:
    """Replace each link to the manual, which a copy of the course has not beside it, by the page's name."""
    return _LINK_OUT_OF_THE_FOLDER.sub(r"\1 (`\2` in smilesnb's repository)", markdown)


def write_missing(files: Mapping[Path, bytes]) -> list[Path]:
    """Write the ``files`` that do not exist. Return those that do and that differ, which stay as they are."""
    kept = []
    for path, content in files.items():
        if not os.path.lexists(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path, path.name) as file:
                file.write_bytes(content)
        elif not path.is_file() or path.read_bytes() != content:
            kept.append(path)
    return kept
