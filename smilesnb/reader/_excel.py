"""Reading the sheets of an xlsx workbook."""

import io
import warnings
from collections.abc import Iterator

from smilesnb._errors import DataError
from smilesnb.reader._grid import Grid, cell_text, rows_grid
from smilesnb.reader._messages import quoted_list


def sheet_grids(content: bytes, wanted: str | None) -> Iterator[Grid]:
    """Yield the grid of the sheet named ``wanted``, or if that is None of every sheet, hidden ones last."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        titles = [sheet.title for sheet in sheets]
        if wanted is not None:
            sheets = [sheet for sheet in sheets if sheet.title.casefold() == str(wanted).casefold()]
            if not sheets:
                raise DataError(f"There is no sheet {wanted!r}. The sheets are {quoted_list(titles)}.")
        for sheet in sheets:
            sheet.reset_dimensions()  # Some programs write wrong ones.
            grid = rows_grid([cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True))
            if wanted is None and len(titles) > 1:
                grid.notes.append(
                    f"Of the sheets {quoted_list(titles)}, {sheet.title!r} is read; sheet= picks another."
                )
            yield grid
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise DataError(f"The workbook is damaged ({error}). Save it again, as xlsx or CSV.") from None
