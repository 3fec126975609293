"""The manual's examples run as they would in a notebook, and give the results that their pages claim.

Each page with Python blocks has a check function here. A check compares the results with something
independent where there is one, such as a simulation's true values or the counts in the source file.
Renewal's draws differ between machines, so the tolerances allow for Monte Carlo error.
"""

import ast
import contextlib
import io
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import holoviews as hv
import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from bokeh.models import GlyphRenderer, Plot

import smilesnb as sm

ROOT = Path(__file__).parents[1]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
BLOCKS = {
    path.relative_to(ROOT).as_posix(): PYTHON_BLOCK.findall(path.read_text("utf-8"))
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
PAGES_WITH_EXAMPLES = [name for name, blocks in BLOCKS.items() if blocks]
CHECKS = {}  # each page's check function, by the page's path


# Running a page


@dataclass
class Page:
    """The results of a page's examples.

    `after_block[n]` has the variables as they stood after the nth block, counting from 1.
    `outputs` has the source and the output of each bare expression.
    """

    after_block: dict[int, SimpleNamespace] = field(default_factory=dict)
    outputs: list[tuple[str, object]] = field(default_factory=list)

    @property
    def variables(self):
        """The variables after the last block."""
        return self.after_block[len(self.after_block)]

    def output_of(self, fragment):
        """Return the output of the one bare expression whose source contains `fragment`."""
        matches = [output for source, output in self.outputs if fragment in source]
        assert len(matches) == 1, f"{len(matches)} of the page's expressions contain {fragment!r}"
        return matches[0]


def run_examples(name):
    """Run a page's blocks in order, in one namespace, and keep the output of each bare expression."""
    page = Page()
    variables = {}
    for number, block in enumerate(BLOCKS[name], 1):
        label = f"{name}, example {number}"
        for statement in ast.parse(block, label).body:
            if isinstance(statement, ast.Expr):
                code = compile(ast.Expression(statement.value), label, "eval")
                page.outputs.append((ast.get_source_segment(block, statement), evaluate(code, variables)))
            else:
                exec(compile(ast.Module([statement], type_ignores=[]), label, "exec"), variables)
        page.after_block[number] = SimpleNamespace(**variables)
    return page


def evaluate(code, variables):
    """Return an expression's value or, if that is None, the files that it wrote or what it printed."""
    files_before = set(Path().iterdir())
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        value = eval(code, variables)
    if value is not None:
        return value
    new_files = sorted(set(Path().iterdir()) - files_before)
    return new_files or printed.getvalue()


def assert_shows_something(output, source):
    """Assert that a notebook can display an output, and that it is neither empty nor all NaN."""
    if isinstance(output, hv.core.Dimensioned):
        panels = list(hv.render(output, backend="bokeh").select({"type": Plot}))
        assert panels, f"{source} has no panel"
        assert all(draws_data(panel) for panel in panels), f"{source} has an empty panel"
    elif isinstance(output, tuple | list):
        assert output, f"{source} is empty"
        for item in output:
            assert_shows_something(item, source)
    elif isinstance(output, pd.DataFrame):
        numbers = output.select_dtypes("number")
        assert not output.empty, f"{source} is empty"
        assert numbers.empty or numbers.notna().any(axis=None), f"{source} is all NaN"
    elif isinstance(output, pd.Series | np.ndarray | float):
        assert np.asarray(pd.notna(output)).any(), f"{source} is empty or all NaN"
    elif isinstance(output, str):
        assert output.strip(), f"{source} shows nothing"
    elif isinstance(output, Path):
        assert output.is_file(), f"{source} names a file that does not exist"
    assert repr(output)
    if hasattr(output, "_repr_html_"):
        assert output._repr_html_(), f"{source} has no HTML"


def draws_data(panel):
    """Return whether any glyph of a Bokeh plot has a value that is not NaN."""
    sources = [renderer.data_source for renderer in panel.select({"type": GlyphRenderer})]
    columns = [column for source in sources for column in source.data.values()]
    return any(np.any(pd.notna(value)) for column in columns for value in column)


def needs_state_counts(name):
    return any("load_state" in block for block in BLOCKS[name])


def marked(name):
    return pytest.param(name, marks=[pytest.mark.long] if needs_state_counts(name) else [])


@pytest.mark.parametrize("name", [marked(name) for name in PAGES_WITH_EXAMPLES])
def test_examples_give_what_the_page_claims(name, data_file, tmp_path, monkeypatch):
    if needs_state_counts(name):
        monkeypatch.setenv("SMILESNB_DATA", str(data_file("us-states.csv").parent.resolve()))
    monkeypatch.chdir(tmp_path)

    page = run_examples(name)

    for source, output in page.outputs:
        assert_shows_something(output, source)
    assert [path.name for path in tmp_path.rglob("*") if path.is_file() and path.stat().st_size == 0] == []
    CHECKS[name](page)


def test_every_page_with_examples_has_a_check():
    assert sorted(CHECKS) == sorted(PAGES_WITH_EXAMPLES)


# What the checks share


def checks(name):
    """Register the decorated function as the check of a page."""

    def register(function):
        assert name not in CHECKS, f"{name} has two checks"
        CHECKS[name] = function
        return function

    return register


def published_totals():
    """Return the US states' running totals by date and state, read from the file without smilesnb."""
    table = pd.read_csv(Path(os.environ["SMILESNB_DATA"]) / "us-states.csv", parse_dates=["date"])
    return table.pivot(index="date", columns="state", values="cases")


def published_cases(state):
    """Return a state's new cases by date, as published."""
    return published_totals()[state].diff()


def coverage(intervals, truth):
    """Return the share of rows whose `lower` and `upper` contain the true value with the same index label."""
    return truth.loc[intervals.index].between(intervals["lower"], intervals["upper"]).mean()


def weekly_coverage(forecast, daily_cases):
    """Return the share of a forecast's weeks whose 95% interval contains the observed total."""
    intervals = forecast.quantiles().rename(columns={0.025: "lower", 0.975: "upper"})
    return coverage(intervals, daily_cases.rolling(7).sum())


def assert_dates_near(found, expected, days):
    """Assert that there are as many dates as expected, and that each is within `days` of its counterpart."""
    found = pd.DatetimeIndex(found)
    expected = pd.DatetimeIndex(expected)
    assert len(found) == len(expected), f"found {found}, expected {expected}"
    assert abs(found - expected).days.max() <= days, f"found {found}, expected {expected}"


def png_size(path):
    """Return an image's width and height in pixels."""
    height, width, _ = matplotlib.image.imread(path).shape
    return width, height


# One check for each page


@checks("README.md")
def check_readme(page):
    fit = page.variables.fit
    cases = published_cases("Texas")
    assert fit.series.new.sum() == pytest.approx(cases["2020-03-22":"2020-07-19"].sum(), rel=0.01)
    assert fit.reproduction.loc["2020-06-01":"2020-06-20", "mean"].min() > 1  # Cases rose all through June.
    assert "forecast: Texas" in page.output_of("print(")
    assert Path("texas.pdf").read_bytes().startswith(b"%PDF")


@checks("docs/api.md")
def check_api(page):
    # The snapshots are "of the very run that `fit` makes".
    direct_fit = sm.BayesSMILES().fit(sm.load_example("sars-2003"), seed=1)
    pd.testing.assert_series_equal(page.variables.fit.inclusion, direct_fit.inclusion)

    # "Every model scores the same reports."
    fits = page.variables.fits
    joint = fits["JointSIR"].to_arviz().log_likelihood["new_cases"]
    growth = fits["BayesSMEG"].to_arviz().log_likelihood["new_cases"]
    np.testing.assert_array_equal(joint["date"], growth["date"])
    assert all(name in page.output_of("az.compare") for name in fits)


@checks("docs/atlas.md")
def check_atlas(page):
    atlas = page.variables.atlas
    fits = page.variables.fits
    counts = {name: len(fits[name].change_points) for name in page.variables.names}
    assert atlas.regions["change_points"].to_dict() == counts
    assert list(atlas.periods["start"]) == list(pd.to_datetime(["2020-03-27", "2020-05-01", "2020-05-22"]))
    assert atlas.regions["pattern"].str.fullmatch(r"(Change|Stable)(-Change|-Stable){2}").all()
    assert set(atlas.regions["cluster"]) == {1, 2}
    assert atlas.regions["cluster"].value_counts().idxmax() == 1  # "1 is the largest"


@checks("docs/bayessmeg.md")
def check_bayessmeg(page):
    assert_dates_near(page.variables.fit.change_points["date"], ["2020-04-21", "2020-06-11"], days=3)
    last_wave = page.variables.fit.segments.iloc[-1]
    assert last_wave["final_size_lower"] < 15_000 < last_wave["final_size_upper"]
    assert len(page.output_of("fit.forecast").new) == 60
    assert page.variables.result.scores.loc["BayesSMEG", "coverage"] >= 0.8


@checks("docs/bayessmiles.md")
def check_bayessmiles(page):
    assert len(page.after_block[1].fit.change_points) == 4  # as the picture's text says

    fit = page.variables.fit
    dates_in_paper = ["2020-03-28", "2020-04-09", "2020-05-25", "2020-06-16", "2020-06-28"]
    assert_dates_near(fit.change_points["date"], dates_in_paper, days=3)
    r0_in_paper = [2.97, 2.07, 1.14, 1.29, 1.72, 1.42]
    assert list(fit.segments["r0"]) == pytest.approx(r0_in_paper, rel=0.15)

    # The forecast "continues the last segment", so it grows by gamma * (R0 * S/N - 1) a day.
    susceptible_share = 1 - fit.series.cumulative.iloc[-1] / fit.series.population
    growth = 0.1 * (fit.segments["r0"].iloc[-1] * susceptible_share - 1)
    assert page.output_of("fit.forecast")["mean"].pct_change().mean() == pytest.approx(growth, abs=0.01)


@checks("docs/comparing.md")
def check_comparing(page):
    comparison = page.variables.comparison
    assert set(comparison.fits) == {"Renewal", "JointSIR", "BayesSMILES", "BayesSMEG", "HybridSIR", "CSAS"}
    without_probability = comparison.change_points.query("probability.isna()")
    assert set(without_probability["method"]) == {"HybridSIR", "CSAS"}

    agreement = page.output_of("agreement_matrix")
    assert list(agreement.index) == list(agreement.columns) == list(page.variables.models)
    np.testing.assert_allclose(np.diag(agreement), 1)
    assert agreement.loc["CSAS", "CSAS, strict"] < 1  # Each label has its own settings.


@checks("docs/csas.md")
def check_csas(page):
    assert len(page.after_block[1].fit.change_points) == 7  # as the picture's text says

    clusters = page.variables.clusters
    assert sorted(name for cluster in clusters for name in cluster) == sorted(page.variables.regions)
    cluster_total = published_totals().loc["2020-07-19", list(clusters[2])].sum()
    assert page.variables.fit.series.cumulative.iloc[-1] == cluster_total
    assert page.output_of("strict_purity") > 0.99


@checks("docs/covariates.md")
def check_covariates(page):
    # "R falls by 40% while the schools are closed."
    for table in page.variables.fit.effects, page.variables.pooled.table:
        assert table.loc["schools closed", "lower"] < 0.6 < table.loc["schools closed", "upper"] < 1


@checks("docs/data.md")
def check_data(page):
    florida = page.variables.series
    np.testing.assert_array_equal(florida.raw, published_totals().loc["2021-05-01":"2021-07-31", "Florida"])
    assert florida.cumulative.is_monotonic_increasing
    assert florida.cumulative.iloc[-1] == florida.raw.iloc[-1]
    assert florida.new.isna().any()
    assert (published_cases("Florida")[florida.dates[florida.new.isna()]] == 0).all()

    assert "'Neue Fälle' are read as new cases" in " ".join(page.output_of("sm.read_cases"))
    assert list(sm.read_cases("cases.csv").new) == [31, 21, 35, 33, 53, 41]

    assert list(page.output_of('town.streams["admissions"]')) == [4, 2, 5, 3]
    assert page.output_of("town.with_streams") == ["admissions", "deaths"]

    missouri = published_cases("Missouri")[:"2021-03-31"]
    assert list(page.output_of("missouri.flags")["start"]) == [missouri.idxmax()]
    assert page.output_of("backlogs=True") < missouri.max() / 3


@checks("docs/deaths.md")
def check_deaths(page):
    fit = page.variables.fit
    town = page.variables.town
    assert_dates_near(fit.turning_points["date"], ["2020-04-30"], days=4)
    assert coverage(fit.reproduction, town.effective_reproduction) > 0.85
    assert fit.rests_on_prior.iloc[-20:].all()  # "They say little about R in the last three weeks."

    forecast = page.output_of("joint.forecast")
    assert coverage(forecast, town.series.streams["deaths"].new) > 0.85


@checks("docs/did-it-work.md")
def check_did_it_work(page):
    effect = page.variables.effect
    ratio = effect.reproduction.loc["ratio to controls"]
    assert ratio["lower"] < 0.75 < ratio["upper"] < 1  # Masks cut R by a quarter.
    assert ratio["median"] == pytest.approx(0.75, abs=0.07)
    assert page.output_of("effect.verdict").startswith("R fell")

    # "A real effect stands out from [the placebos], and survives other assumptions."
    assert (page.output_of("placebos.ranks")["rank"] == 1).all()
    assert (page.output_of("sensitivity")["finding"] == "fall").all()


@checks("docs/estimate-r.md")
def check_estimate_r(page):
    town = page.variables.town
    np.testing.assert_array_equal(page.variables.series.new, town.series.new)
    assert_dates_near(page.variables.fit.change_points["date"], ["2020-04-30"], days=3)

    saved = pd.read_csv("r.csv", index_col="date", parse_dates=True)
    assert list(saved.columns) == ["mean", "lower", "upper"]
    assert saved.loc["2020-03-15":"2020-04-25", "mean"].mean() == pytest.approx(1.3, abs=0.1)
    assert saved.loc["2020-05-05":"2020-06-15", "mean"].mean() == pytest.approx(0.8, abs=0.07)
    assert coverage(saved.loc["2020-03-01":], town.effective_reproduction) > 0.85


@checks("docs/explorer.md")
def check_explorer(page):
    # The displayed fit "is the same as `model.fit` gives".
    displayed = page.variables.app.fit
    direct_fit = displayed.model.fit(page.variables.series, seed=displayed.seed)
    pd.testing.assert_frame_equal(page.output_of("change_points"), direct_fit.change_points)


@checks("docs/figures.md")
def check_figures(page):
    points_per_inch = 72
    page_box = re.search(rb"/MediaBox \[ *0 0 ([\d.]+)", Path("fit.pdf").read_bytes())
    assert float(page_box[1]) / points_per_inch == pytest.approx(6.5)
    assert png_size("slide.png") == pytest.approx((13.3 * 150, 7.5 * 150), abs=1)

    svg = ElementTree.parse("column.svg").getroot()
    width_in_mm = float(svg.get("width").removesuffix("pt")) / points_per_inch * 25.4
    assert width_in_mm == pytest.approx(85, abs=0.1)
    assert svg.findall(".//{*}text")  # "Text stays text"
    assert b"/FontFile2" in Path("figure-1.pdf").read_bytes()  # "a PDF embeds TrueType fonts"


@checks("docs/forecast-next-month.md")
def check_forecast_next_month(page):
    forecast = page.variables.forecast
    held_back = page.variables.towns["Town A"].new["2020-08-30":]
    assert list(forecast.new.index) == list(held_back.index)
    assert coverage(forecast.new, held_back) > 0.85
    width = forecast.new["upper"] - forecast.new["lower"]
    assert width.iloc[::7].is_monotonic_increasing  # The interval "widens with time".

    scores = page.output_of("past.summary")
    assert (scores["relative_wis"] < 1).all()
    assert (scores["coverage_95"] > 0.85).all()


@checks("docs/forecasts.md")
def check_forecasts(page):
    cases = published_cases("Ohio")
    assert coverage(page.variables.forecast.new, cases) > 0.7
    assert page.output_of("forecast.quantiles").shape == (2, 23)

    # "`reference_date` is the last day of data and horizon 1 is the seven days after it."
    first_week = page.output_of("to_hubverse").query("horizon == 1")
    assert set(pd.to_datetime(first_week["reference_date"])) == {pd.Timestamp("2020-10-31")}
    assert set(pd.to_datetime(first_week["target_end_date"])) == {pd.Timestamp("2020-11-07")}

    # "The truth is the source's own weekly count."
    scores = page.variables.result.scores
    assert len(scores) == 2 * 3 * 2  # models, dates and weeks
    week_ends = scores["date"] + pd.to_timedelta(7 * scores["week"], unit="D")
    np.testing.assert_array_equal(scores["observed"], cases.rolling(7).sum()[week_ends])


@checks("docs/from-epiestim.md")
def check_from_epiestim(page):
    # "R falls below 1 on 16 May in EpiEstim, and about three days earlier here."
    fit = page.variables.fit
    assert_dates_near(fit.reproduction.query("mean < 1").index[:1], ["2009-05-13"], days=1)

    # The reader "reads those headings".
    cases = fit.series.new
    for date, count in ("dates", "I"), ("date", "confirm"):
        table = pd.DataFrame({date: cases.index, count: cases.to_numpy()})
        np.testing.assert_array_equal(sm.read_cases(table).new, cases)


@checks("docs/hubs.md")
def check_hubs(page):
    forecasts = page.variables.forecasts
    cases = published_totals().diff()
    assert len(forecasts) == 52
    assert np.mean([weekly_coverage(forecasts[state], cases[state]) for state in forecasts]) > 0.85

    # The CDC's round is dated 7 days after the data end, and its first week is horizon 0.
    table = page.variables.table
    assert set(pd.to_datetime(table["reference_date"])) == {pd.Timestamp("2021-11-13")}
    assert set(table["horizon"]) == {0, 1, 2, 3}
    assert set(table["target"]) == {"wk inc case"}
    ohio = table.query("location == '39'").pivot(index="horizon", columns="output_type_id", values="value")
    np.testing.assert_allclose(ohio, page.output_of("quantiles"), atol=1)


@checks("docs/hybridsir.md")
def check_hybridsir(page):
    first = page.after_block[1].fit
    assert_dates_near(first.change_points["date"], ["2020-03-31", "2020-04-30", "2020-05-30"], days=4)
    assert first.change_points["date"].iloc[1] == pd.Timestamp("2020-05-04")  # "four days late"
    assert list(first.segments["gamma"]) == pytest.approx([0.03] * 4, rel=0.15)
    np.testing.assert_allclose(first.segments["r0"], first.segments["beta"] / first.segments["gamma"])

    # The page's tables give Oregon's results. The dates in bold there are near those of the paper.
    oregon = page.variables.fit
    for date_in_paper in pd.to_datetime(["2020-04-06", "2020-06-06", "2020-07-18", "2021-01-16"]):
        assert abs(oregon.change_points["date"] - date_in_paper).min().days <= 3
    alpha = oregon.spatial_effect[["alpha", "lower", "upper"]]
    assert list(alpha) == pytest.approx([0.21, 0.07, 0.34], abs=0.01)
    errors = page.output_of("fit.mrpe").loc[["Model 1", "Model 3", "Repeat"]] * 1e4
    assert list(errors["infected"]) == pytest.approx([8.7, 6.3, 8.6], abs=0.1)
    assert list(errors["removed"]) == pytest.approx([28.4, 20.4, 17.7], abs=0.1)
    weightings = page.output_of("best.weightings")
    assert len(weightings) == 4
    assert page.variables.best.weighting == weightings["combined"].idxmin()


@checks("docs/interventions.md")
def check_interventions(page):
    weights = page.after_block[1].effect.weights
    assert "Texas" not in weights.index
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)

    # Events "under 17 days apart" get one joint effect.
    assert list(page.output_of("effects.table")["events"]) == ["Reopening", "Bars close + Masks required"]

    # "The pooled ratio is the geometric mean of the regions' ratios."
    study = page.variables.study
    geometric_mean = np.exp(np.log(study.regions["median"]).mean())
    assert study.pooled["median"] == pytest.approx(geometric_mean, rel=0.05)

    scenarios = page.output_of("effect.scenarios")
    assert scenarios.loc["R falls 20%", "from"] == pd.Timestamp("2020-09-01")  # "the day after the data"
    assert scenarios.loc["R falls 20%", "difference_upper"] < 0
    assert scenarios.loc["R rises 10% in a week", "difference_lower"] > 0
    assert len(page.output_of("effect.futures")) == 28


