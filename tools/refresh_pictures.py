"""Run the code of the manual's how-to pages, and keep the pictures that it saves.

python tools/refresh_pictures.py
"""

import contextlib
import io
import re
import tempfile
from pathlib import Path

from PIL import Image
from refresh_notebooks import small_png

DOCS = Path(__file__).resolve().parents[1] / "docs"
_WIDTH = 1100  # pixels


def refresh(page: Path) -> None:
    """Run one page's Python blocks, and store the pictures that the page both saves and shows."""
    text = page.read_text("utf-8")
    shown = re.findall(r"\(pictures/(.+?)\)", text)
    names = [name for name in shown if f'"{name}"' in text]
    if not names:
        return
    print(page.name, flush=True)
    blocks = re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("".join(blocks), {})
        for name in names:
            with Image.open(name) as picture:
                picture.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
                file = io.BytesIO()
                picture.save(file, "PNG")
            (DOCS / "pictures" / name).write_bytes(small_png(file.getvalue()))


if __name__ == "__main__":
    for each in sorted(DOCS.glob("*.md")):
        refresh(each)
