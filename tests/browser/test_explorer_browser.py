"""The explorer as a person uses it, in JupyterLab and on its own server."""

import io
import re

import pandas as pd
import pytest
from bokeh.util.token import generate_jwt_token, generate_session_id

import smilesnb as sm
from smilesnb.apps.shared._fitting import changes
from tests.browser.explorer_page import NOTEBOOK, PLOTS, expect_fit, fitted, iteration, press
from tests.browser.harness import guarded_page, slide, upload
from tests.reporting import triangle

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.browser

HOSTILE = "<img src=x onerror=alert(1)>"
SARS, FLU = sm.load_example("sars-2003"), sm.load_example("flu-1918")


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
    press(_opened, "Result")
    _opened.get_by_label("Outbreak").select_option(SARS.name)
    _opened.get_by_label("Sampler").select_option("segments")
    for switch in _opened.locator(".bk-Checkbox", has_text="auto").locator("input:visible").all():
        switch.check()
    expect_fit(_opened, fitted())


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
    app.wait_for_timeout(2000)
    assert app.get_by_text(changes(last)[-1], exact=True).is_visible()


def test_chains_advance_pause_and_step(app):
    app.get_by_label("Sampler").select_option("paper")
    press(app, "Live chains")
    expect(app.get_by_text("Iteration 1 of")).to_be_visible()
    press(app, "Run")
    expect(app.get_by_text(re.compile(r"^Iteration (\d{2,}|\d+,\d+) of"))).to_be_visible()
    press(app, "Pause")
    expect(app.get_by_role("button", name="Resume")).to_be_visible()
    paused = iteration(app)
    app.wait_for_timeout(1000)
    assert iteration(app) == paused
    press(app, "Step")
    step = next(sm.BayesSMILES(sampler="paper").sample(SARS, seed=1, every=paused + 1))
    expect(app.get_by_text(f"Iteration {paused + 1:,} of")).to_be_visible()
    expect(app.get_by_text(f"Chain 1: {step.moves[0]}")).to_be_visible()


def test_an_error_is_a_message_and_the_app_goes_on(app):
    app.get_by_label("Outbreak").select_option("Upload a file…")
    upload(app, "short.csv", "date,new_cases\n2020-03-01,4\n2020-03-02,6\n2020-03-03,5\n")
    expect(app.locator(".message.error")).to_contain_text("too short")
    app.get_by_label("Outbreak").select_option(FLU.name)
    expect_fit(app, fitted("flu-1918"))
    expect(app.locator(".message.error")).to_have_count(0)


def test_counts_are_shown_as_they_were_known(app):
    app.get_by_label("Outbreak").select_option("Upload a file…")
    upload(app, "reports.csv", triangle([60] * 70, seed=1, longest=10).to_csv(index=False))
    expect(app.get_by_text("As known on")).to_be_visible()
    set_date(app, "As known on", "2024-03-01")
    app.wait_for_function(f"{PLOTS}.some((view) => view.model.title.text.endsWith('known on 2024-03-01'))")
    expect(app.get_by_text(re.compile("not yet final")).first).to_be_visible()


def test_an_oversized_upload_is_refused_without_breaking_the_connection(app, tmp_path):
    app.get_by_label("Outbreak").select_option("Upload a file…")
    (tmp_path / "large.csv").write_bytes(b"0" * 25_000_000)
    app.get_by_label("Upload a file of case counts").set_input_files(tmp_path / "large.csv")
    expect(app.get_by_text("large.csv has 25.0 MB")).to_be_visible()


def test_hovering_gives_a_days_cases_and_a_click_its_change_point(app):
    date = fitted().change_points["date"].iloc[2]
    place = f"""{PLOTS}.filter((view) => view.model.title.text.startsWith("SARS")).map((view) => {{
        view.el.scrollIntoView({{block: "center", behavior: "instant"}})
        const box = view.el.getBoundingClientRect()
        return [box.x + view.frame.x_scale.compute({date.timestamp() * 1000}), box.y + box.height / 2]
    }})[0]"""
    app.mouse.move(*app.evaluate(place), steps=3)
    cases = SARS.new[date]
    expect(app.locator(".bk-tooltip-content", has_text=f"{date:%Y-%m-%d}")).to_contain_text(f"{cases:,.0f}")
    app.mouse.click(*app.evaluate(place))
    app.wait_for_function(f"{PLOTS}.some((view) => view.model.title.text.endsWith('near {date:%Y-%m-%d}'))")


@pytest.mark.long
def test_a_hostile_name_stays_text_in_the_app_and_its_downloads(app, browser, tmp_path):
    new = sm.simulate(1, seed=1).series.new.astype(int)
    text = pd.DataFrame({HOSTILE: new, "=1+1": new + 1}).to_csv()
    fit = sm.BayesSMILES().fit(sm.read_cases(io.StringIO(text), region=HOSTILE), seed=1)
    app.get_by_label("Outbreak").select_option("Upload a file…")
    upload(app, "regions.csv", text)
    app.get_by_label("Region", exact=True).select_option(HOSTILE)
    expect_fit(app, fit)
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
    axis = f'{PLOTS}.find((view) => view.model.title.text.startsWith("SARS")).model.x_range'
    ends = f"[{axis}.start, {axis}.end]"
    start, end = app.evaluate(ends)
    day = 86_400_000
    zoom = [start + 30 * day, end - 30 * day]
    app.evaluate(f"([start, end]) => {axis}.setv({{start, end}})", zoom)
    expect_fit(app, fitted(gamma=slide(app, "γ", 0.5)))
    assert app.evaluate(ends) == zoom
    try:
        set_date(app, "To", "2003-05-30")
        app.wait_for_function(f"{axis}.end == {end - 2 * day}")
        app.wait_for_function(f"{axis}.start == {start}")
    finally:
        set_date(app, "To", "2003-06-01")


def set_date(page, label, date):
    box = page.locator(".bk-input-group", has=page.get_by_text(label, exact=True)).locator(".flatpickr-input")
    box.evaluate("(box, date) => box._flatpickr.setDate(date, true)", date)


@pytest.mark.long
def test_renewal_follows_its_controls(served, page):
    page.goto(served.url)
    expect_fit(page, fitted())
    page.get_by_label("Method").select_option("Renewal")
    expect_fit(page, sm.Renewal().fit(SARS, seed=1))
    page.get_by_text("The generation interval is 8.4 ± 3.8 days.", exact=True).wait_for()
    page.get_by_label("Disease").select_option(label="mpox")
    page.locator(".bk-Checkbox", has_text="Abrupt steps").get_by_role("checkbox").uncheck()
    expect_fit(page, sm.Renewal(disease="mpox", steps=False).fit(SARS, seed=1))
