"""Starts the page as a user does, and opens it in Chromium."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.helpers import COMMAND

# In milliseconds. The first fit may have to compile.
PATIENCE = int(os.environ.get("PAGE_PATIENCE", 300_000))
_QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic"


@contextmanager
def served(*arguments, **options):
    command = [*COMMAND, "app", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as server:
        try:
            yield re.search(r"http://\S+", server.stdout.readline())[0]
        finally:
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0


@contextmanager
def chromium():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert path, "Install Chromium, or set CHROMIUM to a browser of its family."
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET.split())


def new_page(browser, address, width=1280, height=720):
    page = browser.new_context(viewport={"width": width, "height": height}).new_page()
    page.set_default_timeout(PATIENCE)
    page.problems = []
    page.on("pageerror", lambda error: page.problems.append(str(error)))
    page.on("console", lambda x: x.type == "error" and page.problems.append(x.text))
    page.on("request", lambda x: x.url.startswith(address) or page.problems.append(x.url))
    page.goto(address)
    page.wait_for_selector("#result .empty, #result .working, #result .views", state="attached")
    return page


def settle(page):
    """Wait until the page shows the results of its settings."""
    expect(page.locator("body.stale, .working, [aria-busy=true]")).to_have_count(0)


def upload(page, name, content):
    content = content.encode() if isinstance(content, str) else content
    page.set_input_files("#file", {"name": name, "mimeType": "text/plain", "buffer": content})
    expect(page.locator("#summary h2")).to_have_text(name)


def step(page, name):
    page.click(f"nav [data-step={name}]")


def download(page, title):
    with page.expect_download() as saved:
        page.get_by_role("button", name=title, exact=True).click()
    return saved.value
