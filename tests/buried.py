"""One real event hidden in the coda of another, by the recipe in the recordings' README."""

from functools import cache

import numpy as np
import obspy
import scipy.signal

from tests import references
from tests.known_signals import HINDU_KUSH, Scene
from tests.support import decibels

BAND = (0.5, 3.0)
SANDWICH = {"backazimuth": 129.1, "slowness": 0.0206}
OKHOTSK = {"backazimuth": 306.3, "slowness": 0.0608}
CATALOGUE = {"backazimuth": 305.6, "slowness": 0.0647}


class Yellowknife:
    """The hour at 0.5-3 Hz."""

    def __init__(self, data):
        stream = obspy.read(data / "yka/waveforms.mseed")
        self.xy = references.positions(data / "yka/stations.csv", [trace.id for trace in stream])
        self.samples = references.bandpass([trace.data for trace in stream], BAND, 20)
        self._start = stream[0].stats.starttime

    def span(self, time, seconds):
        first = round((obspy.UTCDateTime(f"2012-08-14T{time}") - self._start) * 20)
        return slice(first, first + round(20 * seconds))

    def scene(self, steer, samples=None):
        samples = self.samples[:, :48_000] if samples is None else samples
        return Scene(samples, self.xy, 20, BAND, steer, self._start.ns // 50_000_000)

    def outputs(self, *entries, samples=None):
        return self.scene(HINDU_KUSH, samples).outputs(*entries)

    def bury(self, onset="02:51:21", steer=HINDU_KUSH, at="03:07:58", below=15):
        """The samples with the event added, its exact beam, and the 10 s that are scored."""
        source, scored = self.span(onset, 10), self.span(at, 10)
        event = self.samples[:, source.start - 100 : source.start + 600] * scipy.signal.windows.tukey(700, 0.1)
        event *= 10 ** ((decibels(self.samples[:, scored], event[:, 100:300]) - below) / 20)
        added = np.zeros((len(event), scored.start + 2000))
        added[:, scored.start - 100 : scored.start + 600] = event
        truth = references.advance(added, references.delays(self.xy, **steer), 20).mean(axis=0)
        return self.samples[:, : len(truth)] + added, truth, scored

    def strong_change(self, output, beam):
        """On the Okhotsk P: dB of power beyond the beam's, and their correlation."""
        signal = self.span("03:07:48", 35)
        return decibels(output[signal], beam[signal]), np.corrcoef(output[signal], beam[signal])[0, 1]


yellowknife = cache(Yellowknife)


def score(output, truth, scored):
    return decibels(truth[scored], (output - truth)[scored])
