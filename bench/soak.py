"""30 days of 18 channels through the daemon at full speed; then the delay from a packet to its output."""

import struct
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bench.harness import print_table, recordings
from streamproc.io.checkpoint import load_checkpoint
from streamproc.io.playback.server import PlaybackServer
from streamproc.io.playback.tape import Record, Tape
from streamproc.runners.serve import load_tape
from streamproc.times import DAY, SECOND, format_time
from tests.arrivals import sections
from tests.runners.live.rig import FULL_CHAIN, daemon, free_port, metrics, running, serving
from tests.support import write_config

DAYS = 30
HOUR = 3600 * SECOND
CHAIN = [{key: value for key, value in stage.items() if key != "maps"} for stage in FULL_CHAIN]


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


def configure(folder: Path, data: Path, port: int, **options: object) -> Path:
    source = {"type": "seedlink", "address": f"127.0.0.1:{port}"}
    return write_config(folder, {**sections(data, "yka"), "source": source, "chain": CHAIN, "daemon": options})


def soak(folder: Path, data: Path, hour: Sequence[Record]) -> None:
    tape, port, http = Tape(Looped(hour, 24 * DAYS), 1e12, hour), free_port(), free_port()
    span = ["--start", format_time(tape.first), "--end", format_time(tape.first + DAYS * DAY)]
    samples, began = [], time.monotonic()
    with (
        running(PlaybackServer(tape, port)),
        daemon(configure(folder, data, port, http=http, keep_days=2), *span) as run,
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
    weights = load_checkpoint(folder / "out").state["chain/quiet/state/weights"]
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
            ["`frost`'s largest weight", f"{np.abs(weights).max():.2g}"],
            ["Its largest departure from the constraint", f"{np.abs(weights.sum(axis=0)).max():.1g}"],
        ],
    )


def delay(folder: Path, data: Path, hour: Sequence[Record]) -> None:
    port, http = free_port(), free_port()
    with serving(hour, 20, port), daemon(configure(folder, data, port, http=http, flush_every=0)) as run:
        run.wait_for_log("Running")
        time.sleep(170)
        found = metrics(http)
    quantiles = [f"{found['streamproc_output_delay_seconds', share] * 1e3:.0f} ms" for share in ("0.5", "0.99")]
    print_table(["From a packet to its output, at 20 times real time", "Median", "99th percentile"], [["", *quantiles]])


def main() -> None:
    if not (data := recordings()):
        return
    hour = load_tape([data / "yka/waveforms.mseed"], 1).records
    for measure in (soak, delay):
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder), data, hour)
        print()
