"""Run the lessons again, and store what they print, small pictures of their figures, and the method guide.

    python tools/refresh_notebooks.py [NOTEBOOK ...]

Read the diff afterwards: the prose must still be true of the new numbers and pictures.
"""

import base64
import io
import itertools
import re
import sys
from pathlib import Path

import nbformat
import numpy as np
from nbclient import NotebookClient
from PIL import Image

import smilesnb as sm

LESSONS = sorted((Path(__file__).parents[1] / "notebooks").glob("[01]*.ipynb"))[1:]  # after the explorer
SOLUTION = re.compile(r"```python\n(?P<code>.*?)```\n.*?```text\n(?P<printed>.*?)```", re.DOTALL)
_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
_RGB_PLACE_VALUES = np.array([65536, 256, 1])  # to pack a colour's three bytes into one integer
_EXACT_COLOURS = 40
_QUANTISED_COLOURS = 88
# The kernel runs this before a lesson, so that it displays HoloViews figures as PNG pictures.
_STILL_FIGURES = """
def _still(figure):
    import smilesnb, tempfile
    with tempfile.TemporaryDirectory() as folder:
        path = smilesnb.save_figure(figure, f"{folder}/still.png", width=7.5, font_size=9, dpi=110)
        title = figure.traverse()[isinstance(figure, _holoviews.Layout)].opts.get("plot").kwargs["title"]
        display({"image/png": path.read_bytes(), "text/plain": title}, raw=True)

import holoviews as _holoviews
get_ipython().display_formatter.ipython_display_formatter.for_type(_holoviews.core.Dimensioned, _still);
"""


def solutions(notebook: nbformat.NotebookNode) -> list[tuple[nbformat.NotebookNode, re.Match[str]]]:
    """Return each cell that has a folded solution, with a match whose groups are ``code`` and ``printed``."""
    folded = (cell for cell in notebook.cells if cell.cell_type == "markdown" and "<details>" in cell.source)
    return [(cell, found) for cell in folded if (found := SOLUTION.search(cell.source))]


def pictured(notebook: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    """Return the code cells whose figures may be stored.

    They are the cells before the first that loads the US states' counts, which may not be redistributed.
    """
    return list(itertools.takewhile(lambda cell: "load_state" not in cell.source, _code(notebook)))


def guide() -> str:
    """Return `method_guide` as a Markdown table."""
    rows = [
        f"| **{method}** | {question} | {change[0].upper()}{change[1:]} | {caution} |"
        for method, (question, change, caution) in sm.analysis.method_guide().iterrows()
    ]
    return "\n".join(
        ["| Method | Use it to ask | It finds a change in | Beware |", "|---|---|---|---|", *rows]
    )


def refresh(path: Path) -> None:
    """Rewrite one notebook. If a cell or a solution fails, the file stays as it is."""
    notebook = nbformat.read(path, as_version=4)
    code = _code(notebook)
    worked = solutions(notebook)
    results = _run([cell.source for cell in code] + [found["code"] for _, found in worked], path.parent)
    last_pictured = len(pictured(notebook))
    for count, (cell, outputs) in enumerate(zip(code, results, strict=False), 1):
        text = _printed(outputs)
        cell.outputs = [nbformat.v4.new_output("stream", name="stdout", text=text)] if text else []
        cell.metadata = {key: value for key, value in cell.metadata.items() if key == "tags"}
        if count <= last_pictured:
            cell.outputs += [_small(out.data) for out in outputs if "image/png" in out.get("data", ())]
        cell.execution_count = count if cell.outputs else None
    for (cell, found), outputs in zip(worked, results[len(code) :], strict=True):
        before = cell.source[: found.start("printed")]
        after = cell.source[found.end("printed") :]
        cell.source = before + _printed(outputs) + after
    for cell in notebook.cells:
        if "guide" in cell.metadata.get("tags", ()):
            cell.source = guide()
    notebook.metadata = nbformat.from_dict(_METADATA)
    nbformat.write(notebook, path)


def small_png(png: bytes) -> bytes:
    """Return the PNG in 128 colours, at about a third of the size. Its commonest colours stay exact."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    packed = np.asarray(picture) @ _RGB_PLACE_VALUES
    codes, colour_of_pixel, counts = np.unique(packed, return_inverse=True, return_counts=True)
    colours = codes[:, None] // _RGB_PLACE_VALUES % 256
    commonest = colours[np.argsort(-counts)[:_EXACT_COLOURS]]
    quantised = picture.quantize(_QUANTISED_COLOURS, Image.Quantize.MAXCOVERAGE).getpalette()
    palette = np.r_[commonest, np.reshape(quantised, (-1, 3))[:_QUANTISED_COLOURS]]
    nearest = ((colours[:, None] - palette) ** 2).sum(axis=2).argmin(axis=1)
    small = Image.fromarray(nearest.astype(np.uint8)[colour_of_pixel].reshape(picture.size[::-1]))
    small.putpalette(palette.ravel().tolist())
    file = io.BytesIO()
    small.save(file, "PNG", optimize=True)
    return file.getvalue()


def _small(shown: dict[str, str]) -> nbformat.NotebookNode:
    """Return the output to store for a displayed figure: its small PNG and its title."""
    png = base64.b64encode(small_png(base64.b64decode(shown["image/png"]))).decode()
    return nbformat.v4.new_output("display_data", {"image/png": png, "text/plain": shown["text/plain"]})


def _code(notebook: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def _printed(outputs: list[nbformat.NotebookNode]) -> str:
    return "".join(out.text for out in outputs if out.get("name") == "stdout")


def _run(sources: list[str], folder: Path) -> list[list[nbformat.NotebookNode]]:
    """Run the sources in turn in a fresh kernel, and return the outputs of each."""
    scratch = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, [_STILL_FIGURES, *sources])))
    NotebookClient(scratch, kernel_name="python3", resources={"metadata": {"path": folder}}).execute()
    return [cell.outputs for cell in scratch.cells[1:]]


if __name__ == "__main__":
    for lesson in map(Path, sys.argv[1:] or LESSONS):
        print(lesson.name, flush=True)
        refresh(lesson)
