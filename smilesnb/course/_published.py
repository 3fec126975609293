"""Which of the course's files may be given to other people, and in what state.

People work in a clone's folder of notebooks: they run the lessons, solve them, copy them, and keep their own
data beside them. So only the index and the notebooks that it names are published, as they were last
committed, and without their outputs.

hatch_build.py runs this file before anything is installed, so it may import only the standard library.
"""

import json
import re
import subprocess
from pathlib import Path

INDEX = "README.md"
NOTEBOOK_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
_KEPT_CELL_METADATA = ("jupyter", "tags")  # The first says whether a cell's code is folded away.


def published_files(folder: Path) -> dict[str, bytes]:
    """Return the contents of the index in ``folder`` and of the notebooks that it names, by file name."""
    index = _read_committed(folder / INDEX)
    names = re.findall(r"[(`]([\w-]+\.ipynb)[)`]", index.decode())
    return {INDEX: index} | {name: _without_run_state(_read_committed(folder / name)) for name in names}


def notebook_bytes(notebook: object) -> bytes:
    """Return the contents of a notebook's file, laid out as Jupyter does it."""
    return json.dumps(notebook, indent=1, ensure_ascii=False).encode() + b"\n"


def _read_committed(path: Path) -> bytes:
    """A file as it was last committed. Without git or a repository, as in an sdist, the file as it is."""
    command = ["git", "cat-file", "blob", f"HEAD:./{path.name}"]
    try:
        return subprocess.run(command, cwd=path.parent, capture_output=True, check=True).stdout
    except (FileNotFoundError, subprocess.CalledProcessError):
        if not path.is_file():
            raise FileNotFoundError(
                f"notebooks/{path.name} is missing. Restore it, or remove its name from notebooks/{INDEX}."
            ) from None
        return path.read_bytes()


def _without_run_state(content: bytes) -> bytes:
    """A notebook without its outputs, execution counts, timings, widget state or choice of kernel."""
    notebook = json.loads(content)
    notebook["metadata"] = NOTEBOOK_METADATA
    for cell in notebook["cells"]:
        cell["metadata"] = {
            key: value for key, value in cell["metadata"].items() if key in _KEPT_CELL_METADATA
        }
        if cell["cell_type"] == "code":
            cell["outputs"] = []
            cell["execution_count"] = None
    return notebook_bytes(notebook)
