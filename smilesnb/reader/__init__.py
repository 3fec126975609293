"""From a user's file to a series.

`_source` turns bytes into a grid, and `_table` finds its header. `_cells`, `_dates`, `_clock` and `_headings`
read single columns and names. `_date_columns` and `_periods` say which days each row covers, `_columns` and
`_measures` what it counts, and `_units` and `_repeats` whom. `_layouts` and `_versions` arrange the counts,
`_regions` names and adds them up, and `_file` makes the series.
"""

from collections.abc import Mapping, Sequence

from smilesnb._errors import DateLike
from smilesnb.reader._file import CaseFile, Vintages
from smilesnb.reader._options import Column, Options
from smilesnb.reader._source import Source
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries

__all__ = ["read_cases", "read_regions", "read_vintages"]


def read_cases(
    source: Source,
    region: str | None = None,
    *,
    population: float | str | None = None,
    cases: str | None = None,
    date: str | Sequence[str] | None = None,
    region_column: str | Sequence[str] | None = None,
    cumulative: bool | None = None,
    deaths: Column = None,
    recovered: Column = None,
    infectious: Column = None,
    covariates: str | Sequence[str] = (),
    where: Mapping[str, object] | None = None,
    repeats: str | None = None,
    line_list: bool | None = None,
    dayfirst: bool | None = None,
    weeks: str | None = None,
    dates_mark: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    imported: Column = None,
    imported_included: bool | None = None,
    incomplete: int | Column = None,
    first_date: DateLike | None = None,
    suppressed: int | None = None,
    blank: str | None = None,
    timezone: str | None = None,
    revisions: bool = True,
    gaps: bool = True,
    backlogs: bool = False,
) -> CaseSeries:
    """Read one region's case counts. What is inferred is said in the series' ``notes``.

    The table may have a row a date (and region), a column a region, a column a date, or a row a case. Most
    need no option but ``region``. If one can be read in two ways, the error names the option to give.

    Parameters
    ----------
    source : path, file object, DataFrame or Series
        A file is CSV, TSV, xlsx or Parquet, perhaps compressed, and at most 300 MB once unpacked.
    region : str, optional
        A name or code in any case, such as "Italy" or "Cook, Illinois". A region with parts is their sum, and
        "total" is the sum of all. If the table has no regions, this names the series.
    population : int or str, optional
        The number of people, or the column that has it.
    cases : str, optional
        The column of counts. ``cases="deaths"`` makes deaths the outcome.
    date : str or list of str, optional
        The column of dates, or the columns that give the date together: ``["year", "week"]``,
        ``["year", "month"]`` or ``["year", "month", "day"]``.
    region_column : str or list of str, optional
        The column of regions, or several from the largest kind of place to the smallest.
    cumulative : bool, optional
        Whether the counts are running totals, not new cases.
    deaths, recovered, infectious : str or False, optional
        The columns of these counts, or False to leave one out. The last two give the infectious pool.
    covariates : str or list of str
        Columns of explanatory variables.
    where : dict, optional
        Keep only the rows with these values, as in ``{"disease": "measles"}``. A list allows several.
    repeats : {"sum", "last"}, optional
        What to do with rows that have the same region and date.
    line_list : bool, optional
        Whether each row is one case.
    dayfirst : bool, optional
        Whether 01/02/2021 is the first of February.
    weeks : {"iso", "mmwr"}, optional
        How numbered weeks are counted: from Monday or from Sunday.
    dates_mark : {"start", "end"}, optional
        Which day of its week or month a date is.
    decimal : {".", ","}, optional
        The decimal mark. The other parts thousands.
    encoding, sheet : str, optional
        A text file's encoding, and a workbook's sheet.
    imported : str or False, optional
        The column that counts imported cases, or that says which rows are imported; False leaves it out.
    imported_included : bool, optional
        Whether the column of cases already includes the imported ones.
    incomplete : int or str, optional
        How many of the last days are not fully reported, or the column that marks such rows. They are set
        aside. 0 keeps the rows that the file marks.
    first_date : date, optional
        The date of the first day, where the days or weeks are only numbered.
    suppressed : int, optional
        The count for each cell that withholds a small one. By default "<5" is its middle, 2.
    blank : {"missing", "zero"}, optional
        What an empty cell or a dash means. By default it is a missing report. With "zero", there were no new
        cases, and the same goes for a region that has no row on one of the file's dates.
    timezone : str, optional
        The time zone whose calendar gives each timestamp's date, such as "Europe/London" or "UTC".
    revisions, gaps, backlogs : bool
        Which repairs to make, as in `CaseSeries.repaired`.

    Raises
    ------
    DataError
        If the table is faulty, ambiguous or too large.
    """
    repairs = Repairs(revisions, gaps, backlogs)
    region = None if region is None else str(region)
    options = Options(
        region, population, cases, date, region_column, cumulative, deaths, recovered, infectious,
        covariates, where, repeats, line_list, dayfirst, weeks, dates_mark, decimal, encoding, sheet,
        imported, imported_included, incomplete, first_date, suppressed, blank=blank, timezone=timezone,
    )  # fmt: skip
    return CaseFile.read(source, options).series(region, population, repairs)


