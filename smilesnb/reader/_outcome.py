"""Deciding what a table's counts are: cases, onsets, admissions or deaths."""

from smilesnb.reader._headings import parse_heading
from smilesnb.reader._messages import quoted
from smilesnb.reader._table import Table
from smilesnb.reader._words import word_set

# Headings of a column that may say what a row counts. A forecast hub calls it "target".
_KIND_OF_ROW = word_set("qualifiers", "kind_of_row") | {"target", "outcome"}


def read_outcome(table: Table, name: str | None, date: int | None = None) -> str:
    """Return what the counts under the heading ``name`` are, and note it unless they are plainly cases.

    ``name`` is None for a line list, whose labels describe patients. ``date`` is the column of dates.
    The caller's outcome= decides. Otherwise the evidence is the heading, then a label that all the rows
    share, and then the heading of the dates, so that "cases" by "onset_date" are onsets.
    """
    evidence = [] if name is None else [name, *_shared_labels(table)]
    if date is not None:
        evidence.append(table.names[date])
    said = {text: outcome for text in evidence if (outcome := parse_heading(text).outcome)}
    source = next((text for text in said if said[text] != "cases"), None)

    if (asked := table.options.outcome) is not None:
        contrary = source or next(iter(said), None)
        although = (
            f", although the file has {quoted(contrary)}" if contrary and said[contrary] != asked else ""
        )
        table.note(f"The counts are taken to be {asked}, as asked{although}.")
        return asked
    if source is not None:
        table.note(
            f"The counts are taken to be {said[source]}, from {quoted(source)}; outcome= changes that."
        )
        return said[source]
    if name and parse_heading(name).mentions("admissions"):
        table.note(
            f"The column {quoted(name)} may count people who are in hospital, which is not a count of new "
            "events. It is read as cases. If it counts new admissions, give outcome='admissions'."
        )
    elif name is not None and not said:
        table.note(
            "No heading says what is counted, so the counts are taken to be cases; outcome= changes that."
        )
    return "cases"


def _shared_labels(table: Table) -> list[str]:
    """Return the text of each column such as "measure" that is the same on every row."""
    columns = (table.cells[:, i] for i, heading in enumerate(table.headings) if heading.words & _KIND_OF_ROW)
    return [table.texts[codes[0]] for codes in columns if (codes == codes[0]).all()]
