"""The `day` benchmark's chain as an ObsPy and NumPy script: obspy_script FOLDER OUTPUT."""

import json
import sys
from pathlib import Path

import numpy as np
import obspy

from bench.peers.numpy_methods import Transformed, frost


def main(folder: Path, output: Path) -> None:
    delays = {name: np.array(seconds) for name, seconds in json.loads((folder / "delays.json").read_text()).items()}
    stream = obspy.read(folder / "data/000.mseed").sort()
    stream.filter("bandpass", freqmin=0.5, freqmax=3.0, corners=4)
    channels = Transformed(np.array([trace.data for trace in stream], np.float32), 20)
    traces = {name: channels.beam(seconds) for name, seconds in delays.items()}
    traces["frost"] = frost(channels.aligned(delays["a"]), 31, 0.2)
    traces["separate.a"], traces["separate.b"] = channels.separate(delays["a"], delays["b"], 4)
    output.mkdir(exist_ok=True)
    for name, samples in traces.items():
        header = {"starttime": stream[0].stats.starttime, "sampling_rate": 20}
        obspy.Trace(np.ascontiguousarray(samples), header).write(output / f"{name}.mseed", "MSEED")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
