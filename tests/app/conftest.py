import pytest

from tests.app.browser import chromium, new_page, served


@pytest.fixture(scope="package")
def address():
    with served() as found:
        yield found


@pytest.fixture(scope="package")
def browser():
    with chromium() as found:
        yield found


@pytest.fixture
def page(browser, address):
    opened = new_page(browser, address)
    yield opened
    # No script failed, and nothing was asked of another address.
    assert opened.problems == []
    opened.context.close()
