"""The explorer as a person uses it, in JupyterLab and on its own server."""

import io
import re
from xml.etree import ElementTree

import pandas as pd
import pytest
from bokeh.util.token import generate_jwt_token, generate_session_id

import smilesnb as sm
from smilesnb.analysis._confirmation import confirmed
from smilesnb.apps.shared._sentences import changes
from tests.browser.explorer_page import (
    NOTEBOOK,
    PLOTS,
    choose_disease,
    choose_sampler,
    drawn,
    expect_fit,
    figure,
    fitted,
    iteration,
    open_more,
    place,
    press,
    set_date,
)
from tests.browser.harness import button, guarded_page, slide, upload, wait_for_python, wait_until_idle
from tests.reporting import triangle

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.browser

HOSTILE = "<img src=x onerror=alert(1)>"
SARS = sm.load_example("sars-2003")
FLU = sm.load_example("flu-1918")


@pytest.fixture(scope="module", params=["served", pytest.param("lab", marks=pytest.mark.long)])
def _opened(request, browser):
    host = request.getfixturevalue(request.param)
    with guarded_page(browser, height=1300) as page:
        host.run(page, NOTEBOOK) if request.param == "lab" else page.goto(host.url)
        expect_fit(page, fitted())
        yield page


@pytest.fixture
def app(_opened):
    """The explorer in each host, on its first view and settings. One page serves all of a host's tests."""
    yield _opened
    _opened.get_by_label("Outbreak").select_option(SARS.name)
    press(_opened, "Result")
    choose_sampler(_opened, "segments")
    for switch in _opened.locator(".bk-Checkbox", has_text="auto").locator("input:visible").all():
        switch.check()
    expect_fit(_opened, fitted())


@pytest.mark.smoke
def test_an_outbreak_and_a_slider_give_the_numbers_of_the_api(app):
    app.get_by_label("Outbreak").select_option(FLU.name)
    expect_fit(app, fitted("flu-1918"))
    gamma = slide(app, "γ", 0.5)
    assert gamma != FLU.gamma
    expect_fit(app, fitted("flu-1918", gamma=gamma))


def test_five_quick_moves_end_on_the_last(app):
    values = [slide(app, "σ²", share) for share in (0.1, 0.9, 0.3, 0.7, 0.2)]
    assert len(set(values)) == 5
    last = fitted(sigma2=values[-1])
    expect_fit(app, last)
    expect(app.get_by_text("JointSIR, which seldom")).to_be_visible()  # the last work that a fit leads to
    wait_until_idle(app)
    assert app.get_by_text(changes(last)[-1], exact=True).is_visible()


def test_chains_advance_pause_and_step(app):
    choose_sampler(app, "paper")
    press(app, "Live chains")
    expect(app.get_by_text("Iteration 1 of")).to_be_visible()
    press(app, "Run")
    expect(app.get_by_text(re.compile(r"^Iteration (\d{2,}|\d+,\d+) of"))).to_be_visible()
    press(app, "Pause")
    expect(app.get_by_role("button", name="Resume")).to_be_visible()
    paused = iteration(app)
    wait_for_python(app, round_trips=5)  # in which running chains would draw more frames
    assert iteration(app) == paused
    press(app, "Step")
    step = next(sm.BayesSMILES(sampler="paper").sample(SARS, seed=1, every=paused + 1))
    move = step._proposals[0]
    asked = f"Chain 1: Proposes to {move.words}. Acceptance probability {move.probability:.2g}."
    expect(app.get_by_text(asked)).to_be_visible()
    expect(app.get_by_text(re.compile(": (accepted|rejected)"))).to_have_count(0)
    app.wait_for_function(f"Boolean({figure(f'Chain 1 proposes to {move.words}')})")
    press(app, "Verdict")
    expect(app.get_by_text(f"Iteration {paused + 1:,} of")).to_be_visible()
    app.wait_for_function(f"{drawn('Line', 'live')}.includes({step.curves[4].iloc[-1]})")
    expect(app.get_by_text(f"Chain 1: {step.moves[0]}")).to_be_visible()


def test_an_error_is_a_message_and_the_app_goes_on(app):
    app.get_by_label("Outbreak").select_option("Upload a file…")
    upload(app, "short.csv", "date,new_cases\n2020-03-01,4\n2020-03-02,6\n2020-03-03,5\n")
    choose_disease(app, "sars")
    expect(app.locator(".message.error:visible")).to_contain_text("too short")
    app.get_by_label("Outbreak").select_option(FLU.name)
    expect_fit(app, fitted("flu-1918"))
    expect(app.locator(".message.error:visible")).to_have_count(0)


def test_counts_are_shown_as_they_were_known(app):
    app.get_by_label("Outbreak").select_option("Upload a file…")
    upload(app, "reports.csv", triangle([60] * 70, seed=1, longest=10).to_csv(index=False))
    choose_disease(app, "covid-19")
    set_date(app, "As known on", "2024-03-01")
    app.get_by_role("figure", name="known on 2024-03-01").scroll_into_view_if_needed()
    app.wait_for_function(f"{PLOTS}.some((view) => view.model.title.text.endsWith('known on 2024-03-01'))")
    expect(app.get_by_text(re.compile("not yet final")).first).to_be_visible()


