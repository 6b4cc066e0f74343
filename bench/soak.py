"""30 days of 18 channels through the daemon at full speed, and the delay from a packet to its output.

The chain is the one that `init` writes. A second soak has the adaptive stages.
"""

import struct
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.harness import print_table, recordings, starter_for_yellowknife
from streamproc.io.checkpoint import load_checkpoint
from streamproc.io.playback.server import PlaybackServer
from streamproc.io.playback.tape import Record, Tape
from streamproc.runners.serve import load_tape
from streamproc.times import DAY, SECOND, format_time
from tests.arrivals import sections
from tests.runners.live.rig import FULL_CHAIN, daemon, free_port, metrics, rows_in, running, serving
from tests.support import write_config

DAYS = 30
HOUR = 3600 * SECOND
ADAPTIVE_CHAIN = [{key: value for key, value in stage.items() if key != "maps"} for stage in FULL_CHAIN]


class Looped(Sequence[Record]):
    """One hour of records over and over, with their times moved on."""

    def __init__(self, hour: Sequence[Record], hours: int) -> None:
        self._hour, self._hours = hour, hours

    def __len__(self) -> int:
        return len(self._hour) * self._hours

    def __getitem__(self, index: int) -> Record:
        laps, position = divmod(index % len(self), len(self._hour))
        end, start, channel, content = self._hour[position]
        moment = time.gmtime((start + laps * HOUR) // SECOND)
        moved = content[:20] + struct.pack(">HHB", moment.tm_year, moment.tm_yday, moment.tm_hour) + content[25:]
        return Record(end + laps * HOUR, start + laps * HOUR, channel, moved)


def configure(folder: Path, config: dict[str, Any], port: int, **options: object) -> Path:
    source = {"type": "seedlink", "address": f"127.0.0.1:{port}"}
    return write_config(folder, config | {"source": source, "daemon": options})


def adaptation(out: Path) -> list[list[str]]:
    weights = load_checkpoint(out).state["chain/quiet/state/weights"]
    return [
        ["`frost`'s largest weight", f"{np.abs(weights).max():.2g}"],
        ["Its largest departure from the constraint", f"{np.abs(weights.sum(axis=0)).max():.1g}"],
    ]


def bulletin(out: Path) -> list[list[str]]:
    """Of the days that `keep_days` has left."""
    last_words = Counter({row["event"]: row["status"] for row in rows_in(out / "events.provisional")}.values())
    days = [path.stem for path in sorted((out / "scan").iterdir())]
    return [
        ["Days kept", ", ".join(days)],
        ["How their announced events ended", ", ".join(f"{count} {word}" for word, count in last_words.items())],
    ]


def soak(folder: Path, config: dict[str, Any], hour: Sequence[Record]) -> None:
    tape, port, http = Tape(Looped(hour, 24 * DAYS), 1e12, hour), free_port(), free_port()
    span = ["--start", format_time(tape.first), "--end", format_time(tape.first + DAYS * DAY)]
    samples, began = [], time.monotonic()
    with (
        running(PlaybackServer(tape, port)),
        daemon(configure(folder, config, port, http=http, keep_days=2), *span) as run,
    ):
        process = Path(f"/proc/{run.child.pid}")
        while run.child.poll() is None:
            day = (
                metrics(http).get(("streamproc_processed_until_timestamp_seconds",), np.nan) * SECOND - tape.first
            ) / DAY
            if 0 < day < DAYS - 0.5:
                megabytes = int((process / "statm").read_text().split()[1]) * 4096 / 1e6
                samples.append((day, megabytes, len(list((process / "fd").iterdir()))))
            time.sleep(0.5)
        run.finish()
    days, memory, files = np.array(samples).T
    second, last = (days >= 1) & (days < 3), days >= DAYS - 3
    print_table(
        [f"{DAYS} days in {time.monotonic() - began:.0f} s", "Result"],
        [
            ["Memory on days 2 and 3, median", f"{np.median(memory[second]):.0f} MB"],
            [
                "Memory after the first day, least and most",
                f"{memory[days >= 1].min():.0f} and {memory[days >= 1].max():.0f} MB",
            ],
            [
                "Open files on days 2 and 3, and on the last three",
                f"{files[second].min():.0f} and {files[last].min():.0f}",
            ],
            *(bulletin if (folder / "out/events").exists() else adaptation)(folder / "out"),
        ],
    )


def delay(folder: Path, config: dict[str, Any], hour: Sequence[Record]) -> None:
    port, http = free_port(), free_port()
    with serving(hour, 20, port), daemon(configure(folder, config, port, http=http, flush_every=0)) as run:
        run.wait_for_log("Running")
        time.sleep(170)
        found = metrics(http)
    quantiles = [f"{found['streamproc_output_delay_seconds', share] * 1e3:.0f} ms" for share in ("0.5", "0.99")]
    print_table(["From a packet to its output, at 20 times real time", "Median", "99th percentile"], [["", *quantiles]])


def main() -> None:
    if not (data := recordings()):
        return
    hour = load_tape([data / "yka/waveforms.mseed"], 1).records
    starter, adaptive = starter_for_yellowknife(data), {**sections(data, "yka"), "chain": ADAPTIVE_CHAIN}
    for measure, config in ((soak, starter), (delay, starter), (soak, adaptive)):
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder), config, hour)
        print()
