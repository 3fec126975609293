"""The public names are the documented ones, and imports point one way."""

import ast
import importlib
import re
from pathlib import Path

import pytest

import smilesnb as sm

PACKAGE = Path(sm.__file__).parent
LAYERS = ["data", "samplers", "summaries", "models", "analysis", "plots", "apps", "_commands", "cli"]
SUBPACKAGES = ["analysis", "apps", "data", "models", "plots", "summaries"]


def public_names():
    top = {f"sm.{name}" for name in sm.__all__ if name not in SUBPACKAGES}
    return top | {f"sm.{part}.{name}" for part in SUBPACKAGES for name in getattr(sm, part).__all__}


def test_the_public_names_are_those_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    assert public_names() - {"sm.plots.plot"} == set(re.findall(r"`(sm(?:\.\w+)+)", manual))


@pytest.mark.parametrize("name", sorted(public_names() - {"sm.__version__"}))
def test_each_exists_and_is_described(name):
    *path, last = name.split(".")[1:]
    assert getattr(importlib.import_module(".".join(["smilesnb", *path])), last).__doc__


def test_no_module_is_public_by_accident():
    inside = {path.stem for folder in LAYERS for path in (PACKAGE / folder).glob("[a-z]*")}
    assert inside == set()


def test_imports_point_down():
    upward = []
    for rank, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.ImportFrom | ast.Import):
                    names = [f"{getattr(node, 'module', '')}.{alias.name}".strip(".") for alias in node.names]
                    parts = [name.split(".")[1] for name in names if name.startswith("smilesnb.")]
                    upward += [(path.name, part) for part in parts if part in LAYERS[rank + 1 :]]
    assert upward == []
