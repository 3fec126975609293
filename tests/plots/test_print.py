"""Figures in print: every kind, whole on its page, with its own numbers and its credit."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import holoviews as hv
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import smilesnb as sm
from smilesnb.plots._registry import figure
from smilesnb.plots._style import BLUE
from tests.reporting import triangle

CREDIT = "The town's own office of public health, whose name is too long for one line of a narrow column"
SARS = sm.load_example("sars-2003")


def texts(path):
    return [node.text for node in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


@pytest.fixture(scope="module")
def fit():
    return sm.BayesSMILES(draws=100).fit(SARS, seed=1)


@pytest.fixture
def pages(monkeypatch):
    """For each figure that is saved: its size, and the size of type and the box of each text on it."""
    found, save, draw = [], Figure.savefig, Text.draw

    def note(text, renderer):
        if text.get_visible() and text.get_text():
            found[-1][1].append((text.get_text(), text.get_fontsize(), text.get_window_extent(renderer)))
        return draw(text, renderer)

    def saving(page, *arguments, **options):
        found.append((page.get_size_inches() * 72, []))
        return save(page, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", saving)
    monkeypatch.setattr(Text, "draw", note)
    return found


def every_result():
    truth = sm.simulate(r0=[1.6, 0.8], days=110, gamma=0.2, seed=1)
    towns = {
        name: replace(
            sm.simulate(r0=[1.5, 0.9], days=110, gamma=0.2, seed=k).series, name=name, credit=CREDIT
        )
        for k, name in enumerate(["North", "South", "East", "West"])
    }
    series, dates = towns["North"], towns["North"].dates
    renewal = {name: sm.Renewal(disease="covid-19").fit(town, seed=1) for name, town in towns.items()}
    smiles = {name: sm.BayesSMILES(draws=100).fit(town, seed=1) for name, town in towns.items()}
    growth, atlas, own = (
        sm.BayesSMEG(draws=100).fit(series, seed=1),
        sm.analysis.atlas(smiles),
        smiles["North"],
    )
    controls = {name: renewal[name] for name in list(towns)[1:]}
    effect = sm.intervention(renewal["North"], "Masks", dates[50], controls=controls, scenarios={"Less": 0.8})
    masks = pd.Series((dates >= dates[55]).astype(float), dates, name="masks")
    regressed = [renewal[name].model.fit(towns[name].with_covariates(masks), seed=1) for name in controls]
    known = replace(sm.read_vintages(triangle([60] * 70, seed=1)).series(), credit=CREDIT)
    with ThreadPoolExecutor(1) as executor:
        quick = {"executor": executor, "progress": False, "seed": 1}
        backtest = sm.backtest(sm.BayesSMILES(draws=50), series, dates[[60, 70]], **quick)
        many = sm.fit_many(sm.BayesSMILES(draws=100), towns, **quick)
        study = sm.analysis.simulation_study(replicates=2, **quick)
    results = [
        *(series, own, renewal["North"], renewal["North"].check(), own.forecast(seed=1), atlas),
        *(sm.HybridSIR().fit(series, seed=1), sm.CSAS().fit(series), sm.cluster_curves(towns)),
        *(sm.nowcast(known, seed=1), backtest, study, replace(truth, series=series), effect, effect.placebos),
        sm.analysis.long_range(series, dates[80], 20, model=growth.model, seed=1),
        sm.what_if(renewal["North"], {"R falls 20%": 0.8, "Lockdown": (0.5, *dates[[-9, -1]])}, seed=1),
        *(many, sm.situation(renewal)),
        *(regressed[0], sm.analysis.pool_effects(regressed)),
        sm.compare(series, ["BayesSMILES", "CSAS"], seed=1),
        sm.analysis.sensitivity(own.model, series, "sigma2", [0.001, 0.01], seed=1),
        next(own.model.sample(series, seed=1, every=20)),
        sm.analysis.event_study(renewal, "Masks", {"North": dates[50], "South": dates[52]}, seed=1),
        sm.analysis.interventions(renewal["North"], {"Schools close, and so do bars": dates[50]}, seed=1),
    ]
    closer = {
        **dict.fromkeys(["traces", "change_point_count", "evidence", "reproduction_density"], (own,)),
        **dict.fromkeys(["heat_map", "common_periods", "dendrogram", "region_map"], (atlas,)),
        "date_distribution": (own, dates[55]),
        "final_size": (growth,),
        "probability_over": (renewal["North"],),
        "small_multiples": (renewal, 2),
        "against_truth": (truth, own),
    }
    return results, closer


@pytest.mark.long
def test_every_kind_of_figure_is_whole_and_legible_in_a_column_and_on_a_page(pages, tmp_path):
    results, closer = every_result()
    assert {figure.dispatch(type(result)) for result in results} | {figure.dispatch(object)} == set(
        figure.registry.values()
    )
    assert {*closer, "plot", "save_figure"} == set(sm.plots.__all__)
    figures = [*results, *(getattr(sm.plots, name)(*given) for name, given in closer.items())]
    for drawn in figures:
        for width in ("85 mm", 6.5):
            sm.save_figure(drawn, tmp_path / "figure.svg", width=width)
            (wide, tall), written = pages[-1]
            for words, size, box in written:
                assert size >= 6 and box.x0 >= 0 and box.y0 >= 0 and box.x1 <= wide and box.y1 <= tall, words
            is_study = type(drawn).__name__ == "Study"  # whose epidemics are its own
            assert is_study or f"Data: {CREDIT}" in " ".join(texts(tmp_path / "figure.svg")), type(drawn)


def test_each_format_has_the_size_that_was_asked_for_and_the_same_bytes_again(fit, tmp_path):
    files = {
        kind: sm.save_figure(fit, tmp_path / f"f.{kind}", width="12.7cm", height=6, dpi=100)
        for kind in ("png", "svg", "PDF")
    }
    assert Image.open(files["png"]).size == (500, 600)
    assert 'width="360pt" height="432pt"' in files["svg"].read_text("utf-8")
    pdf = files["PDF"].read_bytes()
    assert re.search(rb"/MediaBox \[ 0 0 360 432 \]", pdf) and b"/Type3" not in pdf
    assert f"Data: {SARS.credit}" in " ".join(texts(files["svg"]))
    with matplotlib.rc_context({"font.size": 30, "savefig.bbox": "tight", "axes.facecolor": "black"}):
        again = sm.save_figure(sm.plot(fit), tmp_path / "again.pdf", width=5, height="6 in", dpi=100)
        assert matplotlib.rcParams["font.size"] == 30
    assert again.read_bytes() == pdf


def test_a_curve_is_printed_at_its_values(tmp_path):
    """R is read back from the pixels of its line, on the scale that the dotted line at R = 1 gives."""
    truth = sm.simulate(r0=[3.0, 1.5], days=60, gamma=0.1, population=10**9, seed=1)
    fit = sm.BayesSMILES(draws=100).fit(truth.series, change_points=truth.change_points, seed=1)
    path = sm.save_figure(sm.plot(fit)[1].opts(show_legend=False, title=""), tmp_path / "r.png")
    pixels = np.asarray(Image.open(path).convert("RGB"), dtype=int)
    blue, dotted, axis = (
        np.abs(pixels - np.multiply(matplotlib.colors.to_rgb(colour), 255)).sum(axis=2) < 12
        for colour in (BLUE, "#22262B", "#8A8F98")
    )
    zero, one = axis.sum(axis=1).argmax(), dotted.sum(axis=1).argmax()
    columns = np.flatnonzero(blue.any(axis=0))
    read = [(zero - np.flatnonzero(blue[:, x]).mean()) / (zero - one) for x in columns[[20, -20]]]
    assert read == pytest.approx(list(fit.segments["r0"]), rel=0.04)


@pytest.mark.parametrize("name", ["$x^{2}$ and $$ <b>&{0}", "_\\[\\frac", "A\x00B\nC"])
def test_a_name_stays_text(name, tmp_path):
    path = sm.save_figure(replace(SARS, name=name), tmp_path / "f.svg", credit=name)
    shown = re.sub("[\x00\n]", " ", name)
    assert {shown, f"Data: {shown}"} <= set(texts(path))


def test_letters_that_no_font_has_give_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="No font here has the letters \U0010fffd") as caught:
        sm.save_figure(replace(SARS, name="\U0010fffd"), tmp_path / "f.png", dpi=50)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_panels_keep_their_credits_when_they_are_moved_and_retitled(fit, tmp_path):
    flu = sm.load_example("flu-1918")
    both = (sm.plot(fit)[1].opts(title="Mine", ylim=(0.5, None)) + sm.plot(flu, log=True)).cols(1)
    both.opts(title="Two outbreaks")
    written = " ".join(texts(sm.save_figure(both, tmp_path / "f.svg")))
    assert "Mine" in written and "Two outbreaks" in written
    assert f"Data: {SARS.credit}; {flu.credit}" in written
    assert "Data:" not in " ".join(texts(sm.save_figure(both, tmp_path / "f.svg", credit="")))


def test_the_font_grows_for_a_slide(pages, tmp_path):
    for options in ({"width": 3.3}, {"width": 13.3, "height": 7.5}, {"font_size": 11}):
        sm.save_figure(SARS, tmp_path / "f.svg", **options)
    sizes = [next(size for words, size, _ in written if words == "New onsets") for _, written in pages]
    assert sizes == [8, 16, 11]


def test_a_legend_stays_on_the_page_without_a_title(fit, pages, tmp_path):
    sm.save_figure(sm.plot(fit)[1].opts(title=""), tmp_path / "f.svg", width="85 mm")
    (_width, height), written = pages[-1]
    assert "Mean" in [words for words, _size, _box in written]
    assert all(box.x0 >= 0 and box.y1 <= height for _words, _size, box in written)


def test_dates_are_labelled_over_days_and_over_decades(tmp_path):
    for days, labels in ((3, ["1 Mar 2021", "2 Mar", "3 Mar"]), (4000, ["Jan 2022", "Jan 2024"])):
        new = pd.Series(5, pd.date_range("2021-03-01", periods=days), name="new_cases")
        series = sm.read_cases(new, cumulative=False)
        assert set(labels) <= set(texts(sm.save_figure(series, tmp_path / "f.svg")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "f.jpg"}, "ends in .png, .svg or .pdf"),
        ({"width": 800}, "width must be from 1 to 50 inches"),
        ({"height": "9 cubits"}, "as in '85 mm'"),
        ({"dpi": float("nan")}, "dpi must be from"),
        ({"font_size": "big"}, "font_size must be from"),
        ({"width": 50, "height": 50, "dpi": 1000}, "Lower its dpi"),
        ({"width": 1}, "too narrow"),
        ({"figure": [1, 2]}, "no plot for a list"),
        ({"figure": hv.Bars([("a", 1)])}, "not a Bars"),
        ({"figure": "f.png", "path": SARS}, "the figure first"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_old_file(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f.png").write_text("old")
    with pytest.raises(sm.DataError, match=re.escape(message)):
        sm.save_figure(**{"figure": SARS, "path": "f.png"} | options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_figure_that_is_too_short_is_given_a_height_that_works(fit, tmp_path):
    with pytest.raises(sm.DataError, match="too short") as caught:
        sm.save_figure(fit, tmp_path / "f.png", height=2)
    least = float(re.search(r"at least ([\d.]+) inches", str(caught.value))[1])
    assert sm.save_figure(fit, tmp_path / "f.png", height=least, dpi=50).exists()
    with pytest.raises(FileNotFoundError, match="does not exist"):
        sm.save_figure(fit, tmp_path / "absent" / "f.png")


@pytest.mark.filterwarnings("error")
def test_a_colour_bars_long_label_does_not_collapse_a_short_figure(fit, tmp_path):
    result = sm.analysis.sensitivity(fit.model, SARS, "sigma2", [0.001, 0.01], seed=1)
    with pytest.raises(sm.DataError, match="too short"):
        sm.save_figure(result, tmp_path / "f.png", width="85 mm", height=1, font_size=9)


def test_a_forecast_says_if_its_last_bars_are_a_nowcast(tmp_path):
    series = sm.read_vintages(triangle([60] * 70, seed=1)).series()
    for model, label in ((sm.JointSIR(), "Reported, or nowcast"), (sm.BayesSMILES(), "Reported")):
        forecast = model.copy(draws=50).fit(series, seed=1).forecast(seed=1)
        assert label in texts(sm.save_figure(forecast, tmp_path / "f.svg"))