@checks("docs/what-if.md")
def check_what_if(page):
    first = page.after_block[1]
    assert first.result.baseline.draws.equals(first.fit.forecast(28, seed=1).draws)
    assert (first.result.table["difference_upper"].iloc[1:] < 0).all()

    # "Deaths follow later than cases, so a smaller share of them is averted."
    row = page.after_block[2].result.table.loc["R falls 20%"]
    assert row["difference"] / row["cases"] < row["deaths_difference"] / row["deaths"] < 0


@checks("docs/jointsir.md")
def check_jointsir(page):
    # "R is about 5 in early March, then about 2, and below 1 from the end of March."
    assert list(page.variables.fit.segments["r0"].iloc[1:]) == pytest.approx([5, 2, 0.65], rel=0.2)

    weekdays = page.variables.fit.parameters.loc["Monday":"Sunday", "mean"]
    assert weekdays.mean() == pytest.approx(1)

    # With a generation interval, R is "as in EpiEstim". The page's table gives EpiEstim's intervals.
    epiestim = pd.DataFrame(
        {"lower": [1.25, 8.34, 1.89, 0.58, 0.51], "upper": [3.39, 12.00, 2.20, 0.70, 0.66]},
        index=pd.to_datetime(["2003-02-24", "2003-03-08", "2003-03-20", "2003-04-06", "2003-05-01"]),
    )
    assert coverage(epiestim, page.output_of("generation_mean").reproduction["mean"]) == 1


