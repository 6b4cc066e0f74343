"""What one array's status page says of masked sensors, of a lost server and of earlier detections."""

import socket

import numpy as np

from streamproc.engine.data import Packet
from streamproc.io.playback.tape import pack_records
from tests.browser import driven_browser
from tests.runners.live.scene import Gate, server
from tests.support import T0


def test_the_page_counts_no_masked_sensor_as_live_tells_of_a_lost_server_and_keeps_its_detections(scene):
    samples = np.random.default_rng(0).normal(0, 100, (5, 20 * 600))
    samples[:, 4000:4100] += 3000 * np.sin(np.arange(100) * 0.6)
    samples[4, 6000:] = 7 * (np.arange(6000) // 2000)  # Flat, with records that still end in time.
    parts = [(n, first) for n in range(5) for first in range(0, 12000, 200)]
    records = pack_records(
        Packet(f"XX.S{n:03d}..SHZ", (T0 + first / 20).ns, 20, samples[n, first : first + 200].astype(np.int32))
        for n, first in parts
    )
    chain = [{"type": "quality"}, {"type": "bandpass", "band": [1, 4]}, {"type": "detect", "max_slowness": 0.1}]
    scene.configure(daemon={"stall_after": 600}, chain=chain)
    sockets, gate = [], Gate(580)

    class Noting(gate.session):
        def setup(self):
            sockets.append(self.request)
            super().setup()

    with driven_browser() as browser:
        page, address = browser.new_page(), f"http://127.0.0.1:{scene.http}/"
        with scene.daemon():
            with server(records, scene.port, Noting):
                scene.wait_for_data(560)
                page.goto(address)
                before = page.locator("table").first.inner_text()
                assert "2020-03-01 12:03:" in before
                assert page.inner_text("h1") == "streamproc is running"
                assert "4 of 5 sensors are live" in page.inner_text("body")
                assert "masked: flat" in page.inner_text("tr:has-text('XX.S004..SHZ')")
            sockets[-1].shutdown(socket.SHUT_RDWR)
            scene.wait_until(lambda: scene.status["state"] == "disconnected")
            page.goto(address)
            assert page.inner_text("h1") == "streamproc has no server"
            assert page.locator(".good").count() == 0
        with scene.daemon():
            scene.wait_until(lambda: scene.status.get("channels"))
            page.goto(address)
            assert page.locator("table").first.inner_text() == before
