"""Choosing the rows of one target in a forecast hub's target data."""

from collections.abc import Mapping

from smilesnb._errors import DataError
from smilesnb.reader._headings import folded
from smilesnb.reader._layouts import read_table
from smilesnb.reader._messages import quoted_list
from smilesnb.reader._options import Options
from smilesnb.reader._source import Source
from smilesnb.reader._table import Table


def target_conditions(source: Source, options: Options, target: Mapping[str, str]) -> dict[str, str]:
    """Return the ``where`` that keeps the rows of a hub's target, which is empty if the table names none.

    ``target`` has the hub's columns and their values, as in ``{"target": "wk inc flu hosp"}``. It is an error
    if the table has such a column, but none of the rows that ``options`` keep has that value.
    """

    def conditions(table: Table) -> dict[str, str]:
        wanted = {folded(column): value for column, value in target.items()}
        where = {}
        for column, name in enumerate(table.names):
            value = wanted.get(folded(name))
            if value is None:
                continue
            present = table.distinct(column).texts
            if folded(value) not in map(folded, present):
                raise DataError(
                    f"The hub's target is {value!r}, but the rows to be read have {quoted_list(present)} "
                    f"under {name!r}. Give the data of that target, or the hub that these data belong to. If "
                    f"they are the same counts under another name, write {value!r} in that column."
                )
            where[name] = value
        return where

    return read_table(source, options, conditions)