def test_an_oversized_upload_is_refused_without_breaking_the_connection(app, tmp_path):
    app.get_by_label("Outbreak").select_option("Upload a file…")
    (tmp_path / "large.csv").write_bytes(b"0" * 25_000_000)
    app.get_by_label("Upload a file of case counts").set_input_files(tmp_path / "large.csv")
    expect(app.get_by_text("large.csv has 25.0 MB")).to_be_visible()


def test_hovering_gives_a_days_cases_and_a_click_its_change_point(app):
    date = fitted().change_points["date"].iloc[2]
    app.mouse.move(*place(app, "Onsets", date), steps=3)
    cases = SARS.new[date]
    expect(app.locator(".bk-tooltip-content", has_text=f"{date:%Y-%m-%d}")).to_contain_text(f"{cases:,.0f}")
    app.mouse.click(*place(app, "Onsets", date))
    app.wait_for_function(f"{PLOTS}.some((view) => view.model.title.text.endsWith('near {date:%Y-%m-%d}'))")


@pytest.mark.long
def test_a_hostile_name_stays_text_in_the_app_and_its_downloads(app, browser, tmp_path):
    new = sm.simulate(1, seed=1).series.new.astype(int)
    text = pd.DataFrame({HOSTILE: new, "=1+1": new + 1}).to_csv()
    fit = sm.BayesSMILES().fit(sm.read_cases(io.StringIO(text), region=HOSTILE).with_disease("mpox"), seed=1)
    app.get_by_label("Outbreak").select_option("Upload a file…")
    upload(app, "regions.csv", text)
    app.get_by_label("Region", exact=True).select_option(HOSTILE)
    choose_disease(app, "mpox")
    expect_fit(app, fit)
    for kind in ("SVG", "PDF", "SVG"):
        with app.expect_download() as download:
            app.get_by_role("button", name=kind).first.click()
        download.value.save_as(tmp_path / download.value.suggested_filename)
    assert next(tmp_path.glob("img-src-*.pdf")).read_bytes().startswith(b"%PDF")
    assert HOSTILE in " ".join(ElementTree.parse(next(tmp_path.glob("img-src-*.svg"))).getroot().itertext())
    press(app, "Show code")
    expect(app.locator(".text pre")).to_contain_text(f"region={HOSTILE!r}")
    press(app, "Tables and downloads")
    for label in ("Report (HTML)", "Fit (netCDF)"):
        with app.expect_download() as download:
            app.get_by_text(label).click()
        download.value.save_as(tmp_path / download.value.suggested_filename)
    assert sm.load_fit(next(tmp_path.glob("img-src-*.nc"))).change_points.equals(fit.change_points)
    with guarded_page(browser) as report:
        report.goto(next(tmp_path.glob("*.html")).as_uri())
        expect_fit(report, fit)
        expect(report.get_by_text("R assumes γ = 0.12 a day.")).to_be_visible()
        expect(report.get_by_text("✓ Confirmed").first).to_be_visible()


@pytest.mark.long
def test_the_address_holds_the_settings_and_visitors_are_apart(served, page, browser):
    page.goto(f"{served.url}/?data=flu-1918")
    expect_fit(page, fitted("flu-1918"))
    omega = slide(page, "ω", 0.2)
    page.wait_for_url(re.compile(f"omega={omega}"))
    with guarded_page(browser) as other:
        other.goto(page.url)
        expect_fit(other, fitted("flu-1918", omega=omega))
        other.get_by_label("Outbreak").select_option(SARS.name)
        expect_fit(other, fitted(omega=omega))
    expect_fit(page, fitted("flu-1918", omega=omega))


@pytest.mark.long
def test_a_page_too_slow_for_its_session_still_works_offline(served, page):
    unknown = generate_jwt_token(generate_session_id())
    page.add_init_script(
        f"WebSocket = class extends WebSocket {{ constructor(url) {{ super(url, ['bokeh', '{unknown}']) }} }}"
    )
    page.goto(served.url)
    expect_fit(page, fitted())


@pytest.mark.long
def test_a_plot_needs_no_set_up_call(lab, page):
    lab.run_cell(page, "import smilesnb as sm\nsm.plot(sm.BayesSMILES().fit(sm.load_example(), seed=1))")
    page.wait_for_function(
        f"window.Bokeh && {PLOTS}.filter((view) => view.frame.bbox.width > 400).length == 4"
    )


def test_a_zoom_outlasts_a_refit_but_not_a_change_of_dates(app):
    axis = f"{figure('Onsets')}.model.x_range"
    ends = f"[{axis}.start, {axis}.end]"
    start, end = app.evaluate(ends)
    day = 86_400_000
    zoom = [start + 30 * day, end - 30 * day]
    app.evaluate(f"([start, end]) => {axis}.setv({{start, end}})", zoom)
    expect_fit(app, fitted(gamma=slide(app, "γ", 0.5)))
    assert app.evaluate(ends) == zoom
    assert app.evaluate(f"{figure('Reproduction')}.model.x_range.start") == zoom[0]
    try:
        set_date(app, "To", "30 May 2003")
        app.wait_for_function(f"{axis}.end == {end - 2 * day}")
        app.wait_for_function(f"{axis}.start == {start}")
    finally:
        set_date(app, "To", "2003-06-01")


