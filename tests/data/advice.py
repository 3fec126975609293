"""Following what the reader's messages and notes advise."""

import ast
import re

_OPTION = re.compile(r"(\w+)=(\{.*?\}|\[.*?\]|'.*?'|True|False|\d+)")


def all_advice(message):
    """Each option that a message spells out, in order."""
    return [{name: ast.literal_eval(value)} for name, value in _OPTION.findall(str(message))]


def first_advice(message):
    return all_advice(message)[0]


def noted(series, *words):
    return any(all(word in note for word in words) for note in series.notes)
