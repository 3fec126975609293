"""Access to words.toml, which lists the words by which the reader recognises columns and cells."""

import tomllib
from importlib import resources

# The lists of words, by the TOML table and then by the key
_LISTS = tomllib.loads(resources.files("smilesnb.reader").joinpath("words.toml").read_text("utf-8"))


def word_set(section: str, key: str) -> frozenset[str]:
    """Return the list ``key`` of the table ``section`` in words.toml."""
    return frozenset(_LISTS[section][key])


def word_sets(section: str) -> dict[str, frozenset[str]]:
    """Return every list of the table ``section`` in words.toml, by key and in the file's order."""
    return {key: word_set(section, key) for key in _LISTS[section]}
