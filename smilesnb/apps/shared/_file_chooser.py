"""The widget through which a user uploads a file."""

import base64
import hashlib
import io
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import param
from panel.reactive import ReactiveHTML

from smilesnb._errors import DataError

MAX_FILE_BYTES = 7_000_000
"""The size of the largest upload. In base 64, this fits the 10 MiB that Jupyter allows a message."""


@dataclass(frozen=True)
class Upload:
    """A file that was uploaded. ``content`` is empty if ``size``, in bytes, is over the limit."""

    name: str
    size: int
    content: bytes = field(repr=False)

    @cached_property
    def key(self) -> str:
        """A short hash, which stands for the file in an address and reveals neither its name nor counts."""
        return hashlib.sha256(self.name.encode(errors="replace") + self.content).hexdigest()[:10]

    def open(self) -> io.BytesIO:
        """Return the content as an open file with a name, or raise DataError if it was too large."""
        if self.size > MAX_FILE_BYTES:
            raise DataError(
                f"{self.name} has {self.size / 1e6:,.1f} MB, over the app's {MAX_FILE_BYTES / 1e6:g} MB. "
                "Compress it with gzip, or in a notebook use sm.explore(sm.read_cases(path))."
            )
        source = io.BytesIO(self.content)
        source.name = self.name
        return source


class FileChooser(ReactiveHTML):
    """A button that uploads a file. It does not send a large file, which would break the connection.

    It does not display the file's name, because Back can return the app to another file.
    """

    # The class's name must not start with an underscore, or Bokeh 3.10 does not send the model to the page.

    subject = param.String(doc='What the file should hold, such as "events".')
    file = param.Dict(default={}, doc='The chosen file\'s "name" and "size", and its "content" in base 64.')

    _stylesheets: ClassVar[list[str]] = [
        """input { font-size: 0; color: light-dark(#22262B, #E6E8EB) }
        ::file-selector-button { font-size: calc(13px * var(--scale, 1)) }"""
    ]
    _template = """<input id="chooser" type="file" aria-label="Upload a file of {{ subject }}" title=""
         onchange="${script('choose')}"></input>"""
    _scripts: ClassVar[dict[str, str]] = {
        "choose": f"""
            const chosen = chooser.files[0]
            if (!chosen) return
            chooser.value = ""  // Otherwise the browser ignores the next choice of a file of the same name.
            const send = (content) => {{
              data.file = {{name: chosen.name, size: chosen.size, content, time: Date.now()}}
            }}
            if (chosen.size > {MAX_FILE_BYTES}) return send("")
            const reader = new FileReader()
            reader.onloadend = () => send((reader.result || "").split(",")[1] || "")
            reader.readAsDataURL(chosen)
        """
    }

    @property
    def upload(self) -> Upload:
        """The file that was last chosen."""
        return Upload(self.file["name"], self.file["size"], base64.b64decode(self.file["content"]))
