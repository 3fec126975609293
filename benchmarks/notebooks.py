"""Each lesson's CPU time and peak memory on one core, with its apps left to finish. Linux only.

    python benchmarks/notebooks.py [NOTEBOOK ...]

Compiling is counted too, so run it twice after installing.
"""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

LESSONS = sorted((Path(__file__).parents[1] / "notebooks").glob("[01]*.ipynb"))[1:]  # after the explorer
MEASURE = """
import asyncio, gc, resource, time
from smilesnb.apps.shared._app import Header
for header in [thing for thing in gc.get_objects() if type(thing) is Header]:
    header.ping = 1  # as a page would, once it is drawn
before = 0
while time.process_time() - before > 0.05:
    before = time.process_time()
    await asyncio.sleep(1)
print(f"{before:5.1f} s {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:5.0f} MB")
"""

if __name__ == "__main__":
    # The kernel inherits the one core, and so starts no workers.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for path in map(Path, sys.argv[1:] or LESSONS):
        notebook = nbformat.read(path, as_version=4)
        notebook.cells.append(nbformat.v4.new_code_cell(MEASURE))
        NotebookClient(notebook, resources={"metadata": {"path": path.parent}}).execute()
        (figures,) = (output.text for output in notebook.cells[-1].outputs if output.get("name") == "stdout")
        print(f"{path.stem:<34}{figures}", end="", flush=True)
