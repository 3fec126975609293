"""The build hook that puts the course in a wheel or an sdist, and nothing else from its folder.

smilesnb/course/_published.py chooses the files, as it does for `smilesnb course`.
"""

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

DESTINATIONS = {"wheel": "smilesnb/_notebooks", "sdist": "notebooks"}


class NotebooksHook(BuildHookInterface):
    """Writes clean copies to a temporary folder, and adds that folder to the build."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.scratch = tempfile.TemporaryDirectory()
        if version == "editable":  # It reads the clone's own folder.
            return
        # The package cannot be imported here, as its dependencies are not installed.
        module = runpy.run_path(str(Path(self.root, "smilesnb", "course", "_published.py")))
        for name, content in module["published_files"](Path(self.root, "notebooks")).items():
            Path(self.scratch.name, name).write_bytes(content)
        build_data["force_include"][self.scratch.name] = DESTINATIONS[self.target_name]

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()
