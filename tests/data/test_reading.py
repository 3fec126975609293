"""One invented outbreak, written in many ways, must always read the same."""

import bz2
import datetime
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smilesnb as sm
from smilesnb.reader import _csv, _limits

DATES = pd.date_range("2021-03-01", periods=42, name="date")
NEW = np.random.default_rng(0).poisson(1000 + 400 * np.sin(np.arange(42) / 5))
OTHER = np.random.default_rng(1).poisson(40, 42)
TOTAL = NEW.cumsum()
# The fields of the patterns below: the outbreak's new and total cases, another region's, and their sum
COLUMNS = {"n": NEW, "t": TOTAL, "o": OTHER, "ot": OTHER.cumsum(), "both": NEW + OTHER}


def text(header, *patterns, footer=""):
    """Return a file with a line for each day and pattern.

    A pattern's fields are the date ``d``, its position ``i``, its ``excel`` number, and those of `COLUMNS`.
    """
    lines = [
        pattern.format(
            d=day, i=i, excel=44256 + i, **{name: int(values[i]) for name, values in COLUMNS.items()}
        )
        for i, day in enumerate(DATES)
        for pattern in patterns
    ]
    return "\n".join([header, *lines, footer])


def across(header, *rows, date="{d.month}/{d.day}/{d:%y}"):
    """Return a file with a column for each date. Each of the ``rows`` is a pair of labels and counts."""
    lines = [f"{labels},{','.join(map(str, counts))}" for labels, counts in rows]
    dates = ",".join(date.format(d=day, excel=44256 + i) for i, day in enumerate(DATES))
    return "\n".join([f"{header},{dates}", *lines])


def read(content, *args, **options):
    """Return the series in a file whose ``content`` is text or bytes."""
    return sm.read_cases(
        io.BytesIO(content.encode() if isinstance(content, str) else content), *args, **options
    )


def assert_is_the_outbreak(series):
    """Check that the series has exactly the invented dates and new cases."""
    assert list(series.dates) == list(DATES)
    assert series.new.tolist() == NEW.tolist()


D = "{d:%Y-%m-%d}"
PLAIN = text("date,new_cases", D + ",{n}")
TWO = text("date,state,cases", D + ",Ruritania,{t}", D + ",Elbonia,{ot}")

LAYOUTS = {
    "daily": PLAIN,
    "daily, unsaid": text("date,cases", D + ",{n}"),
    "cumulative, unsaid": text("date,cases", D + ",{t}"),
    "unknown names": text("päivä,tapaukset", D + ",{n}"),
    "no header": text("", D + ",{n}"),
    "no header, a title": text("Our outbreak", D + ",{n}"),
    "counts first": text("cases,date", "{n}," + D),
    "pandas index": text(",date,cases", "{i}," + D + ",{n}"),
    "pandas dates": text(",cases", D + ",{n}"),
    "R row names": text('"date","cases"', '"{i}",' + D + ",{n}"),
    "date in parts": text("year,month,day,cases", "{d.year},{d.month},{d.day},{n}"),
    "beside rates": text("date,cases_per_100k,cases_7day_avg,tests,cases", D + ",1.5,2.25,{t},{n}"),
    "NYT states": text("date,state,fips,cases,deaths", D + ",Ruritania,1,{t},{ot}", D + ",Elbonia,2,{ot},0"),
    "NYT counties": text(
        "date,county,state,fips,cases,deaths",
        D + ",Ash,Ruritania,1,{t},0",
        D + ",Unknown,Ruritania,,0,",
        D + ",Ruritania,Elbonia,2,{ot},0",
    ),
    "OWID": text(
        "iso_code,continent,location,date,total_cases,new_cases,new_cases_smoothed,total_cases_per_million,"
        "population_density,median_age,population",
        "RUR,Europe,Ruritania," + D + ",{t}.0,{n}.0,1.234,5.678,20.5,40.1,900000.0",
        "OWID_WRL,,World," + D + ",{ot}.0,{o}.0,,,,,7000000000.0",
    ),
    "WHO": text(
        "\ufeffDate_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases,New_deaths",
        D + ",NA,Ruritania,AFRO,{n},{t},0",
        D + ",EL,Elbonia,EURO,{o},{ot},0",
    ),
    "ECDC": text(
        "dateRep,day,month,year,cases,deaths,countriesAndTerritories,geoId,popData2019,continentExp",
        "{d:%d/%m/%Y},{d.day},{d.month},{d.year},{n},1,Ruritania,NA,900000,Europe",
        "{d:%d/%m/%Y},{d.day},{d.month},{d.year},{o},0,Elbonia,EL,500000,Asia",
    ),
    "ECDC indicators": text(
        "country,indicator,date,cumulative_count",
        "Ruritania,deaths," + D + ",{ot}",
        "Ruritania,cases," + D + ",{t}",
    ),
    "CDC": text(
        "submission_date,state,tot_cases,conf_cases,prob_cases,new_case,tot_death,created_at",
        '{d:%m/%d/%Y},Ruritania,"{t:,}",,,"{n:,}",0,06/01/2021 02:10:00 PM',
        '{d:%m/%d/%Y},Elbonia,"{ot:,}",1,,{o},0,06/01/2021 02:10:00 PM',
    ),
    "UK": text("areaCode,areaName,areaType,date,newCasesByPublishDate", "E1,Ruritania,nation," + D + ",{n}"),
    "Italy": text("data,totale_positivi,nuovi_positivi,totale_casi", D + "T17:00:00,{o},{n},{t}"),
    "JHU global": across(
        "Province/State,Country/Region,Lat,Long",
        (",Ruritania,1,2", TOTAL - OTHER.cumsum()),
        ("Isle,Ruritania,1,2", OTHER.cumsum()),
        (',"Korea, South",1,2', OTHER.cumsum()),
    ),
    "JHU US": across(
        "UID,FIPS,Admin2,Province_State,Country_Region,Combined_Key",
        ('1,1.0,Ash,Ruritania,US,"Ash, Ruritania, US"', TOTAL - OTHER.cumsum()),
        ('2,2.0,Elm,Ruritania,US,"Elm, Ruritania, US"', OTHER.cumsum()),
        ('3,3.0,Ash,Elbonia,US,"Ash, Elbonia, US"', OTHER.cumsum()),
    ),
    "dates across, a total": "Cases by day\n\n"
    + across("", ("Ruritania", NEW), ("Elbonia", OTHER), ("Total", NEW + OTHER), date=D)
    + "\nSource: us, and them",
    "dates across, from R": across("name", ("Ruritania", NEW), ("Elbonia", OTHER), date="X{d:%m.%d.%y}"),
    "dates across, from Excel": across("name", ("Ruritania", NEW), ("Elbonia", OTHER), date="{excel}"),
    "measures down": across("", ("Deaths", OTHER), ("New cases", NEW), date=D),
    "a column a region": text("date,Fall River,Ruritania,New York,Total", D + ",{o},{n},0,{both}"),
    "a column a region, prefixed": text("date,cases_Elbonia,cases_Ruritania", D + ",{o},{n}"),
    "regions in an unknown column": text("date,maa,cases", D + ",Ruritania,{n}", D + ",Elbonia,{o}"),
    "a total for each date": text(
        "date,county,state,cases", D + ",Ash,Ruritania,{o}", D + ",Total,Ruritania,{n}"
    ),
    "age groups with a total": text("date,age_group,cases", D + ",0-17,{o}", D + ",All ages,{n}"),
    "every row twice": text("date,cases", D + ",{n}", D + ",{n}"),
    "titles and remarks": text(
        "Cases by date of report\nUpdated:,2021-06-01\n\ndate,cases\n,(people)",
        D + ",{n}",
        ",",
        footer=f"Total,{TOTAL[-1]}\nAverage,1000.5\nSource: our office, 2021, page 3",
    ),
    "an unlabelled total": text("date,cases", D + ",{n}", footer=f",{TOTAL[-1]}"),
    "joined files": PLAIN.replace("2021-04-01", "date,new_cases\n2021-04-01"),
    "tabs": text("date\tcases", D + "\t{n:,}"),
    "bars": text("date | cases", D + " | {n}"),
    "spaces": text("date   cases", D + "   {n}"),
    "semicolons": text("sep=;\nDatum;Fälle;Inzidenz", "{d:%d.%m.%Y};{t:_};1,5").replace("_", "."),
    "Swiss thousands": text("date;cases", D + ";{t:_}").replace("_", "’"),
    "French thousands": text("jour;cas", D + ";{t:_},00").replace("_", "\u202f"),
    "trailing delimiters": text("date,cases,,", D + ",{n},,"),
    "old Mac lines": PLAIN.replace("\n", "\r"),
    "whole lines quoted": "\n".join(f'"{line}"' for line in PLAIN.splitlines()),
    "exponents": text("date,number", D + ",{n:.3e}"),
    "kept as text": text("date,cases", '="' + D + "\",'{n}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    assert_is_the_outbreak(read(LAYOUTS[layout], "ruritania"))


SPELLINGS = [
    "{d:%Y/%m/%d}", "{d:%Y%m%d}", "{d:%d/%m/%Y}", "{d:%m/%d/%Y}", "{d.month}/{d.day}/{d:%y}", "{d:%d.%m.%y}",
    "{d:%y-%m-%d}", "{d:%d-%b-%y}", "{d:%d%b%Y}", "{d:%B} {d.day}, {d.year}", "{d:%A, %d %B %Y}",
    "{d:%a %b %d 00:00:00 %Y}", "{d:%Y-%b-%d}", "{d:%Y-%m-%d}T23:30:00-08:00", "{d:%Y-%m-%d}T00:00:00.000Z",
    "{d:%Y-%m-%d} 00:30:00+09", "{d:%m/%d/%Y} 12:00:00 AM", "{d:%a, %d %b %Y} 10:00:00 GMT", "{excel}",
    "{excel}.75", "{d.year}年{d.month}月{d.day}日", "{d:%G-W%V-%u}", "{d:%a %d/%m/%Y}", "{d.value}",
]  # fmt: skip


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_in_any_spelling(spelling):
    assert_is_the_outbreak(read(text("date,cases", f'"{spelling}",{{n}}')))


@pytest.mark.parametrize("months", [("März", "April"), ("mars", "avr."), ("de marzo de", "de abril de")])
def test_months_in_other_languages(months):
    content = text("date,cases", "{d.day} {d:%B %Y},{n}")
    assert_is_the_outbreak(read(content.replace("March", months[0]).replace("April", months[1])))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        (encoding, "Süd-Côte")
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman")
    ]
    + [("cp1251", "Московская область"), ("cp932", "東京都のたちかわ")],
)
def test_encodings(encoding, name):
    assert_is_the_outbreak(read(TWO.replace("Ruritania", name).encode(encoding), name))