@checks("docs/many-regions.md")
def check_many_regions(page):
    table = page.variables.report.table
    assert table.loc["Town F", "trend"] == "growing"
    assert table.loc["Town A", "trend"] == "declining"
    assert table.loc["Town C", "mean"] > 1  # "Chance alone makes it look as if it were growing."
    assert coverage(table, pd.Series(page.variables.true_r)) > 0.8
    assert set(table["date"]) == {pd.Timestamp("2020-04-30")}  # nine days before the last report


@checks("docs/measure-that-ends.md")
def check_measure_that_ends(page):
    effect = page.variables.effect
    assert (effect.finding, effect.lifting.finding) == ("fall", "rise")
    for result, truth in (effect, 0.65), (effect.lifting, 1 / 0.65):
        ratio = result.reproduction.loc["ratio to controls"]
        assert ratio["lower"] < truth < ratio["upper"]


@checks("docs/fit-many.md")
def check_fit_many(page):
    # "Each result equals `model.fit(series, seed=seed)`, however the work is split."
    direct_fit = sm.BayesSMILES().fit(page.variables.regions["Utah"], seed=1)
    pd.testing.assert_frame_equal(page.variables.fits["Utah"].segments, direct_fit.segments)

    path = page.output_of("fits.paths")
    assert path.name.startswith("utah-")
    pd.testing.assert_frame_equal(sm.load_fit(path).segments, direct_fit.segments)
    assert len(list(Path("fits").glob("*.nc"))) == 3