@pytest.mark.long
def test_renewal_follows_its_controls(served, page):
    page.goto(served.url)
    expect_fit(page, fitted())
    page.get_by_label("Method").select_option("Renewal")
    expect_fit(page, sm.Renewal().fit(SARS, seed=1))
    page.get_by_text("The generation interval is 8.4 ± 3.8 days.", exact=True).wait_for()
    press(page, "More settings ▸")
    page.locator(".bk-Checkbox", has_text="Abrupt steps").get_by_role("checkbox").uncheck()
    expect_fit(page, sm.Renewal(steps=False).fit(SARS, seed=1))


def test_jointsir_takes_a_generation_interval(app):
    app.get_by_label("Method").select_option("JointSIR")
    try:
        expect_fit(app, sm.JointSIR().fit(SARS, seed=1))
        open_more(app, "More settings")
        mean = slide(app, "Mean generation interval", 0.3)
        expect_fit(app, sm.JointSIR(generation_mean=mean, generation_sd=7.8).fit(SARS, seed=1))
        expect(app.get_by_text(f"R assumes a generation interval of {mean:g} ± 7.8 days.")).to_be_visible()
    finally:
        app.get_by_label("Method").select_option("BayesSMILES")


def test_the_changes_that_jointsir_finds_too_are_marked(app):
    fit = fitted()
    flags = confirmed(fit, sm.JointSIR().fit(SARS, seed=1))
    assert True in flags and False in flags
    for sentence, is_confirmed in zip(changes(fit), flags, strict=True):
        expect(app.locator("li", has_text=sentence)).to_contain_text(
            "✓ Confirmed by JointSIR" if is_confirmed else "Not confirmed"
        )


def test_a_class_guesses_and_then_compares(app):
    point = fitted().change_points.iloc[2]
    press(app, "Guess first")
    expect(app.get_by_text("When did transmission change? Click")).to_be_visible()
    expect(app.get_by_text(changes(fitted())[0])).to_be_hidden()
    expect(app.get_by_role("figure", name="Reproduction")).to_have_count(0)
    expect(button(app, "Tables and downloads")).to_be_hidden()
    regretted = pd.Timestamp("2003-05-20")
    for count, date in ((1, regretted), (2, point["date"] + pd.Timedelta(days=1)), (1, regretted)):
        app.mouse.click(*place(app, "New onsets", date))
        clicked = app.evaluate("performance.now()")
        app.wait_for_function(
            f"{figure('New onsets')}.model.renderers.at(-1).data_source.get_length() == {count}"
        )
        app.wait_for_function(f"performance.now() > {clicked} + 400")  # or the next makes a double click
    press(app, "Reveal")
    expect(app.get_by_text("You guessed")).to_have_text(
        re.compile(": 1 day after the change of .* inside its")
    )

    app.get_by_label("Outbreak").select_option(FLU.name)  # A new outbreak starts a new round.
    expect(app.get_by_role("heading", name=f"{FLU.name}, from")).to_be_visible()
    for _ in range(2):  # The second round starts afresh, so the same date can be typed again.
        set_date(app, "Or type a date", "1918-10-01")
        press(app, "Reveal")
        expect(app.get_by_text("You guessed")).to_have_text(re.compile("^You guessed 1 Oct 1918"))
        press(app, "Guess first")
    press(app, "Stop guessing")
    expect_fit(app, fitted("flu-1918"))
    expect(app.get_by_text("You guessed")).to_have_count(0)


def test_an_upload_asks_about_its_dates_and_its_disease(app):
    app.get_by_label("Outbreak").select_option("Upload a file…")
    upload(app, "vague.csv", "date,new_cases\n01/02/2020,4\n02/02/2020,9\n01/03/2020,6\n02/03/2020,2\n")
    press(app, "Day first")
    expect(app.get_by_label("To", exact=True)).to_have_value("2020-03-02")
    expect(app.get_by_role("note").filter(has_text="Which disease is this?")).to_be_visible()
    expect(app.locator(".message.error:visible")).to_have_count(0)
    set_date(app, "From", "03/04/2020")
    expect(app.get_by_text("must be a date such as")).to_be_visible()


def test_the_slider_of_days_follows_the_outbreak(app):
    app.get_by_label("Outbreak").select_option(FLU.name)
    expect_fit(app, fitted("flu-1918"))
    app.get_by_role("slider", name="Days to fit, from").press("PageUp")
    expect(app.get_by_role("heading", name=re.compile("^Influenza.* from (?!1 Sep)"))).to_be_visible()
    expect(app.get_by_label("From", exact=True)).to_have_value(re.compile("^1918-09-(?!01)"))