@pytest.mark.parametrize("name", ["ñ", "ÅÄÖ", "≥65", "Łódź", "中国"])
def test_utf_8_is_never_taken_for_another_encoding(name):
    assert list(sm.read_regions(text("date,region,cases", D + f",{name},{{n}}").encode())) == [name]


def zipped(content):
    """Return a zip archive that holds ``content`` as its only file."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cases.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, zipped])
def test_compressed_files_are_read_within_the_limit(pack, monkeypatch):
    assert_is_the_outbreak(read(pack(PLAIN.encode())))
    with pytest.raises(sm.DataError, match="damaged"):
        read(pack(PLAIN.encode())[:-20])
    monkeypatch.setattr(_limits, "MAX_BYTES", 5_000)
    with pytest.raises(sm.DataError, match="too large"):
        read(pack(PLAIN.encode() * 20))


def test_paths_and_open_files(tmp_path):
    path = tmp_path / "Our town.csv"
    path.write_text(PLAIN)
    with path.open() as file:
        for source in (path, str(path), file, file):
            series = sm.read_cases(source)
            assert_is_the_outbreak(series)
            assert series.name == "Our town"


def test_a_workbook_with_a_cover_sheet():
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    sheet = book.create_sheet("Counts")
    for row in [["Report of", datetime.date(2021, 6, 1)], [], [None, "Date", "Cases"]]:
        sheet.append(row)
    for day, count in zip(DATES, NEW.tolist(), strict=True):
        sheet.append([None, day.to_pydatetime(), count])
    sheet.append([None, "Total", "=SUM(C4:C45)"])
    buffer = io.BytesIO()
    book.save(buffer)
    assert_is_the_outbreak(sm.read_cases(buffer))
    with pytest.raises(sm.DataError, match="'Counts'"):
        sm.read_cases(buffer, sheet="Cases")


SERIES = pd.Series(NEW, DATES)
FRAME = pd.DataFrame({"Ruritania": NEW, "Elbonia": OTHER}, DATES)


@pytest.mark.parametrize(
    "source",
    [
        SERIES,
        SERIES.rename_axis(None).cumsum().astype("Int64"),
        SERIES.to_period(),
        SERIES.tz_localize("Asia/Tokyo"),
        SERIES.to_frame(),
        SERIES.reset_index(),
        FRAME,
        FRAME.T,
        FRAME.stack(),
        FRAME.melt(ignore_index=False).reset_index().astype({"variable": "category"}),
        pd.read_csv(io.StringIO("A title,\n" + PLAIN)),
    ],
)
def test_pandas_objects(source):
    before = source.copy()
    assert_is_the_outbreak(sm.read_cases(source, "Ruritania"))
    assert source.equals(before)


@pytest.mark.parametrize(
    "header, row",
    [
        ("date", D),
        ("case,date_onset,age", "{k}," + D + ",{age}"),
        ("id,dob,reported,bmi", "{k},1980-01-02," + D + ",{age}.5"),
    ],
)
def test_line_lists(header, row):
    days = np.random.default_rng(2).permutation(DATES.repeat(OTHER))
    rows = [row.format(k=k, d=pd.Timestamp(day), age=k % 90) for k, day in enumerate(days)]
    assert read("\n".join([header, *rows])).new.tolist() == OTHER.tolist()


def test_a_line_list_counts_empty_days_as_zero_and_notes_undated_cases():
    series = read("id,onset\n1,2021-03-01\n2,\n3,2021-03-04\n4,2021-03-04\n5,unknown")
    assert series.new.tolist() == [1, 0, 0, 2]
    assert any("without a date" in note and "2" in note for note in series.notes)


@pytest.mark.parametrize(
    ("header", "week", "first"),
    [
        ("week_ending", "{end:%Y-%m-%d}", "2020-12-14"),
        ("week_start", "{start:%Y-%m-%d}", "2020-12-14"),
        ("week", "{start:%Y-%m-%d}", "2020-12-14"),
        ("start_date,end_date", "{start:%m/%d/%Y},{end:%m/%d/%Y}", "2020-12-14"),
        ("period", "{start:%Y-%m-%d}/{end:%Y-%m-%d}", "2020-12-14"),
        ("date", "{start:%G-W%V}", "2020-12-14"),
        ("year_week", "{start:%G-%V}", "2020-12-14"),
        ("Jahr,KW", "{start:%G,%V}", "2020-12-14"),
        ("epiweek", "{start:%G%V}", "2020-12-13"),
        ("MMWR Year,MMWR Week", "{start:%G,%V}", "2020-12-13"),
    ],
)
def test_weeks_are_never_days(header, week, first):
    starts = pd.date_range("2020-12-14", periods=8, freq="7D")
    rows = [
        f"{week.format(start=d, end=d + pd.Timedelta(days=6))},{n}" for d, n in zip(starts, NEW, strict=False)
    ]
    series = read("\n".join([f"{header},new_cases", *rows]))
    assert (series.dates[0], len(series)) == (pd.Timestamp(first), 56)
    assert series.new.iloc[6::7].tolist() == NEW[:8].tolist()
    assert series.new.count() == 8


@pytest.mark.parametrize(
    ("content", "message", "fix"),
    [
        (
            "date,new_cases\n" + "\n".join(f"{i:02}/01/2021,5" for i in range(1, 13)),
            "row 3.*dayfirst",
            {"dayfirst": True},
        ),
        ("date,cases\n2021-03-01,1\n2021-03-02,3\n2021-03-03,8", "cumulative=", {"cumulative": True}),
        (text("date,cumulative_cases", D + ",{n}"), "often fall", {"cumulative": False}),
        (text("date,cases", D + ",{o}.000"), "row 2.*decimal=", {"decimal": "."}),
        (text("date,cases", D + ",{o}.25"), "row 2.*not a whole", {"cases": "cases"}),
        (text("date,deaths,admissions", D + ",{o},{n}"), "cases=", {"cases": "deaths"}),
        (text("date,tests", D + ",{o}"), "cases=", {"cases": "tests"}),
        (text("date,total_cases", D + ",{t}", footer="2021-04-12,43"), "ends at 43", {"cumulative": True}),
        (text("date", D), "line_list=", {"line_list": True}),
        (PLAIN + "2021-03-05,7", "Rows 6 and 44.*repeats=", {"repeats": "last"}),
        (TWO, "'Elbonia', 'Ruritania'", {"region": "Elbonia"}),
        (text("date,maa,luku", D + ",A,{n}", D + ",B,{o}"), "2 regions", {"region": "A"}),
        (
            text("date,state,disease,cases", D + ",A,flu,{n}", D + ",A,mumps,{o}"),
            "'disease'",
            {"where": {"disease": "flu"}},
        ),
        ("week,new_cases\n2014-W52,4\n2014-W53,5\n2015-W01,6", "row 3.*weeks='mmwr'", {"weeks": "mmwr"}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, message, fix):
    with pytest.raises(sm.DataError, match=message):
        read(content)
    assert read(content, **fix).new.sum() > 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"%PDF-1.4 ...", "PDF"),
        (b"<!DOCTYPE html><html>", "web page"),
        (np.random.default_rng(0).bytes(4000), "."),
        (text("row,cases", "{i},{n}"), "No column holds dates"),
        (text("date,cases", "{d:%d-%b},{n}"), "with their year"),
        (text("date,cases", D + ",{t:,}"), "Row 3 has 3 cells|Row 2 has 3 cells"),
        (PLAIN.replace("2021-03-01", "2021-02-30"), "row 2.*2021-02-30"),
        (PLAIN.replace("2021-03-05", "soon"), "row 6.*soon"),
        (PLAIN.replace("2021-03-05", ""), "row 6"),
        (PLAIN.replace("2021-03-05", "2012-03-05"), "row 6.*days away"),
        (PLAIN.replace(f"05,{NEW[4]}", "05,few"), "row 6.*'few' is not a number"),
        (PLAIN.replace("2021-03-05", '"2021-03-05'), "row 6 is not closed"),
        (text("date,cases", "{d:%d/%m/%Y},{n}").replace("20/03", "03/20"), "row 21"),
        (PLAIN + "date,deaths\n2021-04-12,1", "second table"),
        (LAYOUTS["JHU US"].replace("3/5/21", "3/55/21"), "3/55/21"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_faulty_file_is_refused_with_its_cause(content, message):
    with pytest.raises(sm.DataError, match=message):
        read(content)


def test_dates_that_a_spreadsheet_half_swapped_are_refused():
    rows = [f"{d:%Y-%d-%m},9" if d.day <= 12 else f"{d:%d/%m/%Y},9" for d in DATES]
    with pytest.raises(sm.DataError, match="swapped"):
        read("\n".join(["date,new_cases", *rows]))


def test_finding_regions():
    counties = LAYOUTS["JHU US"]
    assert list(sm.read_regions(counties.encode())) == ["Ash, Ruritania", "Elm, Ruritania", "Ash, Elbonia"]
    states = sm.read_regions(counties.encode(), region_column="Province_State", population={"ruritania": 1e6})
    assert_is_the_outbreak(states["Ruritania"])
    assert [series.population for series in states.values()] == [1_000_000, None]
    assert read(counties, "elm").new.tolist() == read(counties, "Ash, Elbonia").new.tolist() == OTHER.tolist()
    assert read(TWO, "total").new.tolist() == (NEW + OTHER).tolist()
    assert_is_the_outbreak(read(LAYOUTS["WHO"], "NA"))
    assert_is_the_outbreak(read(TWO.replace("Ruritania", "TX"), "Texas"))
    assert_is_the_outbreak(read(TWO.replace("Ruritania", "RURITANIA.", 1), "Ruritania"))
    assert list(sm.read_regions(LAYOUTS["dates across, a total"].encode())) == ["Ruritania", "Elbonia"]
    with pytest.raises(sm.DataError, match="'Ash, Ruritania, US', 'Ash, Elbonia, US'"):
        read(counties, "Ash")
    with pytest.raises(sm.DataError, match="Did you mean 'Ruritania'"):
        read(TWO, "Ruritana")


@pytest.mark.parametrize("name", ["<img src=x onerror=alert(1)>", "=1+1", "NA"])
def test_any_name_stays_text(name):
    for content in (TWO, LAYOUTS["a column a region"], LAYOUTS["JHU global"]):
        series = sm.read_regions(content.replace("Ruritania", name).encode())[name]
        assert_is_the_outbreak(series)
        assert "<img" not in series._repr_html_()


def test_other_columns():
    content = text(
        "date,new_cases,new_deaths,total_recovered,tests,population", D + ",{n},1,{ot},{both},900000"
    )
    series = read(content, covariates=["Tests"])
    assert series.population == 900_000
    assert series.covariates["tests"].tolist() == (NEW + OTHER).tolist()
    assert series.infectious().tolist() == (TOTAL - OTHER.cumsum() - np.arange(1, 43)).tolist()
    assert read(content, recovered=False).recovered is None
    assert read(content, cases="new_deaths").new.tolist() == [1] * 42


def test_new_cases_beside_totals_say_how_many_are_older():
    series = sm.read_cases(pd.DataFrame({"total_cases": TOTAL + 500, "new_cases": NEW}, DATES))
    assert_is_the_outbreak(series)
    assert series.cumulative.iloc[0] == TOTAL[0] + 500


@pytest.mark.parametrize("population", [2.5, 0, -1, True, float("nan"), 1000, "people"])
def test_a_wrong_population_is_refused(population):
    with pytest.raises(sm.DataError, match="population"):
        read(PLAIN, population=population)


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10_000),
    start=st.dates(datetime.date(2001, 1, 1), datetime.date(2030, 1, 1)),
    spelling=st.sampled_from([spelling for spelling in SPELLINGS if "excel" not in spelling][:-1]),
    layout=st.sampled_from(["long", "by region", "by date"]),
    cumulative=st.booleans(),
    delimiter=st.sampled_from(",;\t"),
    thousands=st.sampled_from(["", ",", ".", " "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Weekly report, 2021\n\n"]),
)
def test_a_random_series_in_a_random_layout_reads_back(
    seed, start, spelling, layout, cumulative, delimiter, thousands, encoding, title
):
    rng = np.random.default_rng(seed)
    dates = pd.date_range(start, periods=rng.integers(35, 90))
    new = pd.DataFrame(rng.poisson([10 ** rng.uniform(0, 4), 20], (len(dates), 2)), columns=["Süd", "Nord"])
    table = (new.cumsum() if cumulative else new).map(lambda count: f"{count:,}".replace(",", thousands))
    table.index = pd.Index([spelling.format(d=day) for day in dates], name="date")
    table = table.sample(frac=1, random_state=seed).rename_axis(columns="region")
    table = {"long": table.stack().rename("cases"), "by region": table, "by date": table.T}[layout]
    content = title + table.to_csv(sep=delimiter)
    if "年" in content and encoding == "cp1252":
        encoding = "utf-8"
    series = read(content.encode(encoding), "süd")
    assert list(series.dates) == list(dates)
    assert series.raw.tolist() == new["Süd"].cumsum().tolist()


@settings(max_examples=200)
@given(layout=st.sampled_from(list(LAYOUTS)), seed=st.integers(0, 10_000))
def test_a_mangled_file_is_read_or_refused_but_never_crashes(layout, seed):
    rng = np.random.default_rng(seed)
    content = LAYOUTS[layout][: rng.choice([40, 120, 400, 10_000])]
    for _ in range(rng.integers(4)):
        place = rng.integers(len(content) + 1)
        content = content[:place] + rng.choice(list(',;"\n-/.9x ')) + content[place + rng.integers(12) :]
    try:
        regions = sm.read_regions(content.encode())
    except sm.DataError:
        return
    assert all(series.new.min() >= 0 and series.notes for series in regions.values())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_parser_for_long_files_reads_the_same(layout, monkeypatch):
    monkeypatch.setattr(_csv, "_LONG_FILE", 0)
    assert_is_the_outbreak(read(LAYOUTS[layout], "ruritania"))


@pytest.mark.parametrize(
    ("date", "counts"),
    [("cases_{d:%Y_%m_%d}", TOTAL), ("Cases {d:%m-%d-%Y}", TOTAL), ("New cases: {d:%d %b %Y}", NEW)],
)
def test_dates_across_may_follow_a_label(date, counts):
    assert_is_the_outbreak(read(across("county", ("Ash", counts), ("Elm", 2 * counts), date=date), "Ash"))


def test_labelled_dates_of_deaths_are_not_taken_for_cases():
    lines = across("county", ("Ash", TOTAL), date="cases_{d:%Y_%m_%d}").splitlines()
    with pytest.raises(sm.DataError, match="deaths_2021_03_01"):
        read("\n".join([lines[0].replace(",", ",deaths_2021_03_01,", 2), lines[1].replace(",", ",0,", 2)]))
    with pytest.raises(sm.DataError, match="No column holds dates"):
        read(across("county", ("Ash", TOTAL), date="deaths_{d:%Y_%m_%d}"))


def test_the_number_infectious_in_an_sir_table_is_not_taken_for_new_cases():
    with pytest.raises(sm.DataError, match="infectious='I'"):
        read(text("date,S,I,R", D + ",99999,{o},{ot}"))
    series = read(text("date,I,R,cumulative_cases", D + ",{o},{ot},{t}"), infectious="I")
    assert_is_the_outbreak(series)
    assert series.infectious().tolist() == OTHER.tolist()
    assert_is_the_outbreak(read(text("date,I,R", D + ",{n},1.2"), cases="I"))
