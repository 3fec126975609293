"""The JavaScript and CSS files that are shipped in this folder."""

from importlib import resources


def read_assets(*names: str) -> str:
    """Return the text of the named files, joined in the order given."""
    folder = resources.files("smilesnb.apps.shared")
    return "\n".join(folder.joinpath(name).read_text("utf-8") for name in names)


TEXT_CSS = read_assets("text.css")
"""The style sheet for the HTML that `_markup` writes, in the apps and in their reports."""
