"""Reading a user's file of counts into a `CaseSeries`.

The reader infers what it can, records each assumption in the series' notes, and raises an error that names
an option when a file could be read in two ways. The steps, and the modules for each, are:

1. Bytes become a grid of text: `_source`, `_csv`, `_excel`, `_parquet`, `_grid` and `_limits`.
2. The grid becomes a table with named columns: `_header` and `_table`.
3. Names and cells are interpreted: `_headings`, `_words`, `_cells`, `_dates`, `_weeks` and `_clock`.
4. The columns are given roles.

   - Which days a row covers: `_date_columns`, `_version_columns`, `_periods` and `_undated_rows`.
   - What it counts: `_columns`, `_identifiers`, `_running_totals`, `_measures`, `_imported`, `_row_status`
     and `_outcome`.
   - Whom it counts: `_places`, `_units`, `_rows` and `_repeats`.

5. The table becomes matrices of units by dates (`_counts`). `_layouts` chooses between `_wide`, `_long`
   (with `_line_list`) and `_versions` (with `_publications`). Start with `_long` to see step 4 at work.
6. A region's series is taken: `_file`, `_regions`, `_region_sums`, `_population` and `_to_series`.

`_events` and `_targets` use the same steps for tables of events and for a forecast hub's data.

These names recur:

- A *unit* is the smallest group with its own counts, such as one age group in one county.
- ``places`` are the columns that name regions, and ``strata`` are those of groups such as age and sex.
- ``taken`` is the set of columns that already have a role.
"""

from collections.abc import Mapping, Sequence

from smilesnb._errors import DateLike
from smilesnb.reader._events import read_events
from smilesnb.reader._file import CaseFile, Vintages
from smilesnb.reader._options import Column, Options
from smilesnb.reader._source import Source
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries

__all__ = ["read_cases", "read_events", "read_regions", "read_vintages"]


def read_cases(
    source: Source,
    region: str | None = None,
    *,
    population: float | str | None = None,
    cases: str | None = None,
    outcome: str | None = None,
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
    """Read one region's case counts. The series' ``notes`` say what was inferred.

    The table may have one row per date (and region), one column per region, one column per date, or one row
    per case. Most tables need no option but ``region``. If one can be read in two ways, the error names the
    option to give.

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
        The column of counts, whatever they count.
    outcome : {"cases", "onsets", "admissions", "deaths"}, optional
        What to count. The table's column or rows of that outcome are read if it has any. Otherwise its usual
        counts are taken to be of that outcome. By default the headings decide. The table's other outcomes
        become the series' ``streams``.
    date : str or list of str, optional
        The column of dates, or the columns that give the date together: ``["year", "week"]``,
        ``["year", "month"]`` or ``["year", "month", "day"]``.
    region_column : str or list of str, optional
        The column of regions, or several from the largest kind of place to the smallest.
    cumulative : bool, optional
        Whether the counts are running totals, not new cases.
    deaths, recovered, infectious : str or False, optional
        The columns of these counts, or False to leave one out. The last two give the number infectious.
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
        The decimal mark. The other of the two is taken to separate thousands.
    encoding, sheet : str, optional
        A text file's encoding, and a workbook's sheet.
    imported : str or False, optional
        The column that counts imported cases, or that says which rows are imported; False leaves it out.
    imported_included : bool, optional
        Whether the column of cases already includes the imported ones.
    incomplete : int or str, optional
        How many of the last days are not fully reported, or the column that marks such rows. They are set
        aside. 0 keeps the rows that the file marks, and any zeros at the end.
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
        If the table is malformed, ambiguous or too large.
    """
    repairs = Repairs(revisions, gaps, backlogs)
    region = None if region is None else str(region)
    options = Options(
        region=region,
        population=population,
        cases=cases,
        outcome=outcome,
        date=date,
        region_column=region_column,
        cumulative=cumulative,
        deaths=deaths,
        recovered=recovered,
        infectious=infectious,
        covariates=covariates,
        where=where,
        repeats=repeats,
        line_list=line_list,
        dayfirst=dayfirst,
        weeks=weeks,
        dates_mark=dates_mark,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        imported=imported,
        imported_included=imported_included,
        incomplete=incomplete,
        first_date=first_date,
        suppressed=suppressed,
        blank=blank,
        timezone=timezone,
    )
    return CaseFile.read(source, options).series(region, population, repairs)


def read_regions(
    source: Source,
    *,
    population: float | str | Mapping[str, float] | None = None,
    cases: str | None = None,
    outcome: str | None = None,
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
        population=population,
        cases=cases,
        outcome=outcome,
        date=date,
        region_column=region_column,
        cumulative=cumulative,
        deaths=deaths,
        recovered=recovered,
        infectious=infectious,
        covariates=covariates,
        where=where,
        repeats=repeats,
        line_list=line_list,
        dayfirst=dayfirst,
        weeks=weeks,
        dates_mark=dates_mark,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        imported=imported,
        imported_included=imported_included,
        incomplete=incomplete,
        first_date=first_date,
        suppressed=suppressed,
        blank=blank,
        timezone=timezone,
    )
    return CaseFile.read(source, options).regions(population, repairs)


def read_vintages(
    source: Source,
    *,
    population: float | str | Mapping[str, float] | None = None,
    cases: str | None = None,
    outcome: str | None = None,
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
        population=population,
        cases=cases,
        outcome=outcome,
        date=date,
        region_column=region_column,
        cumulative=cumulative,
        where=where,
        repeats=repeats,
        line_list=line_list,
        dayfirst=dayfirst,
        weeks=weeks,
        dates_mark=dates_mark,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        suppressed=suppressed,
        report_date=report_date,
        blank=blank,
        timezone=timezone,
    )
    return Vintages(source, options)
