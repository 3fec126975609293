"""Run the code of the manual's pages, and keep the pictures that it saves.

python tools/refresh_pictures.py [PAGE ...]
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

from PIL import Image
from refresh_notebooks import small_png

DOCS = Path(__file__).resolve().parents[1] / "docs"
_WIDTH = 1100  # pixels


def refresh(page: Path) -> None:
    """Store the pictures that a page both saves and shows. Its Python blocks run up to the last of those."""
    text = page.read_text("utf-8")
    shown = re.findall(r"\(pictures/(.+?)\)", text)
    names = [name for name in shown if f'"{name}"' in text]
    if not names:
        return
    print(page.name, flush=True)
    blocks = re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    last = max(number for number, block in enumerate(blocks) if any(f'"{name}"' in block for name in names))
    code = "".join(blocks[: last + 1])
    if "load_state" in code:
        raise SystemExit(
            f"{page.name} loads the US states' counts before it saves a picture, and they may not be "
            "redistributed. Draw the picture from a simulation or a shipped example."
        )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(code, {})
        for name in names:
            with Image.open(name) as picture:
                picture.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
                file = io.BytesIO()
                picture.save(file, "PNG")
            (DOCS / "pictures" / name).write_bytes(small_png(file.getvalue()))


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:] or sorted(DOCS.glob("*.md"))):
        refresh(each)
