"""Arguments that list several things, such as models, or give each a label in a dict."""

from collections.abc import Callable, Mapping
from typing import Any

from smilesnb._errors import DataError, as_list
from smilesnb.models._model import Model


def _own_name(entry: Any) -> str:
    return type(entry).__name__ if isinstance(entry, Model) else getattr(entry, "__name__", str(entry))


def labelled(entries: Any, name: str, label: Callable[[Any], str] = _own_name) -> dict[str, Any]:
    """The entries of the argument ``name`` by their keys, or else by what ``label`` calls them."""
    if isinstance(entries, Mapping):
        pairs = list(entries.items())
    else:
        pairs = [(label(entry), entry) for entry in as_list(entries, name)]
    by_label = {str(key): entry for key, entry in pairs}
    if not by_label:
        raise DataError(f"{name} is empty. Choose at least one.")
    if len(by_label) < len(pairs):
        raise DataError(f"A name appears twice in {name}. Pass a dict, which gives each a label of its own.")
    return by_label
