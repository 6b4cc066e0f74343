"""Single stations for the picker: seeded noise and waves with known onsets, and real records."""

from dataclasses import dataclass

import numpy as np
import obspy
import obspy.signal.filter

from streamproc.array.selection import ArrayOptions, select_array
from streamproc.metadata.station import Station
from tests.support import make_chain, run, whole


@dataclass(frozen=True)
class Setting:
    rate: float
    band: tuple[float, float]

    @property
    def period(self):
        """Seconds, at the band's geometric centre."""
        return 1 / np.sqrt(np.prod(self.band))


SETTINGS = {
    "teleseismic": Setting(20, (0.5, 3)),
    "regional": Setting(50, (1, 8)),
    "local": Setting(100, (2, 20)),
    "microseismic": Setting(1000, (10, 150)),
}


def station(codes=("SHZ",), **metadata):
    """Channels at one point. A code may begin with a location, as in 10.SHZ."""
    ids = [f"XX.ONE.{code if '.' in code else '.' + code}" for code in codes]
    return select_array(ArrayOptions(), [Station(each, x_km=0, y_km=0, **metadata) for each in ids], ids)


ENZ = ("SHE", "SHN", "SHZ")


def picker(setting, codes=("SHZ",), **options):
    stages = {"type": "bandpass", "band": setting.band}, {"type": "pick", **options}
    return make_chain(*stages, array=station(codes), rate=setting.rate)


def picks_in(samples, setting, valid=None, codes=None, **options):
    """The picks, with times that `seconds` counts from the first sample. Three rows are east, north and up."""
    samples = np.atleast_2d(samples)
    chain = picker(setting, codes or (ENZ if len(samples) == 3 else ("SHZ",)), **options)
    block = whole(samples, None if valid is None else np.broadcast_to(valid, samples.shape), start=0)
    return run(chain, block, range(1 << 18, block.length, 1 << 18))["pick"]


def seconds(rows):
    return rows["time"].astype(np.int64) / 1e9


def band_passed(samples, setting):
    return obspy.signal.filter.bandpass(samples, *setting.band, setting.rate)


def noise(generator, setting, duration, channels=1, slope=0.0):
    """Gaussian noise whose amplitude falls as frequency to the power `slope`, with an rms of 1 in the band."""
    length, (low, high) = round(duration * setting.rate), setting.band
    hertz = np.fft.rfftfreq(length, 1 / setting.rate)
    shape = np.maximum(hertz, low / 5) ** -slope
    shape /= np.sqrt(np.mean(np.square(shape) * ((hertz > low) & (hertz < high))))
    return np.fft.irfft(np.fft.rfft(generator.standard_normal((channels, length))) * shape, length)


def wave(generator, setting, rise=0.3, decay=12.0, periods=80):
    """A wave that begins at its first sample, with a loudest rms of 1. `rise` and `decay` are in the band's periods."""
    times = np.arange(round(periods * setting.period * setting.rate)) / setting.rate / setting.period
    centre = np.exp(generator.uniform(np.log(1.3 * setting.band[0]), np.log(setting.band[1] / 1.5)))
    octaves = np.log2(np.maximum(np.fft.rfftfreq(len(times), 1 / setting.rate), 1e-9) / centre)
    carrier = np.fft.irfft(np.fft.rfft(generator.standard_normal(len(times))) * np.exp(-(octaves**2)), len(times))
    samples = carrier * (1 - np.exp(-times / rise)) * np.exp(-times / decay)
    window = round(3 * setting.period * setting.rate)
    return samples / np.sqrt(np.convolve(samples**2, np.ones(window) / window).max())


def add(samples, setting, onset, signal):
    first = round(onset * setting.rate)
    samples[..., first : first + signal.shape[-1]] += signal[..., : samples.shape[-1] - first]


def record(generator, setting, snr, rise, lead):
    """One vertical, with an onset `lead` seconds in."""
    samples = noise(generator, setting, lead + 40 * setting.period, slope=generator.uniform(0, 1.5))
    add(samples, setting, lead, snr * wave(generator, setting, rise))
    return samples[0]


def p_and_s(generator, setting, snr, backazimuth, lead, s_less_p):
    """East, north and up. A fifth of the P's amplitude is scattered, and the S is two to five times as large."""
    samples = noise(generator, setting, lead + s_less_p + 50 * setting.period, 3, generator.uniform(0, 1))
    turn, tilt, pitch = np.radians([backazimuth, generator.uniform(15, 35), generator.uniform(0, 180)])
    away, up = np.array([-np.sin(turn), -np.cos(turn), 0]), np.array([0, 0, 1])
    along = np.sin(tilt) * away + np.cos(tilt) * up
    across = np.cos(pitch) * np.cross(away, up) + np.sin(pitch) * (np.cos(tilt) * away - np.sin(tilt) * up)
    for onset, size, axis in ((lead, snr, along), (lead + s_less_p, snr * generator.uniform(2, 5), across)):
        scattered = np.array([wave(generator, setting, rise=2) for _ in range(3)])
        add(samples, setting, onset, size * (np.outer(axis, wave(generator, setting)) + scattered / 5))
    return samples


def shots(data):
    """The Norwegian network's verticals, one of each array."""
    for files in ("nnsn/*.mseed", "shots/1989-02-12.mseed", "shots/1990-08-16.mseed"):
        yield from (each for each in obspy.read(data / files).merge() if each.stats.station[-1] not in "23456")
