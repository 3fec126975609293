"""``smilesnb lab``: the notebooks in a folder of the user's, opened in JupyterLab."""

import os
from pathlib import Path

from smilesnb._errors import DataError

_FIRST = "00_explorer.ipynb"


def copy_notebooks(folder: Path) -> list[str]:
    """Copy the notebooks that ``folder`` lacks. Returns the names of those it has in another version."""
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package, and a checkout beside it.
    source = package / "_notebooks" if (package / "_notebooks").is_dir() else package.parent / "notebooks"
    if folder.exists() and not folder.is_dir():
        raise DataError(f"{str(folder)!r} is a file. Name a folder for the notebooks.")
    folder.mkdir(parents=True, exist_ok=True)
    kept = []
    for notebook in sorted(source.glob("*.ipynb")):
        target, content = folder / notebook.name, notebook.read_bytes()
        try:
            with target.open("xb") as file:
                file.write(content)
        except FileExistsError:
            if not target.is_file() or target.read_bytes() != content:
                kept.append(notebook.name)
    return kept


def open_lab(folder: str, jupyter_arguments: list[str]) -> None:
    """Fill ``folder``, and run JupyterLab there until it is stopped."""
    home = Path(folder).expanduser().resolve()
    kept = copy_notebooks(home)
    print(f"The notebooks are in {home}", flush=True)
    if kept:
        print(f"Your own {', '.join(kept)} stayed. Rename one to get a fresh copy beside it.", flush=True)
    if data := os.environ.get("SMILESNB_DATA"):
        os.environ["SMILESNB_DATA"] = str(Path(data).expanduser().resolve())  # kernels start in `home`

    from jupyterlab.labapp import main as jupyter_lab

    opening = [f"--ServerApp.root_dir={home}", f"--LabApp.default_url=/lab/tree/{_FIRST}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0 and "--allow-root" not in jupyter_arguments:
        opening.append("--allow-root")  # as in a container
    jupyter_lab(opening + jupyter_arguments)
