"""Real Chromium, driven by Playwright."""

import shutil
from urllib.parse import urlsplit

import pytest

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


# While Playwright runs, this thread has an event loop, and other modules' tests could not start theirs.
@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH, so the console is not tested in a browser")
    api = pytest.importorskip("playwright.sync_api")
    api.expect.set_options(timeout=30_000)
    with api.sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield running
        running.close()


@pytest.fixture
def visit(browser):
    """`visit(url)` gives a page. The test fails if it throws, breaks the policy, or loads from elsewhere."""
    faults, pages = [], []

    def open_page(url, width=1280, **options):
        def check_request(request):
            if urlsplit(request.url).netloc != urlsplit(url).netloc:
                faults.append(f"it loaded {request.url}")

        def check_message(message):
            if message.type == "error" and not message.text.startswith("Failed to load resource"):
                faults.append(message.text)

        pages.append(page := browser.new_page(viewport={"width": width, "height": 800}, **options))
        page.on("request", check_request)
        page.on("console", check_message)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append("it opened a dialog"), dialog.dismiss()))
        page.goto(url)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []
