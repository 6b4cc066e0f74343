import re

import numpy as np

from streamproc.engine.data import Packet
from streamproc.io.playback.tape import cut_records
from tests.browser import rendered
from tests.runners.live.rig import daemon, free_port, get, metrics, serving, wait_for
from tests.support import write_config


def test_metrics_health_and_the_page(records, configure, port):
    http = free_port()
    config = configure({"max_wait": 1}, daemon={"http": http, "stall_after": 3})
    until = [record for record in records if record.channel != "CN.YKB3..SHZ"][:2900]
    with (
        serving([r for n, r in enumerate(until) if n != 500], 1000, port),
        daemon(config, "--start", "2012-08-14T02:30") as process,
    ):
        process.wait_until(lambda: metrics(http).get(("streamproc_channel_samples_total", "CN.YKB0..SHZ"), 0) > 0)
        wait_for(lambda: get(http, "/healthz")[0] == 200)
        process.wait_until(lambda: "02:51:2" in get(http, "/")[1] and get(http, "/healthz")[0] == 503)
        found, page = metrics(http), rendered(f"http://127.0.0.1:{http}/")
        assert [get(http, "/run.json")[0], get(http, "/", "POST")[0]] == [404, 501]
    assert found["streamproc_channel_gaps_total", until[500].channel] == 1
    assert found["streamproc_channel_late", "CN.YKB3..SHZ"] == 1
    assert found["streamproc_channel_latency_seconds", "CN.YKB0..SHZ"] > 14 * 365 * 86400
    assert min(found["streamproc_stage_seconds_total", "scan"], found["streamproc_checkpoint_age_seconds",]) > 0
    assert (
        found["streamproc_reconnects_total",]
        == found["streamproc_channel_duplicate_samples_total", "CN.YKB0..SHZ"]
        == 0
    )
    for text in ("has had no output", "pair.weak, peak", "<circle", "silent", "<td>35"):
        assert text in page
    assert not re.search(r"https?://|<script", page)


def test_markup_in_an_id_stays_text(tmp_path, port):
    ids, http = ["XX.<b>..SHZ", 'XX.="a\\..SHZ', "XX.&lt;..SHZ"], free_port()
    rows = "".join(f"{name}|{n}|{n * n}\n" for n, name in enumerate(ids))
    (tmp_path / "stations.txt").write_text("id|x_km|y_km\n" + rows)
    noise = np.random.default_rng(0).integers(-99, 99, (3, 4000), np.int32)
    records = cut_records(Packet(name, 0, 20, samples) for name, samples in zip(ids, noise, strict=True))
    config = {
        "source": {"type": "seedlink", "address": f"127.0.0.1:{port}"},
        "array": {"stations": "stations.txt"},
        "chain": [{"type": "beam", "steer": {"slowness": 0}}],
        "daemon": {"http": f":{http}"},
    }
    with serving(records, port=port), daemon(write_config(tmp_path, config), "--start", "1970-01-01") as process:
        process.wait_until(lambda: all(metrics(http).get(("streamproc_channel_samples_total", name)) for name in ids))
        page = rendered(f"http://127.0.0.1:{http}/")
    assert "<b>" not in page
    assert all(text in page for text in ("XX.&lt;b&gt;..SHZ", "XX.&amp;lt;..SHZ"))
