"""Each app besides the explorer opens and answers. The explorer's smoke test is among its other tests."""

import pytest

from tests.browser.harness import wait_for_python

pytestmark = [pytest.mark.browser, pytest.mark.smoke]


@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("/atlas", "The atlas needs the US states' counts"),
        ("/lab", "Simulate again"),
        ("/interventions", "Add event"),
        ("/comparison", "CSAS: "),
    ],
)
def test_the_app_opens(served, page, path, text):
    page.goto(served.url + path)
    page.get_by_text(text).first.wait_for()
    wait_for_python(page)
