"""The viewer on thirty days, in headless Chromium: its first picture, a zoom, an f-k map, the next row, an edit.

One day of 20 sensors at 20 Hz is replayed. Its recordings and outputs are then copied to 29 more dates.
"""

import json
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import obspy

from bench.harness import STREAMPROC, TFO_ARRAY, peak_megabytes, print_table, recordings
from streamproc.catalog.record import read_record
from streamproc.times import DAY, SECOND, format_day, format_time, parse_time
from tests.browser import Tab, driven_browser, viewer
from tests.shots import SHOTS, run_network
from tests.support import TFO, write_config

START, DAYS, RATE, ARRIVALS_A_DAY = parse_time("2000-01-01"), 30, 20, 200
RECORD_BYTES = 4096
ROWS, LOOK_SECONDS = 12, 1.5  # How many are stepped through, and how long the analyst looks at each.
ZOOMS = {"10 days": 864_000, "1 day": 86_400, "5 hours": 18_000, "2 hours": 7200, "1 minute": 60, "2 s": 2}


def record_a_day(path: Path) -> None:
    random = np.random.default_rng(0)
    samples = 20 * random.standard_normal((len(TFO_ARRAY), 86_400 * RATE), np.float32)
    for second in np.linspace(300, 86_100, ARRIVALS_A_DAY):
        burst = 80 * random.standard_normal(100) * np.hanning(100)
        delays = TFO_ARRAY.positions[:, :2] @ random.uniform(-0.06, 0.06, 2)
        for row, first in enumerate(np.rint((second + delays) * RATE).astype(int)):
            samples[row, first : first + 100] += burst
    stream = obspy.Stream()
    for channel, row in zip(TFO_ARRAY.ids, samples, strict=True):
        stream += obspy.Trace(row.astype(np.int32), {"starttime": obspy.UTCDateTime(ns=START), "sampling_rate": RATE})
        stream[-1].id = channel
    stream.write(path, "MSEED", reclen=RECORD_BYTES)


def copy_to_other_days(path: Path) -> None:
    content = path.read_bytes()
    for day in range(1, DAYS):
        date = format_day(START + day * DAY)
        if path.suffix == ".mseed":
            records = np.frombuffer(content, np.uint8).reshape(-1, RECORD_BYTES).copy()
            records[:, 23] += day  # The low byte of the day of the year.
            path.with_stem(date).write_bytes(records.tobytes())
        else:
            dated = content.replace(path.stem.encode(), date.encode())
            in_ids = (f"{each.replace('-', '')}T".encode() for each in (path.stem, date))
            path.with_stem(date).write_bytes(dated.replace(*in_ids))


def make_a_month(folder: Path) -> None:
    (folder / "data").mkdir(parents=True)
    record_a_day(first := folder / f"data/{format_day(START)}.mseed")
    chain = [
        {"type": "quality"},
        {"type": "bandpass", "band": [0.8, 3]},
        {"type": "beam", "steer": {"backazimuth": 60, "slowness": 0.05}},
        {"type": "fk", "max_slowness": 0.1, "window": 6, "step": 2},
        {"name": "arrivals", "type": "detect", "max_slowness": 0.1, "beams": True, "quakeml": False},
        {"type": "events", "detections": "arrivals", "quakeml": False},
    ]
    config = {"source": {"type": "files", "paths": ["data"]}, "array": {"stations": str(TFO)}, "chain": chain}
    peak_megabytes([*STREAMPROC, "replay", write_config(folder, config)])
    for path in [first, *(folder / "out").glob(f"*/{first.stem}.*")]:
        copy_to_other_days(path)
    record = read_record(folder / "out") | {"end": format_time(START + DAYS * DAY)}
    (folder / "out/run.json").write_text(json.dumps(record))


def next_rows(tab: Tab) -> list[float]:
    """Return the seconds from the key to the painted close-up and time panels, by the page's own clock."""
    script = """async () => {
        const model = name => Bokeh.documents[0].get_model_by_name(name);
        const plots = ["sensors", "beam", "aligned", "map", "vespagram"].map(name => Bokeh.index.find_one(model(name)));
        const sources = plots.map(({model: {name}}) => model(name == "beam" ? "spectrogram data" : `${name} data`));
        const earlier = sources.map(each => each.data), began = performance.now();
        document.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowDown"}));
        do await new Promise(requestAnimationFrame);
        while (sources.some((each, n) => each.data === earlier[n]) || plots.some(each => each._invalidate_all));
        await new Promise(requestAnimationFrame);
        return (performance.now() - began) / 1000;
    }"""
    times = []
    for _ in range(ROWS + 1):
        times.append(tab.page.evaluate(script))
        tab.page.wait_for_timeout(1000 * LOOK_SECONDS)
    return times[1:]


