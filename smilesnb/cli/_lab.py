"""``smilesnb lab``: copying the notebooks to a user's folder, and opening JupyterLab there."""

import os
from pathlib import Path
from urllib.parse import quote

from smilesnb._display import make_folder
from smilesnb.cli._copies import STUDENT_EDITION_MARK, source_folder, without_manual_links, write_missing
from smilesnb.course._published import INDEX

_FIRST_NOTEBOOK = "00_explorer.ipynb"
# These settings show Markdown files, such as the index, as pages.
_JUPYTER_SETTINGS = Path(__file__).with_name("jupyter")


def copy_notebooks(folder: Path) -> list[str]:
    """Copy the course's files that ``folder`` lacks, and return the names of its own that differ."""
    source = source_folder()
    make_folder(folder, "notebooks")
    if folder.samefile(source) or (folder / STUDENT_EDITION_MARK).exists():
        return []
    files = {folder / notebook.name: notebook.read_bytes() for notebook in sorted(source.glob("*.ipynb"))}
    files[folder / INDEX] = without_manual_links((source / INDEX).read_text("utf-8")).encode()
    return [path.name for path in write_missing(files)]


def open_lab(folder: str, jupyter_arguments: list[str]) -> None:
    """Copy the notebooks to ``folder``, and run JupyterLab there until it is stopped."""
    home = Path(folder).expanduser().resolve()
    kept = copy_notebooks(home)
    print(f"The notebooks are in {home}", flush=True)
    if kept:
        print(f"Your own {', '.join(kept)} stayed. Rename one to get a fresh copy beside it.", flush=True)
    if data := os.environ.get("SMILESNB_DATA"):
        os.environ["SMILESNB_DATA"] = str(Path(data).expanduser().resolve())  # kernels start in `home`
    settings = [os.environ.get("JUPYTER_CONFIG_PATH"), str(_JUPYTER_SETTINGS)]  # The first takes precedence.
    os.environ["JUPYTER_CONFIG_PATH"] = os.pathsep.join(filter(None, settings))

    from jupyterlab.labapp import main as jupyter_lab

    # In a clone, the index links to the manual, which JupyterLab can open only if it is under the root.
    root = home.parent if home.samefile(source_folder()) else home
    first = quote(_first_notebook(home).relative_to(root).as_posix())
    opening = [f"--ServerApp.root_dir={root}", f"--LabApp.default_url=/lab/tree/{first}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0 and "--allow-root" not in jupyter_arguments:
        opening.append("--allow-root")  # as in a container
    jupyter_lab(opening + jupyter_arguments)


def _first_notebook(folder: Path) -> Path:
    """Return the explorer, or else the first notebook of a student's folder, or else the folder itself."""
    return [*folder.glob(_FIRST_NOTEBOOK), *sorted(folder.glob("*.ipynb")), folder][0]
