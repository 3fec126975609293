"""``smilesnb lab``: copying the notebooks to a user's folder, and opening JupyterLab there."""

import os
from pathlib import Path

from smilesnb._display import make_folder, replacing

_FIRST_NOTEBOOK = "00_explorer.ipynb"


def copy_notebooks(folder: Path) -> list[str]:
    """Copy the notebooks that ``folder`` lacks, and return the names of its own that differ from ours."""
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package, and a checkout beside it.
    source = package / "_notebooks" if (package / "_notebooks").is_dir() else package.parent / "notebooks"
    make_folder(folder, "notebooks")
    kept = []
    for notebook in sorted(source.glob("*.ipynb")):
        target = folder / notebook.name
        content = notebook.read_bytes()
        if not os.path.lexists(target):
            with replacing(target, notebook.name) as file:
                file.write_bytes(content)
        elif not target.is_file() or target.read_bytes() != content:
            kept.append(notebook.name)
    return kept


def open_lab(folder: str, jupyter_arguments: list[str]) -> None:
    """Copy the notebooks to ``folder``, and run JupyterLab there until it is stopped."""
    home = Path(folder).expanduser().resolve()
    kept = copy_notebooks(home)
    print(f"The notebooks are in {home}", flush=True)
    if kept:
        print(f"Your own {', '.join(kept)} stayed. Rename one to get a fresh copy beside it.", flush=True)
    if data := os.environ.get("SMILESNB_DATA"):
        os.environ["SMILESNB_DATA"] = str(Path(data).expanduser().resolve())  # kernels start in `home`

    from jupyterlab.labapp import main as jupyter_lab

    opening = [f"--ServerApp.root_dir={home}", f"--LabApp.default_url=/lab/tree/{_FIRST_NOTEBOOK}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0 and "--allow-root" not in jupyter_arguments:
        opening.append("--allow-root")  # as in a container
    jupyter_lab(opening + jupyter_arguments)
