"""What students receive: the lessons without their solutions, and each one's own assignment."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from smilesnb._display import to_csv
from smilesnb.cli._copies import source_folder, without_manual_links
from smilesnb.cli._course._class_list import Student
from smilesnb.cli._course._outbreak import Outbreak
from smilesnb.course._published import INDEX, NOTEBOOK_METADATA, notebook_bytes, published_files

DATA_FILE = "cases.csv"
TEXTS = tomllib.loads(Path(__file__).with_name("assignment.toml").read_text("utf-8"))

# From a cell's first <details> to its last </details>, or to the cell's end if the element is not closed.
_FOLDED = re.compile(r"<details\b(?:.*</details>|.*)", re.DOTALL | re.IGNORECASE)
_INDEX_NOTE = "**This is the student edition.** The exercises' solutions have been removed from it."


def lesson_files() -> dict[str, bytes]:
    """Return the student edition of the index, and of each notebook that it names, by file name."""
    files = published_files(source_folder())
    title, _, rest = without_manual_links(files.pop(INDEX).decode()).partition("\n")
    index = f"{title}\n\n{_INDEX_NOTE}\n{rest}"
    return {INDEX: index.encode()} | {name: _without_solutions(content) for name, content in files.items()}


def _without_solutions(content: bytes) -> bytes:
    """Return a notebook without the ``<details>`` elements of its Markdown cells."""
    notebook = json.loads(content)
    cells = []
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            text = without_manual_links(_FOLDED.sub("", "".join(cell["source"])))
            if not text.strip():
                continue
            cell["source"] = text.splitlines(keepends=True)
        cells.append(cell)
    return notebook_bytes(notebook | {"cells": cells})


def assignment_files(student: Student, outbreak: Outbreak) -> dict[str, bytes]:
    """Return a student's counts and notebook of questions, by file name. Neither has the truth or a seed."""
    # Jupyter shows a raw cell as it is, so a name is never taken for Markdown, HTML or code.
    cells: list[dict[str, Any]] = [{"cell_type": "raw", "source": f"Student: {student.name}"}]
    for cell in TEXTS["cells"]:
        if "code" in cell:
            cells.append(
                {"cell_type": "code", "source": cell["code"], "outputs": [], "execution_count": None}
            )
        else:
            cells.append({"cell_type": "markdown", "source": cell["markdown"].format(**outbreak.intervals)})
    notebook = {
        "cells": [cell | {"id": f"cell-{number}", "metadata": {}} for number, cell in enumerate(cells)],
        "metadata": NOTEBOOK_METADATA,
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    return {DATA_FILE: to_csv(outbreak.cases).encode(), "assignment.ipynb": notebook_bytes(notebook)}
