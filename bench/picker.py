"""The `pick` stage beside ObsPy's pickers: on seeded onsets, in noise, and on single sensors of real recordings."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import obspy
from obspy.signal.trigger import aic_simple, pk_baer, recursive_sta_lta, trigger_onset

from bench.harness import print_table, recordings
from tests import onsets
from tests.onsets import SETTINGS, Setting, band_passed, picks_in, seconds
from tests.recordings import read_recording

_DAY = 86_400
_TRIALS = 160
_NEAR = 8  # Periods within which a pick is of the onset.
_RATIO = 3.0  # Of ObsPy's STA/LTA. The table of noise gives the false rate that goes with it.
_YKA = Setting(20, (0.8, 4))
_YKA_QUIET = ((420, 1275), (1410, 2260))  # Seconds into the hour.


def sta_lta_aic(samples: Any, setting: Setting) -> Any:
    """ObsPy's recursive STA/LTA of 3 and 24 periods, with each trigger moved to the least of Maeda's AIC about it."""
    trace, period = band_passed(samples - samples[0], setting), setting.period * setting.rate
    found = []
    for on, _ in trigger_onset(recursive_sta_lta(trace, round(3 * period), round(24 * period)), _RATIO, 1.5):
        first = max(on - round(16 * period), 0)
        found.append(first + 2 + aic_simple(trace[first : on + round(4 * period)])[2:-2].argmin())
    return np.array(found) / setting.rate


def baer(samples: Any, setting: Setting) -> Any:
    """ObsPy's Baer and Kradolfer picker, with its tutorial's settings at a period of 20 samples. It gives one pick."""
    period, trace = setting.period * setting.rate, band_passed(samples - samples[0], setting)
    down, up, preset = (round(each * period) for each in (1, 3, 10))
    return np.array([pk_baer(trace, setting.rate, down, up, 7.0, 12.0, preset, 5 * down)[0] / setting.rate])


def timing(rise: float, snr: float) -> list[str]:
    generator, settings = np.random.default_rng([7, round(10 * rise), round(snr)]), list(SETTINGS.values())
    peers: list[Callable[[Any, Setting], Any]] = [sta_lta_aic, baer]
    misses: list[list[float]] = [[], [], []]
    scores = []
    for trial in range(_TRIALS):
        setting = settings[trial % len(settings)]
        lead = round(generator.uniform(28, 60) * setting.period * setting.rate) / setting.rate
        rows = picks_in(samples := onsets.record(generator, setting, snr, rise, lead), setting)
        for own, times in zip(misses, [seconds(rows), *(peer(samples, setting) for peer in peers)], strict=True):
            if len(near := np.flatnonzero(np.abs(times - lead) < _NEAR * setting.period)):
                own.append(abs(times[near[0]] - lead) / setting.period)
                if own is misses[0]:
                    scores.append(own[-1] * setting.period / rows["time_error"][near[0]])
    found = (f"{len(own) / _TRIALS:.0%}, {np.median(own):.2f}" if own else "0%" for own in misses)
    return [f"{rise:g}", f"{snr:g}", *found, ", ".join(f"{np.mean(np.array(scores) < k):.0%}" for k in (1, 2))]


def in_noise(name: str, records: list[Any], setting: Setting) -> list[str]:
    days, began = sum(each.shape[-1] for each in records) / setting.rate / _DAY, time.process_time()
    grades = np.concatenate([picks_in(each, setting)["grade"] for each in records])
    spent = time.process_time() - began
    peer = sum(len(sta_lta_aic(np.atleast_2d(each)[-1], setting)) for each in records)
    rates = (len(grades), (grades == "clear").sum(), peer)
    return [name, f"{24 * days:.0f}", *(f"{each / days:.3g}" for each in rates), f"{spent / days:.1f}"]


def noises(data: Path | None) -> Iterator[list[str]]:
    generator, setting = np.random.default_rng(8), SETTINGS["regional"]
    for name, channels, slope in (("White", 1, 0), ("Red, as f^-1.5", 1, 1.5), ("Three components, as 1/f", 3, 1)):
        records = [onsets.noise(generator, setting, _DAY / 8, channels, slope) for _ in range(16)]
        yield in_noise(f"{name}: 1-8 Hz at 50 Hz", records, setting)
    if data:
        samples = read_recording(data, "yka").samples
        yield in_noise("Yellowknife: 0.8-4 Hz", [row[20 * a : 20 * b] for row in samples for a, b in _YKA_QUIET], _YKA)


def three_components(snr: float) -> list[str]:
    generator, setting = np.random.default_rng([9, round(snr)]), SETTINGS["local"]
    named, wrong, misses, errors = np.zeros(2), 0, [], []
    for _ in range(_TRIALS):
        backazimuth, apart = generator.uniform(0, 360), generator.uniform(6, 60) * setting.period
        rows = picks_in(onsets.p_and_s(generator, setting, snr, backazimuth, 10, apart), setting)
        for number, (phase, onset) in enumerate((("P", 10), ("S", 10 + apart))):
            own = rows[np.abs(seconds(rows) - onset) < 2.5 * setting.period]
            named[number] += phase in own["given_phase"]
            wrong += "SP"[number] in own["given_phase"]
            for row in own[np.isfinite(own["backazimuth"])]:
                misses.append(abs((row["backazimuth"] - backazimuth + 180) % 360 - 180))
                errors.append(row["backazimuth_error"])
    shares = (f"{each / _TRIALS:.0%}" for each in named)
    return [f"{snr:g}", *shares, str(wrong), f"{np.median(misses):.1f}", f"{np.mean(np.less(misses, errors)):.0%}"]


def cut_records(data: Path) -> Iterator[list[str]]:
    """Each shot's record, begun anew at times about the first pick of the whole of it that has an SNR over 7."""
    setting, shots = SETTINGS["regional"], []
    for trace in onsets.shots(data):
        rows = picks_in(trace.data, setting)
        if len(loud := seconds(rows[rows["snr"] > 7])) and loud[0] > 10:
            shots.append((trace.data.astype(float), loud[0]))
    for starts in ((-10,), (-5,), (-3,), (0.5, 1, 2, 3, 5, 8, 12, 20)):
        counts = np.zeros(3, int)
        for samples, onset in shots:
            for start in starts:
                first = round((onset + start) * setting.rate)
                rows = picks_in(cut := samples[first : first + round(30 * setting.rate)], setting)
                clear = seconds(rows[rows["grade"] == "clear"])
                for number, times in enumerate((seconds(rows), clear, sta_lta_aic(cut, setting))):
                    counts[number] += (np.abs(times + start) < 0.5).any() if start < 0 else len(times) > 0
        name = f"{-starts[0]} s before P" if starts[0] < 0 else "0.5 to 20 s after P"
        yield [name, str(len(shots) * len(starts)), *map(str, counts)]


