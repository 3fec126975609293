"""Each app is driven through a seeded random sequence of changes, uploads, reloads and Back.

After every step, the shown code must reproduce the screen, from the files as they then are. An address that
is reached again, by a reload or by Back, must bring back the same controls and results.
"""

import random
import re
from collections.abc import Callable
from typing import NamedTuple

import pytest

from smilesnb.apps.shared._sentences import changes, headline
from tests.browser.explorer_page import choose_disease, press, set_date
from tests.browser.harness import slide, wait_until_idle
from tests.browser.second_use import choose_file, go_back, run_shown_code, towns

pytestmark = [pytest.mark.browser, pytest.mark.long]

SEEDS = [1]
RESULT = "li:visible, .verdict:visible"  # which every app shows once it has started
FILES = [towns(cut, names="ABC") for cut in ("A", "B", "")]


class User:
    """The things that a person might do. Each method makes one random choice."""

    def __init__(self, page, folder, seed):
        self.page = page
        self.folder = folder
        self.random = random.Random(seed)

    def pick(self, label, among=None):
        """Choose another option of a menu."""
        menu = self.page.get_by_label(label, exact=True)
        current = menu.locator("option:checked").inner_text()
        options = among or menu.locator("option").all_inner_texts()
        menu.select_option(label=self.random.choice([option for option in options if option != current]))

    def type_number(self, label, *numbers):
        self.page.get_by_label(label).first.fill(str(self.random.choice(numbers)))
        self.page.keyboard.press("Enter")

    def upload(self):
        path = self.folder / "cases.csv"
        others = [text for text in FILES if not path.exists() or text != path.read_text()]
        choose_file(self.page, path, self.random.choice(others))

    def region(self):
        self.pick("Region", ["Town A", "Town B", "Town C"])

    def open_region(self):
        self.pick("Region to open on the map", ["Town A", "Town B", "Town C"])

    def disease(self):
        self.pick("Which disease is this?", ["covid-19", "influenza", "sars"])

    def dates(self):
        label, month = self.random.choice([("From", "2021-01"), ("To", "2021-04")])
        set_date(self.page, label, f"{month}-{self.random.randint(15, 28)}")

    def population(self):
        self.type_number("Population", 400_000, 900_000, 3_000_000)

    def method(self):
        self.pick("Method", ["BayesSMILES", "JointSIR", "Renewal"])

    def omega(self):
        slide(self.page, "ω", self.random.uniform(0.2, 0.7))

    def seed(self):
        self.type_number("Seed", 2, 3, 4)

    def events(self):
        rows = [f"Town {name},2021-03-{self.random.randint(5, 20):02},Order {name}" for name in "ABC"]
        choose_file(self.page, self.folder / "events.csv", "\n".join(["region,date,name", *rows]), "events")

    def controls(self):
        self.page.get_by_role("button", name="ompar").click()

    def scenario(self):
        self.pick("Scenario")

    def add_change(self):
        press(self.page, "Add a change")

    def true_r(self):
        self.page.locator(".noUi-handle").first.press(self.random.choice(["ArrowLeft", "ArrowRight"]))

    def simulate_again(self):
        press(self.page, "Simulate again")


class App(NamedTuple):
    path: str
    code_tab: str | None
    sentences: Callable  # of the names that the code defines, which must all be on the screen
    actions: list


APPS = {
    "explorer": App(
        "/",
        "Show code",
        lambda names: [headline(names["fit"]), *changes(names["fit"])],
        [User.upload, User.region, User.disease, User.dates, User.population, User.method, User.omega],
    ),
    "interventions": App(
        "/interventions",
        "Downloads and code",
        lambda names: [names["effect"].verdict],
        [User.upload, User.region, User.dates, User.events, User.controls],
    ),
    "comparison": App(
        "/comparison",
        "Show code",
        lambda names: [names["comparison"].summary, f"{names['comparison'].agreement['ari'].iloc[0]:z.2f}"],
        [User.upload, User.region],
    ),
    "atlas": App(
        "/atlas",
        "Tables and code",
        lambda names: [names["atlas"].summary],
        [User.upload, User.open_region, User.disease, User.dates, User.seed],
    ),
    "lab": App(
        "/lab",
        None,
        lambda names: changes(names["fit"]),
        [User.scenario, User.add_change, User.true_r, User.simulate_again, User.method],
    ),
}


def results(page):
    return "\n".join(page.locator(":is(h2, li > span, td, .verdict, .tiles):visible").all_inner_texts())


def controls(page):
    """The values of the controls that describe the result, which the boxes for a new event do not."""
    boxes = page.locator("select:visible, input[type=text]:visible:not([placeholder='Schools close'])")
    typed = boxes.evaluate_all(
        "(boxes) => boxes.filter((box) => !/Took effect|Last day/.test(box.closest('label')?.innerText))"
        ".map((box) => box.value)"
    )
    return typed + page.locator(".bk-slider-title:visible", has_text=re.compile("ω|Rₜ")).all_inner_texts()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", APPS)
def test_the_code_and_the_address_always_reproduce_the_screen(name, seed, served, page, tmp_path):
    app = APPS[name]
    user = User(page, tmp_path, seed)
    cases = tmp_path / "cases.csv"
    has_data = User.upload in app.actions
    page.goto(served.url + app.path + ("?data=upload" if has_data else ""))
    if has_data:
        user.upload()
        choose_disease(page, "covid-19")
    if User.events in app.actions:
        wait_until_idle(page)
        user.events()
    page.locator(RESULT).first.wait_for()

    steps = user.random.sample(app.actions, len(app.actions))
    for extra in ("back", "reload", "back"):
        steps.insert(user.random.randint(min(2, len(steps)), len(steps)), extra)
    seen = {}  # the screen and the file of cases, by address
    depth = 0  # the steps that Back can undo
    for step in [None, *steps]:
        address = page.url
        if step == "reload":
            page.reload()
            page.locator(RESULT).first.wait_for()
        elif step == "back" and depth:
            go_back(page)
            depth -= 1
            assert page.url != address
        elif callable(step):
            step(user)
        wait_until_idle(page)
        if callable(step) and page.url != address:
            depth += 1

        screen = results(page), controls(page)
        is_new = page.url not in seen
        earlier_screen, text = seen.setdefault(page.url, (screen, has_data and cases.read_text()))
        assert screen == earlier_screen, step
        if has_data:
            cases.write_text(text)
        if is_new:
            for sentence in app.sentences(run_shown_code(page, app.code_tab, tmp_path)):
                assert sentence in screen[0], step
            assert (results(page), controls(page)) == screen, step
