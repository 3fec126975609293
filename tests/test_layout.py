"""The package keeps the shape that docs/architecture.md describes."""

import ast
import graphlib
import os
import subprocess
import sys
from pathlib import Path

import smilesnb as sm

PACKAGE = Path(sm.__file__).parent
LAYERS = [
    "_errors",
    "_display",
    "course",
    "series",
    "datasets",
    "reader",
    "summaries",
    "hubs",
    "core",
    "models",
    "data",
    "batch",
    "forecasting",
    "interventions",
    "analysis",
    "plots",
    "apps",
    "cli",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in PACKAGE.rglob("*.py")
}
TRACED_FIT = """
import sys, smilesnb as sm
model, series, entered = sm.BayesSMILES(draws=2, chains=1), sm.load_example().window(end="2003-03-15"), set()
sys.setprofile(lambda frame, event, _: entered.add(frame.f_code.co_filename))
model.fit(series, seed=1)
sys.setprofile(None)
print(*entered, sep="\\n")
"""


def imported_by(module):
    """The package's own modules, wherever the import stands."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom | ast.Import):
            for alias in node.names:
                name = f"{getattr(node, 'module', '')}.{alias.name}".strip(".")
                if name.startswith("smilesnb."):
                    name = name.removeprefix("smilesnb.")
                    yield name if name in MODULES else name.rpartition(".")[0] or "__init__"


IMPORTS = {module: set(imported_by(module)) for module in MODULES}
PAIRS = [(module.split("."), other.split(".")) for module in IMPORTS for other in IMPORTS[module]]


def test_imports_point_down():
    ranks = {layer: rank for rank, layer in enumerate(["__init__", *LAYERS, "__main__"])}
    assert [(one, other) for one, other in PAIRS if ranks[other[0]] > ranks[one[0]]] == []


def test_no_model_or_app_imports_another():
    within = [(one, other) for one, other in PAIRS if one[0] == other[0] and one[0] in ("models", "apps")]
    assert len(within) > 50
    across = [(one, other) for one, other in within if other[1:2] not in (one[1:2], ["shared"])]
    assert [(one, other) for one, other in across if one != ["apps", "_serve"]] == []


def test_nothing_outside_renewal_depends_on_its_private_modules():
    assert [one for one, other in PAIRS if other[:2] == ["models", "renewal"] != one[:2] and other[2:]] == []


def test_imports_make_no_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_no_module_is_public_by_accident():
    assert [path.name for path in PACKAGE.rglob("[a-z]*.py")] == []


def test_models_and_analyses_keep_out_of_others_private_members():
    reached = []
    layers = tuple(LAYERS[LAYERS.index("summaries") : LAYERS.index("plots")])
    for module in (name for name in MODULES if name.startswith(layers)):
        nodes = list(ast.walk(MODULES[module]))
        own = {getattr(node, "name", getattr(node, "id", "")) for node in nodes} | {"_replace", "_fields"}
        reached += [
            f"{module}: {ast.unparse(node)}"
            for node in nodes
            if isinstance(node, ast.Attribute)
            and node.attr[0] == "_" != node.attr[1]
            and node.attr not in own
            and ast.unparse(node.value) not in ("self", "super()")
        ]
    assert reached == ["core._compile: index._source_stamp"]  # which is numba's


def test_a_bayessmiles_fit_needs_only_the_small_core_and_the_series():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}  # so that the kernels' files count too
    entered = subprocess.check_output([sys.executable, "-c", TRACED_FIT], env=environment, text=True)
    own = [Path(name).relative_to(PACKAGE) for name in entered.splitlines() if name.startswith(str(PACKAGE))]
    folders = {path.parent.as_posix() for path in own if path.name != "_errors.py"}
    assert {"core", "models/bayessmiles"} <= folders
    assert folders <= {"core", "summaries", "models/bayessmiles", "series", "series/_repairs", "_display"}
