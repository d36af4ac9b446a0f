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


@pytest.fixture(scope="module")
def tab(browser):
    """Shared, since starting one costs more than most tests do."""
    page = browser.new_page()
    page.add_init_script("(onhashchange = () => (self.announcedHash = location.hash))()")
    return page


@pytest.fixture
def visit(tab):
    """Opens an address. The test fails if the page throws, breaks its own policy or asks anyone else for anything."""
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    homes, faults = [], []
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "console": lambda line: "Failed to load resource" in line.text or faults.append(line.text),
        "request": lambda asked: asked.url.removeprefix("blob:").startswith(tuple(homes)) or faults.append(asked.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_page(url, width=1280):
        tab.set_viewport_size({"width": width, "height": 800})
        homes.append(url.partition("#")[0])
        # An address that differs only after its "#" would not load the page again.
        if tab.url.startswith(homes[-1]):
            tab.goto("about:blank")
        tab.goto(url)
        return tab

    yield open_page
    # A live page would go on asking, in the next test.
    if tab.url.startswith("http"):
        tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert faults == []
