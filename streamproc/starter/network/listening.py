"""Listening to a network: whether a cluster works as an array, and in which band single stations hear best."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.config.sample import Sample, take_sample
from streamproc.config.survey import common_grid, extent
from streamproc.errors import suppressing_warnings
from streamproc.starter.advice import Advice, Band, Kind, rounded, size_of
from streamproc.starter.chain import ChainInputs
from streamproc.starter.local_sources import envelopes
from streamproc.starter.network.clusters import Cluster
from streamproc.starter.network.inventory import Inventory, Sensor
from streamproc.starter.network.names import shared_stem
from streamproc.starter.octaves import Octave, survey_octaves
from streamproc.starter.recordings import InitFlags, advise
from streamproc.starter.tuning import TUNING


@dataclass(frozen=True)
class Heard:
    """The survey of a cluster as if it were an array."""

    cluster: Cluster
    inputs: ChainInputs
    octaves: Sequence[Octave]

    @property
    def why_no_array(self) -> str:
        """The end of a sentence that says why these are single stations. Empty if they are an array."""
        cluster = self.cluster
        if self.inputs.local:
            return "events lie among them, and such waves are not plane"
        # Microseisms are coherent across any local network.
        lowest = 0 if self.inputs.kind == "infrasound" else TUNING.least_coherent_hz
        octaves = [each for each in self.octaves if each.band[0] >= lowest]
        # Between sensors that are many wavelengths apart, the ringing of a loud onset can line up by chance.
        highest = np.inf if self.inputs.kind == "infrasound" else TUNING.coherent_hz_km / cluster.spacing
        if cluster.is_compact or any(each.arrivals() for each in octaves if each.band[0] <= highest):
            return ""
        if any(each.sta_lta.max() > TUNING.incoherent_onset for each in octaves):
            return "their arrivals are not coherent"
        is_named_so = shared_stem([each.station for each in cluster.sensors])
        if is_named_so and cluster.spacing <= TUNING.widest_unheard_spacing_km:
            return ""
        return "no coherent arrival was heard across them"


def sample_of(inventory: Inventory, array: SensorArray, values: int) -> Sample:
    source = inventory.source.only(array.ids)
    with suppressing_warnings():
        return take_sample(source, array, common_grid(source.channels, None), extent(source.channels), values)


def alike_in_units(sensors: Sequence[Sensor]) -> list[Sensor]:
    """Return the sensors whose gains are known, or those whose are not, whichever are more. A beam cannot mix them."""
    is_known = Counter(each.entry.gain is not None for each in sensors)
    return [each for each in sensors if (each.entry.gain is not None) == (is_known[True] >= is_known[False])]


def listen_to_array(inventory: Inventory, cluster: Cluster, wishes: InitFlags, values: int) -> Heard:
    array = inventory.array([each.id for each in cluster.sensors])
    sample = sample_of(inventory, array, values)
    octaves = survey_octaves(sample, size_of(array), tries_polarity=values >= TUNING.sampled_values)
    return Heard(cluster, advise(array, sample, octaves, wishes), octaves)


def station_bands(kind: Kind, rate: float) -> list[Band]:
    """Return the bands that a single station may get, the usual one first."""
    low, high = TUNING.microphone_band if kind == "infrasound" else TUNING.station_band
    top = TUNING.highest_share_of_rate * rate
    if high >= top:
        return [(rounded(min(low, top / 2**TUNING.usual_octaves)), rounded(top))]
    steps = 1 if kind == "infrasound" else 1 + round(np.log2(top / high))
    return [(rounded(low * 2**step), rounded(min(high * 2**step, top))) for step in range(steps)]


def loudness(sample: Sample, bands: list[Band]) -> np.ndarray:
    """Return, for each band, the power of a station's loudest signal over that of its noise. Zeros if it is dead."""
    loudest = np.zeros(len(bands))
    for segment in sample.segments:
        if segment.samples.shape[1] * bands[0][0] < TUNING.least_periods * sample.rate:
            continue
        for number, (_, power) in enumerate(envelopes(segment, sample.rate, bands)):
            # It must last, for a spike is loudest in the highest band.
            lasting = np.sort(power[0])[-TUNING.lasting_steps :][0]
            loudest[number] = max(loudest[number], lasting)
    return loudest


def is_tapered(sample: Sample) -> bool:
    """Return whether a station's sample is one piece that fades in from nothing, as after a deconvolution.

    Quiet before an early onset looks the same, so the end must fade too, or else the quiet itself must grow.
    """
    if len(sample.segments) != 1:
        return False
    steps = np.abs(np.nan_to_num(np.diff(sample.segments[0].samples[0])))
    if not (edge := int(TUNING.taper_share * len(steps) / 10)):
        return False
    starts, ends = (TUNING.taper_fall * e[:edge].mean() < e[10 * edge : 15 * edge].mean() for e in (steps, steps[::-1]))
    thirds = [each.mean() for each in np.array_split(steps[: 3 * edge], 3)]
    grows = 0 < TUNING.taper_growth * thirds[0] < thirds[1] < thirds[2]
    return bool(starts and (ends or grows))


def shared_band(bands: Sequence[Band], loudnesses: Sequence[np.ndarray], is_local: bool) -> Advice:
    """Return the band for like stations: the lowest in which their signals are nearly as clear as in any.

    A local network leans to a higher one instead, since a picker needs some periods between P and S.
    """
    usual = int(np.abs(np.log([low / TUNING.local_band_low for low, _ in bands])).argmin()) if is_local else 0
    heard = [each for each in loudnesses if each.max() > TUNING.onset_over_noise]
    if 2 * len(heard) < len(loudnesses):
        return Advice(bands[usual], "Most heard no clear signal in the sample, so this is the usual band.")
    clarity = np.median(np.minimum(heard, TUNING.ample_loudness), axis=0)
    clear = np.flatnonzero(clarity * TUNING.clearer_band >= clarity.max())
    best = int(clear[np.abs(clear - usual).argmin()])
    return Advice(bands[best], "The signals in the sample were clear here.")
