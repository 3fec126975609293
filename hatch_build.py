"""The build hook that puts the course's notebooks in a wheel or an sdist, and nothing else from their folder.

People work in that folder: they run the lessons, solve them, copy them, and keep their own data beside them.
So a build takes only the notebooks that its README names, as they were last committed, without their outputs.
"""

import json
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

INDEX = "README.md"
DESTINATIONS = {"wheel": "smilesnb/_notebooks", "sdist": "notebooks"}
NOTEBOOK_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
KEPT_CELL_METADATA = ("jupyter", "tags")  # The first says whether a cell's code is folded away.


class NotebooksHook(BuildHookInterface):
    """Writes clean copies to a temporary folder, and adds that folder to the build."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.scratch = tempfile.TemporaryDirectory()
        if version == "editable":  # It reads the clone's own folder.
            return
        source = Path(self.root, "notebooks")
        copies = Path(self.scratch.name)
        index = read_committed(source / INDEX)
        for name in re.findall(r"[(`]([\w-]+\.ipynb)[)`]", index.decode()):
            (copies / name).write_bytes(without_run_state(read_committed(source / name)))
        if self.target_name == "sdist":  # A wheel that is built from it needs the list too.
            (copies / INDEX).write_bytes(index)
        build_data["force_include"][str(copies)] = DESTINATIONS[self.target_name]

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()


def read_committed(path: Path) -> bytes:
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


def without_run_state(content: bytes) -> bytes:
    """A notebook without its outputs, execution counts, timings, widget state or choice of kernel."""
    notebook = json.loads(content)
    notebook["metadata"] = NOTEBOOK_METADATA
    for cell in notebook["cells"]:
        cell["metadata"] = {
            key: value for key, value in cell["metadata"].items() if key in KEPT_CELL_METADATA
        }
        if cell["cell_type"] == "code":
            cell["outputs"] = []
            cell["execution_count"] = None
    return json.dumps(notebook, indent=1, ensure_ascii=False).encode() + b"\n"