@checks("docs/nowcasts.md")
def check_nowcasts(page):
    cases = page.variables.cases
    assert page.variables.series.new.sum() == (cases["report_date"] <= "2024-03-15").sum()

    final_counts = cases["onset_date"].value_counts()
    last_week = page.output_of("now.new")
    assert coverage(last_week, final_counts) > 0.8
    assert last_week["mean"].sum() == pytest.approx(final_counts[last_week.index].sum(), rel=0.1)

    # With a gamma generation interval, growth at the rate r means R = (1 + r * scale) ** shape.
    shape = (5 / 2) ** 2
    scale = 2**2 / 5
    true_r = (1 + np.log(1.03) * scale) ** shape
    latest = page.output_of("reproduction").iloc[-1]
    assert 1 < latest["lower"] < true_r < latest["upper"]


@checks("docs/outbreak-over.md")
def check_outbreak_over(page):
    fit = page.variables.fit
    assert fit.probability_over == pytest.approx(0.8, abs=0.07)

    # "The probability equals the share of a long forecast's draws that have no case."
    assert fit.probability_over == pytest.approx((fit.forecast(60, 1).draws.sum() == 0).mean(), abs=0.05)


@checks("docs/renewal.md")
def check_renewal(page):
    # "Infections peak a few days before onsets, and R falls from about 3 to 0.6 in late March."
    fit = page.variables.fit
    peak_of_onsets = fit.series.new.rolling(7, center=True).mean().idxmax()
    assert 2 <= (peak_of_onsets - fit.infections["mean"].idxmax()).days <= 8
    assert fit.reproduction.loc["2003-03-01":"2003-03-14", "mean"].mean() == pytest.approx(3, rel=0.2)
    assert fit.reproduction.loc["2003-04-01":"2003-05-15", "mean"].mean() == pytest.approx(0.6, rel=0.1)
    assert "infections peaked" in page.output_of("fit.summary")
    assert fit.rests_on_prior.iloc[-1]
    assert not fit.rests_on_prior["2003-03-01":"2003-05-15"].any()

    # "If the mean delay is wrong by two days, every date is wrong by two days."
    two_days_earlier = fit.change_points["date"] - pd.Timedelta(days=2)
    assert_dates_near(page.output_of("longer_delay.change_points")["date"], two_days_earlier, days=1)