def read_regions(
    source: Source,
    *,
    population: float | str | Mapping[str, float] | None = None,
    cases: str | None = None,
    date: str | Sequence[str] | None = None,
    region_column: str | Sequence[str] | None = None,
    cumulative: bool | None = None,
    deaths: Column = None,
    recovered: Column = None,
    infectious: Column = None,
    covariates: str | Sequence[str] = (),
    where: Mapping[str, object] | None = None,
    repeats: str | None = None,
    line_list: bool | None = None,
    dayfirst: bool | None = None,
    weeks: str | None = None,
    dates_mark: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    imported: Column = None,
    imported_included: bool | None = None,
    incomplete: int | Column = None,
    first_date: DateLike | None = None,
    suppressed: int | None = None,
    blank: str | None = None,
    timezone: str | None = None,
    revisions: bool = True,
    gaps: bool = True,
    backlogs: bool = False,
) -> dict[str, CaseSeries]:
    """Read every region that has counts, by name. The options are those of `read_cases`.

    Where places lie within others, the regions are the smallest that nearly every row names, and
    ``region_column`` picks larger ones. ``population`` may also map names to numbers.
    """
    repairs = Repairs(revisions, gaps, backlogs)
    options = Options(
        None, population, cases, date, region_column, cumulative, deaths, recovered, infectious,
        covariates, where, repeats, line_list, dayfirst, weeks, dates_mark, decimal, encoding, sheet,
        imported, imported_included, incomplete, first_date, suppressed, blank=blank, timezone=timezone,
    )  # fmt: skip
    return CaseFile.read(source, options).regions(population, repairs)


def read_vintages(
    source: Source,
    *,
    population: float | str | Mapping[str, float] | None = None,
    cases: str | None = None,
    date: str | Sequence[str] | None = None,
    report_date: str | None = None,
    region_column: str | Sequence[str] | None = None,
    cumulative: bool | None = None,
    where: Mapping[str, object] | None = None,
    repeats: str | None = None,
    line_list: bool | None = None,
    dayfirst: bool | None = None,
    weeks: str | None = None,
    dates_mark: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    suppressed: int | None = None,
    blank: str | None = None,
    timezone: str | None = None,
) -> Vintages:
    """Read counts with the dates on which they became known. See docs/nowcasts.md.

    The table may be snapshots with a column ``as_of``, a reporting triangle, or a list of cases with the date
    of each one's report. The other options are those of `read_regions`.

    Parameters
    ----------
    report_date : str, optional
        The column of the dates on which rows became known.
    cumulative : bool, optional
        In snapshots, whether each is a running total over its dates. In a triangle, whether a row has its
        date's total so far, and not what that report added.
    """
    options = Options(
        None, population, cases, date, region_column, cumulative, where=where, repeats=repeats,
        line_list=line_list, dayfirst=dayfirst, weeks=weeks, dates_mark=dates_mark, decimal=decimal,
        encoding=encoding, sheet=sheet, suppressed=suppressed, report_date=report_date, blank=blank,
        timezone=timezone,
    )  # fmt: skip
    return Vintages(source, options)
