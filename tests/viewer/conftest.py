import pytest

from tests.browser import driven_browser


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright runs, no other test in the process can start an event loop."""
    with driven_browser() as browser:
        yield browser
