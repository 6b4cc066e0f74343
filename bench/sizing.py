"""What each stage costs by channels, rate and beams."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from bench.harness import ONE_THREAD, STREAMPROC, print_table
from bench.scale import STEER, write_array
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from tests.support import write_config

SECONDS = 3600
CHAIN = [
    {"type": "quality", "band": [0.8, 3]},
    {"type": "bandpass", "band": [0.8, 3]},
    {"type": "beam", "steer": STEER},
    {"type": "frost", "steer": STEER, "rate": 0.04},
    {"type": "mvdr", "steer": STEER},
    {"type": "fk", "window": 6.4, "step": 1.6, "max_slowness": 0.1, "slowness_step": 0.002},
    {"type": "detect", "max_slowness": 0.1},
]
# Channels, Hz, and radius in km, which sets the number of detection beams.
CASES = [(18, 20, 10), (18, 20, 30), (18, 100, 10), (60, 20, 10), (180, 20, 10)]


def costs(channels: int, rate: int, radius: float) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_array(folder, channels, rate, SECONDS, radius)
        source = {"type": "files", "paths": "data"}
        config = write_config(folder, {"source": source, "array": {"stations": "stations.csv"}, "chain": CHAIN})
        beams = Plan(Config(config)).chain.nodes[-1].stage.describe().split(", ")[1].split()[0]
        found = json.loads(
            subprocess.check_output([*STREAMPROC, "bench", config, "--json"], env=os.environ | ONE_THREAD)
        )
    seconds = [sum(part["cpu_seconds"] for part in found["overheads"]), *(s["cpu_seconds"] for s in found["stages"])]
    a_day = [value * 86400 / SECONDS for value in seconds]
    return [str(channels), str(rate), beams, *(f"{value:.{int(value < 10)}f}" for value in a_day)]


def main() -> None:
    headers = ["Channels", "Hz", "Beams", "Files and buffers", *(f"`{stage['type']}`" for stage in CHAIN)]
    print_table(headers, (costs(*case) for case in CASES))
