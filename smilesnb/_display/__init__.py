"""How results leave the package: as text and HTML, as CSV, and as files.

Users' own text, such as a region's name, is never interpreted as markup, a formula or a path.
"""

from smilesnb._display._files import make_folder, replacing, safe_name
from smilesnb._display._tables import (
    OWN_TABLES,
    STREAM_TABLES,
    fit_tables,
    forecast_tables,
    has_effects,
    to_csv,
)
from smilesnb._display._text import (
    Card,
    Displayed,
    day,
    day_range,
    format_cell,
    joint_outcome,
    likelihood,
    list_names,
    precise_ratios,
    table_html,
)

__all__ = [
    "OWN_TABLES",
    "STREAM_TABLES",
    "Card",
    "Displayed",
    "day",
    "day_range",
    "fit_tables",
    "forecast_tables",
    "format_cell",
    "has_effects",
    "joint_outcome",
    "likelihood",
    "list_names",
    "make_folder",
    "precise_ratios",
    "replacing",
    "safe_name",
    "table_html",
    "to_csv",
]