@checks("docs/saved-fits.md")
def check_saved_fits(page):
    original = page.variables.fit
    restored = page.variables.again
    assert restored.seed == 1
    pd.testing.assert_series_equal(restored.series.new, original.series.new)
    pd.testing.assert_frame_equal(restored.change_points, original.change_points)
    pd.testing.assert_frame_equal(restored.segments, original.segments)
    np.testing.assert_allclose(page.variables.inclusion, original.inclusion["2003-03"])


@checks("docs/simulation-study.md")
def check_simulation_study(page):
    fit = page.variables.fit
    assert_dates_near(fit.change_points["date"], ["2020-04-20"], days=2)  # 50 days after 1 March
    assert list(fit.segments["r0"]) == pytest.approx([2.5, 0.8], rel=0.15)

    study = page.variables.study
    assert study.failures.empty
    assert len(study.results) == 2 * 2 * 2  # methods, scenarios and replicates
    false_positive_rate = study.summary.loc["constant", "false_alarm_rate"]
    assert false_positive_rate["BinSeg"] == 1
    assert false_positive_rate["HybridSIR"] < 1

    # "The strict penalty gives fewer false change points, but it also misses the true one."
    labelled = page.output_of("simulation_study(models").summary.loc["small step"]
    for score in "false_alarm_rate", "ari":
        assert labelled.loc["strict", score] < labelled.loc["usual", score] / 2


@checks("docs/streams.md")
def check_streams(page):
    # "R is constant, and testing doubles on 30 April."
    fit = page.variables.fit
    assert_dates_near(fit.ascertainment_changes["date"], ["2020-04-30"], days=3)
    assert fit.change_points.empty
    assert "the share of infections that is reported" in page.output_of("fit.summary")
    assert list(fit.ascertainment_changes["ratio"]) == pytest.approx([2], rel=0.25)

    # "R from cases alone has a false spike, while the joint R stays level."
    assert sm.Renewal().fit(fit.series, seed=1).reproduction["mean"].max() > 1.3
    assert fit.reproduction["mean"].between(0.95, 1.15).all()


@checks("docs/teaching.md")
def check_teaching(page):
    # The picture shows "four change points, and R between them", as the explorer does.
    fit = page.variables.fit
    assert len(fit.change_points) == 4
    assert fit.change_points.equals(sm.explore(fit.series).fit.change_points)
    assert fit.segments["r0_lower"].max() > 1 > fit.segments["r0_upper"].iloc[-1]