def edits(tab: Tab) -> list[float]:
    """Return the seconds from Enter on a typed onset until its event's new origin and residuals are painted."""
    script = """place => {
        const earlier = place.innerText;
        window.painted = new Promise(done => document.addEventListener("keydown", async ({timeStamp}) => {
            do await new Promise(requestAnimationFrame);
            while (place.innerText == earlier);
            await new Promise(requestAnimationFrame);
            done((performance.now() - timeStamp) / 1000);
        }, {once: true}));
    }"""
    times = []
    for _ in range(ROWS + 1):
        tab.page.locator("edit-bar #giving:not([inert])").wait_for()
        tab.page.locator("edit-bar #onset").fill("+0.05")
        tab.page.locator("event-sheet #place").evaluate(script)
        tab.page.keyboard.press("Enter")
        times.append(tab.page.evaluate("window.painted"))
        tab.page.wait_for_timeout(1000 * LOOK_SECONDS)
    return times


def spread(seconds: list[float]) -> str:
    return f"{statistics.median(seconds):.2f} s (slowest {max(seconds):.2f})"


def measure_network(directory: Path) -> dict[str, str]:
    with driven_browser() as browser, viewer(directory) as server:
        tab = Tab(browser, server.address)
        tab.page.locator("event-sheet #members tr").first.click()
        tab.labels("section", "origin")
        sites = {row["Site"] for row in tab.members()}
        return {f"An edit of a real event at {len(sites)} sites": spread(edits(tab)[1:])}


def measure(directory: Path) -> dict[str, str]:
    figures = {}

    def since(began: float) -> float:
        """Until the browser has painted."""
        tab.page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        return time.perf_counter() - began

    with driven_browser() as browser:
        began = time.perf_counter()
        with viewer(directory) as server:
            figures["From the command to its address"] = f"{time.perf_counter() - began:.1f} s"
            began = time.perf_counter()
            tab = Tab(browser, server.address)
            for label, ready in {
                "the first picture: the month's detections": "data('marks')?.time.length",
                "the month's beam and spectrogram": "data('beam data').x.length",
                "the month's f-k windows": "data('windows').time.length",
                "the recordings indexed": "model('sensors note').text",
            }.items():
                tab.wait(ready)
                figures[f"From opening the page to {label}"] = f"{since(began):.1f} s"

            for place, (label, seconds) in enumerate(ZOOMS.items()):
                times = []
                for day in range(place, place + 15, 3):
                    start = START + day * DAY + 290 * SECOND
                    first, last = start / 1e6, start / 1e6 + 1000 * seconds
                    ready = f"Math.abs(data('spectrogram data').x[0] - {first}) < 1"
                    ready += f" && data('windows').time.every(time => time >= {first} && time <= {last})"
                    if seconds <= 7200:
                        ready += f" && Math.abs(data('sensors data').xs[0]?.[0] - {first}) < 10000"
                    began = time.perf_counter()
                    tab.zoom(start, start + seconds * SECOND)
                    tab.wait(ready)
                    times.append(since(began))
                figures[f"A zoom to {label}"] = spread(times)

            times = []
            for day in range(20, 26):
                start = START + day * DAY + 299 * SECOND
                tab.zoom(start - 20 * SECOND, start + 30 * SECOND)
                tab.wait(f"Math.abs(data('sensors data').xs[0][0] - {start / 1e6}) < 30000")
                tab.value("window.earlier = data('map data').image[0], 0")
                tab.drag(start, start + 7 * SECOND)
                began = time.perf_counter()
                tab.wait("data('map data').image[0] !== window.earlier")
                times.append(since(began))
                tab.text("beams note", "separated beam takes")
            figures["The first f-k map"], figures["An f-k map, once warm"] = f"{times[0]:.2f} s", spread(times[1:])
            figures["The next row"] = spread(next_rows(tab))
            tab.page.locator("review-list").get_by_text("events", exact=True).click()
            tab.page.locator("review-list #listed tr", has_text="P").first.click()
            tab.origin("Automatic")
            tab.page.wait_for_timeout(1000 * LOOK_SECONDS)
            first, *later = edits(tab)
            figures["The first edit"], figures["An edit, until its new origin is drawn"] = (
                f"{first:.2f} s",
                spread(later),
            )
            status = Path(f"/proc/{server.pid}/status")
            peak = status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else None
            figures["The server's peak memory"] = f"{int(peak) * 1024 / 1e6:.0f} MB" if peak else "not known"
    return figures


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        make_a_month(Path(folder))
        figures = measure(Path(folder, "out"))
        if data := recordings():
            figures |= measure_network(run_network(Path(folder, "shot"), data, SHOTS["1990-08-16"]).directory)
    print_table(["Thirty days", "Measured"], figures.items())
