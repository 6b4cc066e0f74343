"""Indexing and decoding miniSEED, beside `obspy.read`, by processor time."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import obspy

from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.times import EARLIEST, LATEST

LAYOUTS = {"a file a channel": 1, "100 files a channel": 100}
_CHANNELS, _SAMPLES, _ROUNDS = 18, 864_000, 7


def _write(folder: Path, pieces: int) -> None:
    for channel, samples in enumerate(np.random.default_rng(0).integers(-2000, 2000, (_CHANNELS, _SAMPLES), np.int32)):
        for piece, part in enumerate(np.split(samples, pieces)):
            start = obspy.UTCDateTime(2020, 1, 1) + piece * len(part) / 20
            trace = obspy.Trace(part, {"station": f"S{channel}", "sampling_rate": 20, "starttime": start})
            trace.write(str(folder / f"{channel}.{piece}"), "MSEED", reclen=512)


def _ours(folder: Path) -> int:
    source = FilesSource(FilesOptions(type="files", paths=[folder]))
    batches = source.read_channels(set(source.channels), (EARLIEST, LATEST))
    return sum(len(packet.samples) for batch in batches for packet in batch.packets)


def _obspy(folder: Path) -> int:
    return sum(map(len, obspy.read(folder / "*", "MSEED")))


def _seconds(reader: Callable[[Path], int], folder: Path) -> float:
    began = time.process_time()
    assert reader(folder) == _CHANNELS * _SAMPLES
    return time.process_time() - began


def main() -> None:
    for layout, pieces in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as name:
            _write(folder := Path(name), pieces)
            ours, theirs = np.min(
                [[_seconds(each, folder) for each in (_ours, _obspy)] for _ in range(_ROUNDS)], axis=0
            )
        print(f"{layout}: {ours:.3f} s, {ours / theirs:.2f} of ObsPy's {theirs:.3f} s")


if __name__ == "__main__":
    main()