def across_an_array(data: Path, name: str, band: tuple[float, float], onset: float, reach: float) -> list[str]:
    """The scatter of single sensors' picks about the plane that fits them, which includes the ground's own."""
    recording = read_recording(data, name)
    setting, cells = Setting(recording.rate, band), []
    first, stop = (max(round((onset + each) * setting.rate), 0) for each in (-120, 60))
    tables = [picks_in(row[first:stop], setting) for row in recording.samples]
    peers = ([peer(row[first:stop], setting) for row in recording.samples] for peer in (sta_lta_aic, baer))
    for picked in ([seconds(rows) for rows in tables], *peers):
        near = [times[np.abs(times + first / setting.rate - onset) < reach] for times in picked]
        rows = [row for row, times in enumerate(near) if len(times)]
        plane = np.column_stack([recording.array.positions[rows, :2], np.ones(len(rows))])
        times = np.array([near[row][0] for row in rows])
        scatter = np.sqrt(np.linalg.lstsq(plane, times)[1].sum() / (len(rows) - 3)) if len(rows) > 3 else np.nan
        cells.append(f"{len(rows)}, {scatter:.2f}")
    every = np.concatenate(tables)
    stated = every["time_error"][np.abs(seconds(every) + first / setting.rate - onset) < reach]
    return [str(len(tables)), *cells, f"{np.median(stated):.2f}"]


def icequakes(data: Path) -> list[str]:
    """One station's picks against the triggers that ObsPy finds on seven sensors of ten."""
    stream = obspy.read(data / "rutford/waveforms.mseed").select(station="A000").merge().sort()
    lines = (data / "rutford/triggers.csv").read_text().split()[1:]
    triggers = np.array([obspy.UTCDateTime(each) - stream[0].stats.starttime for each in lines])
    rows = picks_in(np.array([each.data for each in stream], float), SETTINGS["microseismic"])
    peer = np.concatenate([sta_lta_aic(each.data.astype(float), SETTINGS["microseismic"]) for each in stream])
    found = [(np.abs(triggers[:, None] - times) < 0.1).any(axis=1).sum() for times in (seconds(rows), peer)]
    named = ((rows["given_phase"] == each).sum() for each in "PS")
    return [str(len(triggers)), f"{found[0]} of {len(rows)}", f"{found[1]} of {len(peer)}", *map(str, named)]


def main() -> None:
    names, data = ["`pick`", "STA/LTA and AIC", "Baer"], recordings()
    rows = (timing(rise, snr) for rise in (0.2, 3) for snr in (2.5, 5, 15, 100))
    print_table(["Rise, periods", "SNR", *names, "Within 1 and 2 errors"], rows)
    print_table(["Noise", "Hours", "Picks a day", "Clear", "STA/LTA", "Seconds a day"], noises(data))
    headers = ["SNR of P", "P named", "S named", "Misnamed", "Median miss, degrees", "Within 1 error"]
    print_table(headers, map(three_components, (4, 10, 50)))
    if data:
        print_table(["The record begins", "Records", "Picked", "Clear", "STA/LTA"], cut_records(data))
        arrivals = {
            "Okhotsk P, Yellowknife": ("yka", _YKA.band, 2271, 4),
            "Hindu Kush P, Yellowknife": ("yka", _YKA.band, 1284, 4),
            "South Sandwich PKP, Yellowknife": ("yka", _YKA.band, 194, 4),
            "Kuril P, Gräfenberg": ("grf", (0.5, 2), 717, 6),
        }
        rows = ([name, *across_an_array(data, *each)] for name, each in arrivals.items())
        print_table(["Arrival", "Sensors", *names, "`time_error`"], rows)
        print_table(["Triggers", *names[:2], "P", "S"], [icequakes(data)])
