import os
import shutil

import pytest

from tests.support.web import serving

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture
def service():
    with serving() as running:
        yield running


def _program(names, package):
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    advice = f"there is no {names[0]} on PATH; on Debian: apt-get install {package}"
    return (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(advice)


@pytest.fixture
def promtool():
    return _program(["promtool"], "prometheus")


# Not for the whole run: Playwright keeps an event loop going on the main thread.
@pytest.fixture(scope="module")
def browser():
    path = _program(["chromium", "chromium-browser", "google-chrome"], "chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens an address. The test fails if the page throws, breaks its own policy or asks anyone else for anything."""
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    pages, faults = [], []

    def open_page(url, width=1280, **options):
        page = browser.new_page(viewport={"width": width, "height": 800}, **options)
        home = url.partition("#")[0]
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(home) or faults.append(request.url))
        pages.append(page)
        page.goto(url)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []
