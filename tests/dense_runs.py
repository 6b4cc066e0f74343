"""A dense line's run with one planted wave, and reading that wave back from a picture's pixels."""

import io

import numpy as np
import obspy
from matplotlib.image import imread

from streamproc.times import SECOND, parse_time
from tests.support import command, write_config

START, RATE, SECONDS = parse_time("2024-03-01T12:00"), 50, 60
PEAK = START + 45 * SECOND
"""When the wave's peak passes the line's western end."""
SLOWNESS, LENGTH_KM, BLANK_KM = 0.8, 2.38, (0.8, 1.1)
PLACES = np.array([km for km in np.arange(120) * 0.02 if not BLANK_KM[0] < km + 0.01 < BLANK_KM[1]])
LOUD = slice(80, 90)
"""These sensors have a thousand times the others' noise."""
DETECT = {"name": "arrivals", "type": "detect", "max_slowness": 1.0}


def replay_line(folder, *chain, loud=1, write=False, **output):
    """Replay miniSEED of a 4 Hz Ricker pulse that runs east along a line with a stretch missing."""
    phase = np.square(np.pi * 4 * (np.arange(SECONDS * RATE) / RATE - 45 - SLOWNESS * PLACES[:, None]))
    noise = np.random.default_rng(0).normal(size=phase.shape)
    noise[LOUD] *= loud
    header = {"network": "XX", "channel": "DPZ", "sampling_rate": RATE, "starttime": obspy.UTCDateTime(ns=START)}
    samples = (noise + 20 * (1 - 2 * phase) * np.exp(-phase)).astype(np.float32)
    traces = [obspy.Trace(each, header | {"station": f"N{n:03d}"}) for n, each in enumerate(samples)]
    obspy.Stream(traces).write(folder / "line.mseed", "MSEED")
    (folder / "line.csv").write_text("id,x_km,y_km\n" + "".join(f"N{n:03d},{x:.2f},0\n" for n, x in enumerate(PLACES)))
    config = {
        "source": {"type": "files", "paths": ["line.mseed"]},
        "array": {"stations": "line.csv"},
        "chain": [{"type": "bandpass", "band": [2, 8], "zero_phase": True, "write": write}, *chain],
        "output": output,
    }
    assert command("replay", write_config(folder, config)).code == 0
    return folder / "out"


def colours(png):
    return imread(io.BytesIO(png))[..., :3]


def is_grey(pixels):
    return (np.abs(pixels - 0.65) < 0.01).all(axis=-1)


def framed(pixels):
    """The top panel of a figure, which the grey stretch spans, between its black lines or its white margins."""
    columns = np.flatnonzero(is_grey(pixels).sum(axis=0) > 10)
    is_inside = np.r_[(pixels[:, columns[0] + 4 : columns[-1] - 4] < 0.99).any(axis=2).mean(axis=1) > 0.9, False]
    first = is_inside.argmax()
    return pixels[first : first + is_inside[first:].argmin(), columns[0] : columns[-1] + 1]


def orange(pixels):
    """How positive a waveform's pixels are. Red lines have next to no green."""
    return np.where(pixels[..., 1] > 1.5 * pixels[..., 2], np.clip(pixels[..., 0] - pixels[..., 2], 0, 1), 0)


def yellow(pixels):
    """How near the top of the colours an image of energy is."""
    return np.clip(pixels[..., 1] - 0.6, 0, 1) * (pixels[..., 2] < 0.6)


def ridge(weights):
    """The line through each row's weighted centre: its columns for each row, and its column in the first row."""
    rows = np.flatnonzero(weights.max(axis=1) > 0.6 * weights.max())
    assert len(rows) > 0.4 * len(weights)
    strong = np.where(weights > 0.6 * weights.max(), weights, 0)[rows]
    return np.polyfit(rows, strong @ np.arange(weights.shape[1]) / strong.sum(axis=1), 1)
