import re
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from streamproc.engine.data import Packet
from streamproc.io.playback.tape import pack_records
from tests.browser import rendered
from tests.runners.live.rig import daemon, free_port, get, metrics, serving, wait_for
from tests.runners.live.scene import CHAIN, server
from tests.support import ROOT, write_config

RELEASED = [
    *(f"channel_{name}" for name in ("latency_seconds", "late", "gaps_total", "samples_total")),
    *(f"channel_{name}_samples_total" for name in ("duplicate", "late", "early")),
    *("stage_seconds_total", "output_delay_seconds", "connected", "reconnects_total", "healthy"),
    *("checkpoint_age_seconds", "processed_until_timestamp_seconds"),
]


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
        process.wait_until(lambda: "03:14:2" in get(http, "/")[1] and get(http, "/healthz")[0] == 503)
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
    for text in ("has had no output", "pair.weak, peak", "<circle", "silent", "<td>307"):
        assert text in page
    assert not re.search(r"https?://|<script", page)


def test_markup_in_an_id_stays_text(tmp_path, port):
    ids, http = ["XX.<b>..SHZ", 'XX.="a\\..SHZ', "XX.&lt;..SHZ"], free_port()
    rows = "".join(f"{name}|{n}|{n * n}\n" for n, name in enumerate(ids))
    (tmp_path / "stations.txt").write_text("id|x_km|y_km\n" + rows)
    noise = np.random.default_rng(0).integers(-99, 99, (3, 4000), np.int32)
    records = pack_records(Packet(name, 0, 20, samples) for name, samples in zip(ids, noise, strict=True))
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


def test_metrics_carry_the_name_keep_the_conventions_and_suit_the_example_rules(scene):
    scene.configure(daemon={"name": 'Y"KA'}, chain=[*CHAIN, {"type": "detect", "max_slowness": 0.1}])
    with server(scene.records, scene.port), scene.daemon():
        scene.wait_for_data(590)
        text, status = get(scene.http, "/metrics")[1], scene.status
    samples = [(family, sample) for family in text_string_to_metric_families(text) for sample in family.samples]
    for family, sample in samples:
        assert (sample.labels["array"], bool(family.documentation)) == ('Y"KA', True)
        assert sample.name.endswith("_total") == (family.type == "counter"), sample.name
        assert "quantile" not in sample.labels or family.type == "summary"
    names = {sample.name for _, sample in samples}
    assert {f"streamproc_{name}" for name in [*RELEASED, "detections_total"]} <= names
    (group,) = yaml.safe_load((ROOT / "examples/prometheus-rules.yml").read_text())["groups"]
    assert set(re.findall(r"streamproc_\w+", " ".join(rule["expr"] for rule in group["rules"]))) <= names
    assert (status["name"], status["sensors"]) == ('Y"KA', {"all": 5, "live": 5, "needed": 2})


def status_for(port, **headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request("GET", "/status.json", headers=headers)
        return connection.getresponse().status


@pytest.mark.parametrize(("named", "status"), [([], 403), (["*.example.org"], 200)])
def test_only_known_hosts_are_answered(scene, named, status):
    scene.configure(daemon={"http_hosts": named})
    with scene.daemon():
        scene.wait_until(lambda: scene.status)
        assert [status_for(scene.http, Host=host) for host in ("localhost:1", "[::1]", "127.0.0.1")] == [200] * 3
        assert status_for(scene.http, Host="Array.Example.org:443") == status
        assert status_for(scene.http, Origin="https://board.example.org") == status
        for host in ("evil.test", "localhost.evil.test", "example.org.evil.test", "192.0.2.1"):
            assert status_for(scene.http, Host=host) == 403
    assert "refused a request for the host 'evil.test'" in scene.log
