"""Run the lessons again, and store what their cells and solutions print, and nothing else.

    python tools/refresh_notebooks.py [NOTEBOOK ...]

Read the diff afterwards: the prose must still be true of the new numbers.
"""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

LESSONS = sorted((Path(__file__).parents[1] / "notebooks").glob("0[1-9]_*.ipynb"))
SOLUTION = re.compile(r"```python\n(?P<code>.*?)```\n.*?```text\n(?P<printed>.*?)```", re.DOTALL)
_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def solutions(notebook: nbformat.NotebookNode) -> list[tuple[nbformat.NotebookNode, re.Match[str]]]:
    """Each cell that has a folded solution, with the solution's ``code`` and what it ``printed``."""
    folded = (cell for cell in notebook.cells if cell.cell_type == "markdown" and "<details>" in cell.source)
    return [(cell, found) for cell in folded if (found := SOLUTION.search(cell.source))]


def refresh(path: Path) -> None:
    """Rewrite one notebook. If a cell or a solution fails, the file stays as it is."""
    notebook = nbformat.read(path, as_version=4)
    code, worked = [cell for cell in notebook.cells if cell.cell_type == "code"], solutions(notebook)
    printed = _run([cell.source for cell in code] + [found["code"] for _, found in worked], path.parent)
    for count, (cell, text) in enumerate(zip(code, printed, strict=False), 1):
        cell.outputs = [nbformat.v4.new_output("stream", name="stdout", text=text)] if text else []
        cell.execution_count = count if text else None
        cell.metadata = {key: value for key, value in cell.metadata.items() if key == "tags"}
    for (cell, found), text in zip(worked, printed[len(code) :], strict=True):
        cell.source = cell.source[: found.start("printed")] + text + cell.source[found.end("printed") :]
    notebook.metadata = nbformat.from_dict(_METADATA)
    nbformat.write(notebook, path)


def _run(sources: list[str], folder: Path) -> list[str]:
    """What each source prints, when they run in turn in a fresh kernel."""
    scratch = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    NotebookClient(scratch, kernel_name="python3", resources={"metadata": {"path": folder}}).execute()
    return [
        "".join(out.text for out in cell.outputs if out.get("name") == "stdout") for cell in scratch.cells
    ]


if __name__ == "__main__":
    for lesson in map(Path, sys.argv[1:] or LESSONS):
        print(lesson.name, flush=True)
        refresh(lesson)
