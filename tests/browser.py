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


_ARGS = [*_OFFLINE, "--disable-gpu"]  # With no GPU, Chromium would emulate one, which is slower than drawing without.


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
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program, args=_ARGS) as browser:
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
        const painted = name => model(name) && view(name)?.canvas_view.primary.canvas.painted || [];
    """

    # Keeps, on each canvas, the text that has been painted since it was last cleared.
    _WATCH_CANVASES = """
        const {fillText, clearRect} = CanvasRenderingContext2D.prototype;
        Object.assign(CanvasRenderingContext2D.prototype, {
            clearRect(...box) { this.canvas.painted = []; clearRect.apply(this, box) },
            fillText(text, x, y) {
                const at = this.getTransform().transformPoint({x, y});
                (this.canvas.painted ??= []).push({text, x: at.x, y: at.y});
                fillText.call(this, text, x, y);
            },
        });
    """

    def __init__(self, browser, address, width=1600, height=1100, has_touch=False):
        self.page = page = browser.new_page(viewport={"width": width, "height": height}, has_touch=has_touch)
        page.add_init_script(f"{{ {self._WATCH_CANVASES} }}")
        page.set_default_timeout(180_000)  # A first use compiles kernels.
        self.errors, self.requests = [], []
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("websocket", lambda socket: self.requests.append(socket.url))
        self._own = ("data:", "blob:", origin := address.partition("?")[0], origin.replace("http", "ws"))
        page.goto(address)

    def close(self):
        """The page must have had no error, and asked for nothing from elsewhere."""
        assert (self.errors, [url for url in self.requests if not url.startswith(self._own)]) == ([], [])
        self.page.close()

    def value(self, script):
        return self.page.evaluate(f"() => {{ {self._HELPERS} return {script} }}")

    def wait(self, script):
        self.page.wait_for_function(f"() => {{ {self._HELPERS} return {script} }}", polling=20)

    def text(self, name, holding=""):
        """What the text box of this name shows, once that holds these words."""
        drawn = f"(model({name!r}) && view({name!r})?.markup_el?.innerText)"
        self.wait(f"{drawn} && {drawn}.includes({holding!r})")
        return self.value(drawn)

    def labels(self, name, holding=""):
        """The text that is painted on a plot, with its pixels, once some of it matches this pattern."""
        self.wait(f"painted({name!r}).some(each => new RegExp({holding!r}).test(each.text))")
        return {each["text"]: (each["x"], each["y"]) for each in self.value(f"painted({name!r})")}

    def box(self, name):
        return self.value(f"view({name!r}).el.getBoundingClientRect().toJSON()")

    def told(self, part, holding=""):
        """What the list says in its `count`, `account` or `problem`, once that holds these words."""
        said = self.page.locator(f"review-list #{part}")
        said.filter(has_text=holding).wait_for()
        return said.inner_text()

    def row(self, holding):
        return self.page.locator("review-list #listed tr").filter(has_text=holding).first

    def listed(self, only="tr"):
        """The cells of the list's rows that are in view, by their columns' titles. `only` is a CSS selector."""
        script = """(box, only) => {
            const {top, bottom} = box.getBoundingClientRect(), titles = [...box.querySelectorAll("th")];
            return [...box.querySelectorAll(`#listed ${only}`)]
                .filter(row => (at => at.y > top + at.height - 1 && at.bottom <= bottom)(row.getBoundingClientRect()))
                .map(row => Object.fromEntries(titles.map((title, n) => [title.innerText, row.cells[n].innerText])));
        }"""
        return self.page.locator("review-list #rows").evaluate(script, only)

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
        self.drag_on("beam", (start / 1e6, 0), (end / 1e6, 0))

    def drag_on(self, name, start, end):
        """From one point of a plot to another, in its own units."""
        first, last = (self.pixel(name, *point) for point in (start, end))
        self.page.mouse.move(*first)
        self.page.mouse.down()
        self.page.mouse.move(*last, steps=3)
        self.page.mouse.up()

    def type_in(self, box, text):
        """Type in one of the editing controls, once they are of the chosen row, and press Enter."""
        self.page.locator(f":is(#one, #shown):not([inert]) #{box}").fill(text)
        self.page.keyboard.press("Enter")

    def saved(self, holding=""):
        """What the page says of an edit that has been saved."""
        return self.page.locator("edit-bar #told.saved", has_text=holding).inner_text()

    def origin(self, holding):
        return self.page.locator("event-sheet #shown:not([inert]) #place", has_text=holding).inner_text()

    def members(self):
        """The cells of the event's picks, by their columns' titles."""
        titles, *rows = (each.split("\t") for each in self.page.locator("event-sheet tr").all_inner_texts())
        return [dict(zip(titles, cells, strict=True)) for cells in rows]
