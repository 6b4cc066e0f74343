"""A network's daemon, as a process and through sockets."""

import numpy as np

from tests.runners.live.network_scene import HOUR, LiveNetwork, seconds_of
from tests.runners.live.rig import assert_same_outputs, rows_in
from tests.support import files_in


def test_final_events_equal_the_replay_s_with_a_late_site_and_a_dead_one_across_kills_and_a_reload(tmp_path):
    network = LiveNetwork(tmp_path, seconds=6000, every=1400)
    network.tape.hold_back("LAT*", HOUR)
    with network.server():
        with network.daemon() as first:
            network.play_until(first, 1700)
            first.wait_until(lambda: len(network.status["events"]["provisional"]) == 2)
            early = network.status
            assert not early["events"]["final"]
            assert [set(event["sites"]) for event in early["events"]["provisional"]] == [{"ARA", "ARB", "STA"}] * 2
            first.wait_until(lambda: set(network.status["associator"]["awaited"][:2]) == {"LAT", "DED"})
        with network.daemon() as second:
            network.play_until(second, 4200)
            network.sites["STA"]["chain"] = [*network.settings["chain"], {"type": "quality", "input": "source"}]
            network.reload(second)
            assert "Sites changed or tried again: STA." in second.log
            network.play_until(second, 5800)
            second.wait_until(lambda: network.status["events"]["final"])
        with network.daemon() as third:
            network.tape.seconds = 3 * HOUR
            log = third.finish()
    assert "DED: No data have come" in log
    replayed = network.replay()
    events = rows_in(network.out / "events")
    np.testing.assert_allclose([seconds_of(row["time"]) for row in events], [e[0] for e in network.events], atol=2)
    with_late_site = {row["event"] for row in rows_in(network.out / "events.arrivals") if row["id"].startswith("LAT/")}
    assert with_late_site >= {row["event"] for row in events}
    for table in ("arrivals", "events", "events.arrivals"):
        assert files_in(network.out, f"{table}/*.csv") == files_in(replayed, f"{table}/*.csv")
    for site in ("ARA", "ARB", "STA", "LAT"):
        assert_same_outputs(network.out / site, replayed / site, ("band", "arrivals"))
