"""The widget through which a user uploads a file."""

import base64
import io
from typing import Any, ClassVar

import param
from panel.reactive import ReactiveHTML

from smilesnb._errors import DataError

MAX_FILE_BYTES = 7_000_000
"""The size of the largest upload. In base 64, this fits the 10 MiB that Jupyter allows a message."""


class FileChooser(ReactiveHTML):
    """A file input that does not send the content of a large file, which would break the connection."""

    # The class's name must not start with an underscore, or Bokeh 3.10 does not send the model to the page.

    file = param.Dict(default={}, doc='The chosen file\'s "name" and "size", and its "content" in base 64.')

    _template = """<input id="chooser" type="file" aria-label="Upload a file of case counts"
        style="width: 100%; font-size: calc(13px * var(--scale, 1)); color: light-dark(#22262B, #E6E8EB)"
         onchange="${script('choose')}"></input>"""
    _scripts: ClassVar[dict[str, str]] = {
        "choose": f"""
            const chosen = chooser.files[0]
            if (!chosen) return
            const send = (content) => {{
              data.file = {{name: chosen.name, size: chosen.size, content, time: Date.now()}}
            }}
            if (chosen.size > {MAX_FILE_BYTES}) return send("")
            const reader = new FileReader()
            reader.onloadend = () => send((reader.result || "").split(",")[1] || "")
            reader.readAsDataURL(chosen)
        """
    }


def open_upload(file: dict[str, Any]) -> io.BytesIO:
    """Return a `FileChooser.file` as an open file with a name. Raise DataError if it was too large."""
    if file["size"] > MAX_FILE_BYTES:
        raise DataError(
            f"{file['name']} has {file['size'] / 1e6:,.1f} MB, over the app's {MAX_FILE_BYTES / 1e6:g} MB. "
            "Compress it with gzip, or in a notebook use sm.explore(sm.read_cases(path))."
        )
    source = io.BytesIO(base64.b64decode(file["content"]))
    source.name = file["name"]
    return source
