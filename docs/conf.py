"""How `make docs` builds the site from the README, this folder, the lessons and the docstrings."""

import importlib
import inspect
import pkgutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import smilesnb as sm
from smilesnb._display import Displayed
from smilesnb.apps.shared._app import App
from smilesnb.reader._file import Vintages

project, author, release = "smilesnb", "the smilesnb maintainers", sm.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source is the whole checkout, so that the same links work on the site and in the repository.
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints", "notebooks/00_*"]  # The explorer is only an app.
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 4
nb_execution_mode = "off"  # `make test` runs the lessons, and `make refresh` stores their figures.

html_theme, html_title = "furo", f"smilesnb {release}"
html_math_renderer = "mathml"  # which a browser shows with no script from the network
html_static_path = html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False

add_module_names, default_role, autodoc_typehints = False, "py:obj", "none"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False  # The docstrings' types are words, not names to link.
toc_object_entries_show_parents = "hide"
_INTERNAL = (
    "history, report_doubt, file, start, fit_class, arrays, facts, regression, transmission, with_generation"
)
_BASES = "Parameterized, Viewer, list, dict, tuple, Mapping, ValueError, Exception, BaseException, object"


def _entry(path: str, thing: object, bases: str = _BASES) -> str:
    if not inspect.isclass(thing):
        return f".. autofunction:: {path}\n"
    settings = list(getattr(thing, "param", ()))  # which the class's own docstring lists
    left_out = ", ".join([_INTERNAL, *settings])
    options = ("members:", f"inherited-members: {bases}", f"exclude-members: {left_out}")
    return f".. autoclass:: {path}\n" + "".join(f"   :{option}\n" for option in options)


def _descendants(kind: type) -> set[type]:
    return {each for child in kind.__subclasses__() for each in (child, *_descendants(child))}


def _reference() -> str:
    """Every public name, and then the classes that they only return."""
    for module in pkgutil.walk_packages(sm.__path__, "smilesnb."):
        if module.name != "smilesnb.__main__":
            importlib.import_module(module.name)
    parts = [sm, *(part for name in sm.__all__ if inspect.ismodule(part := getattr(sm, name)))]
    sections, seen = {}, set()
    for part in parts:
        named = {name: getattr(part, name) for name in part.__all__}
        named = {name: thing for name, thing in named.items() if callable(thing) and thing not in seen}
        seen |= set(named.values())
        title = f"`{part.__name__.replace('smilesnb', 'sm')}`"
        sections[title] = [_entry(f"{part.__name__}.{name}", thing) for name, thing in named.items()]
    returned = ({Vintages} | _descendants(Displayed) | _descendants(App)) - seen
    sections["Results"] = [
        _entry(f"{kind.__module__}.{kind.__name__}()", kind, f"{_BASES}, Fit, SampledFit")
        for kind in sorted(returned, key=lambda kind: kind.__name__)
    ]
    rst = "\n## {}\n\n```{{eval-rst}}\n{}```\n"
    return "".join(rst.format(title, "\n".join(entries)) for title, entries in sections.items())


def _fill_reference(_app, name: str, source: list[str]) -> None:
    if name == "docs/reference":
        source[0] += _reference()


def _keep_first_line(_app, what: str, _name, _thing, _options, lines: list[str]) -> None:
    if what in ("attribute", "property"):  # Napoleon would take the words before a colon for a type.
        lines[:0] = ["..", ""]


def _describe_lessons_pictures(_app, document) -> None:
    """Give each picture that a lesson has stored its title as alternative text, or else its section's."""
    for image in document.findall(nodes.image):
        if image.parent.get("mime_type") != "image/png":
            continue
        output = image.parent.parent  # It has a child for each form in which the output was stored.
        title = "".join(form.astext() for form in output if form["mime_type"] == "text/plain")
        if not title or title.startswith("<"):  # Matplotlib stores only "<Figure size ...>".
            section = output
            while not isinstance(section, nodes.section):
                section = section.parent
            title = section[0].astext()
        image["alt"] = f"A plot from the code above: {title}"


def _open_on_the_index(app, _error) -> None:
    page = (
        f'<!DOCTYPE html><title>smilesnb</title><meta http-equiv="refresh" content="0; url={root_doc}.html">'
    )
    Path(app.outdir, "index.html").write_text(page, encoding="utf-8")


def _write_mathml(writer, node) -> None:
    block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if block else "inline")
    writer.body.append(f"<p>{formula}</p>" if block else formula)
    raise nodes.SkipNode


def setup(app) -> None:
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("autodoc-process-docstring", _keep_first_line, priority=400)
    app.connect("source-read", _fill_reference)
    app.connect("doctree-read", _describe_lessons_pictures)
    app.connect("build-finished", _open_on_the_index)
