"""Five sites live, one an hour late and one dead, killed and reloaded at random; and the replay of the same data."""

import random
import tempfile
import time
from pathlib import Path

from bench.harness import print_table
from tests.runners.live.network_scene import HOUR, QUALITY, STATION_CHAIN, LiveNetwork
from tests.runners.live.rig import assert_same_outputs, rows_in
from tests.support import files_in

HOURS, EVERY, KILLS = 3, 500, 8
TABLES = ("arrivals", "events", "events.arrivals")


def main() -> None:
    generator, reloads, written_live = random.Random(0), 0, 0
    with tempfile.TemporaryDirectory() as name:
        network = LiveNetwork(Path(name), HOURS * HOUR, EVERY)
        network.tape.hold_back("LAT*", HOUR)
        stops = [round((HOURS * HOUR - 200) * (n + 1) / KILLS) for n in range(KILLS)]
        with network.server():
            for number, stop in enumerate(stops):
                with network.daemon() as process:
                    # Each run works through half a stretch. It is killed somewhere in the other half, or in what the
                    # associator makes of it.
                    network.play_until(process, stop - stops[0] // 2)
                    if stop - stops[0] // 2 > network.settings["network"]["max_delay"] + 300:  # DED is left behind.
                        process.wait_until(lambda: network.status["events"]["final"])
                    if number % 4 == 1:
                        extra = [QUALITY | {"input": "source"}] * (reloads % 2 == 0)
                        network.sites["STA"]["chain"], reloads = [*STATION_CHAIN, *extra], reloads + 1
                        network.reload(process)
                    network.tape.seconds = stop
                    time.sleep(generator.uniform(0, 3))
                written_live = len(rows_in(network.out / "events"))
            with network.daemon() as process:
                network.tape.seconds = (HOURS + 2) * HOUR
                process.finish()
        replayed = network.replay()
        for site in ("ARA", "ARB", "STA", "LAT"):
            assert_same_outputs(network.out / site, replayed / site, ("band", "arrivals"))
        equal = [table for table in TABLES if files_in(network.out, f"{table}/*") == files_in(replayed, f"{table}/*")]
        with_late = {row["event"] for row in rows_in(network.out / "events.arrivals") if row["id"].startswith("LAT/")}
        counts = len(network.events), len(rows_in(network.out / "events")), written_live, len(with_late)
    print_table(
        ["Hours", "Kills", "Reloads", "True events", "Final", "Before the last start", "With the late site", "Equal"],
        [[*map(str, (HOURS, KILLS, reloads, *counts)), ", ".join(f"`{table}`" for table in equal)]],
    )
    assert len(equal) == len(TABLES)
