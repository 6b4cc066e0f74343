"""Pages as headless Chromium builds them. Without it these tests skip, except in CI, where they fail."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from importlib.util import find_spec

import pytest

_OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def need(found, what):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found


def _program():
    return need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium on the PATH")


def chromium(url, *arguments):
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = ["--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={profile}", *_OFFLINE, *as_root]
        return subprocess.run(
            [_program(), *options, *arguments, url], capture_output=True, text=True, check=True, timeout=120
        ).stdout


def rendered(url):
    return chromium(url, "--dump-dom")


@contextmanager
def driven_browser():
    """Playwright drives the system's Chromium, and downloads none of its own."""
    need(find_spec("playwright"), "the package playwright")
    from playwright.sync_api import sync_playwright

    program = _program()
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program, args=_OFFLINE) as browser:
        yield browser


@contextmanager
def viewer(*arguments):
    """A `streamproc view` process, with its `address`."""
    need(find_spec("bokeh"), "the extra `view`")
    command = [sys.executable, "-m", "streamproc", "view", *map(str, arguments), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.address = process.stdout.readline().split()[1]
            yield process
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


class Tab:
    """The viewer's page. In a `script`, `model(name)` is one of its Bokeh models, and `data(name)` a source's."""

    _HELPERS = """
        const model = name => window.Bokeh?.documents[0]?.get_model_by_name(name), data = name => model(name)?.data;
        const view = name => Bokeh.index.find_one(model(name));
    """

    def __init__(self, browser, address, width=1600):
        self.page = page = browser.new_page(viewport={"width": width, "height": 1100})
        page.set_default_timeout(180_000)  # A first use compiles kernels.
        self.errors, self.requests = [], []
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("websocket", lambda socket: self.requests.append(socket.url))
        page.goto(address)

    def value(self, script):
        return self.page.evaluate(f"() => {{ {self._HELPERS} return {script} }}")

    def wait(self, script):
        self.page.wait_for_function(f"() => {{ {self._HELPERS} return {script} }}", polling=20)

    def text(self, name, holding=""):
        self.wait(f"model({name!r})?.text && model({name!r}).text.includes({holding!r})")
        return self.value(f"model({name!r}).text")

    def zoom(self, start, end):
        """In nanoseconds."""
        self.value(f"model('time').setv({{start: {start / 1e6}, end: {end / 1e6}}})")

    def pixel(self, name, x, y):
        self.wait(f"view({name!r}).is_idle && view({name!r}).frame.bbox.width > 0")
        return self.value(f"""(plot => (box => [
            box.left + plot.frame.x_scale.compute({x}), box.top + plot.frame.y_scale.compute({y})
        ])(plot.canvas_view.el.getBoundingClientRect()))(view({name!r}))""")

    def drag(self, start, end):
        """Across the beam, from one time in nanoseconds to another."""
        first, last = (self.pixel("beam", time / 1e6, 0) for time in (start, end))
        self.page.mouse.move(*first)
        self.page.mouse.down()
        self.page.mouse.move(*last, steps=3)
        self.page.mouse.up()
