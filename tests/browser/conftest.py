"""Fixtures for browser tests: ``page``, ``served`` and ``lab``. Their parts are in harness.py."""

import importlib.util

import pytest

from tests.browser import harness


# Not for the whole session: Playwright keeps an event loop running, which other tests must not see.
@pytest.fixture(scope="module")
def browser(missing):
    if not harness.find_chromium() or not importlib.util.find_spec("playwright"):
        missing("needs Playwright, and Chromium on the PATH")
    with harness.chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """A fresh visitor, whose test fails on a console error or on a request that would leave loopback."""
    with harness.guarded_page(browser) as page:
        yield page


@pytest.fixture(scope="module")
def served(browser):
    """What `smilesnb app` serves, at ``served.url``. It must log no exception."""
    with harness.served_app() as server:
        yield server
        assert "Traceback" not in server.log.read_text(), server.log.read_text()


@pytest.fixture(scope="module")
def lab(browser):
    """JupyterLab: ``lab.run(page, notebook)`` opens a copy of a notebook and runs it."""
    with harness.jupyterlab() as lab:
        yield lab
