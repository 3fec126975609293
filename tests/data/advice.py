"""Helpers for tests that follow the advice in the reader's messages and notes."""

import ast
import re

_OPTION = re.compile(r"(\w+)=(\{.*?\}|\[.*?\]|'.*?'|True|False|\d+)")


def all_advice(message):
    """Return each option that a message spells out, in order, as a dict of one keyword argument."""
    return [{name: ast.literal_eval(value)} for name, value in _OPTION.findall(str(message))]


def first_advice(message):
    """Return the first option that a message spells out."""
    return all_advice(message)[0]


def noted(series, *words):
    """Return whether one of the series' notes has all the ``words``."""
    return any(all(word in note for word in words) for note in series.notes)
