"""What `quality` costs on real recordings, and how often it names a sensor that was given a fault, or a healthy one."""

import logging
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bench.harness import print_table, recordings, starter_for_yellowknife
from streamproc.array.geometry import SensorArray
from tests.arrivals import miss, seconds_after
from tests.recordings import NAMES, Recording, read_recording
from tests.support import make_array, make_chain, run, split, whole

SIZES, DRAWS = (4, 5, 6, 8, 12), 6
LATE_PERIODS = 0.7  # At the middle of the band that `init` chooses.
BLOCK_VALUES, LEAST_BLOCK = 1 << 18, 1024  # As in a replay on one thread.
COST_VALUES = 18 * 20 * 86_400  # A day of Yellowknife.
OKHOTSK = "2012-08-14T03:07:50"


def subsets(recording: Recording, draws: int) -> Iterator[Recording]:
    generator, count = np.random.default_rng(0), len(recording.samples)
    for size in (size for size in SIZES if size < count):
        for rows in sorted({tuple(sorted(generator.choice(count, size, replace=False))) for _ in range(draws)}):
            yield recording.part(list(rows))
    yield recording


def settings(recording: Recording) -> list[dict[str, Any]]:
    """No options, the band of `init`, and its slowness too."""
    advice = recording.advice()
    return [{}, {"band": advice.band}, {"band": advice.band, "max_slowness": advice.max_slowness}]


def spoilt(recording: Recording, row: int, fault: str) -> Recording:
    samples, (low, high) = recording.samples.copy(), recording.advice().band
    shift = round(LATE_PERIODS * recording.rate / np.sqrt(low * high))
    samples[row] = -samples[row] if fault == "reversed" else np.roll(samples[row], shift)
    return replace(recording, samples=samples)


def results(recording: Recording, *entries: dict[str, Any]) -> dict[str, Any]:
    chain = make_chain(*entries, array=recording.array, rate=recording.rate)
    return run(chain, whole(recording.samples, start=recording.start))


def blamed(recording: Recording, options: dict[str, Any]) -> set[int]:
    rows = results(recording, {"type": "quality", **options})["quality.health"]
    is_blamed = (rows["reversed"] + rows["timing"] > 0) | (rows["status"] == "incoherent")
    return {recording.array.ids.index(channel) for channel in rows["channel"][is_blamed]}


def naming(folder: Path) -> Iterator[list[str]]:
    generator = np.random.default_rng(1)
    for name in NAMES:
        runs, counts = Counter[str](), Counter[str]()
        for part in subsets(read_recording(folder, name), DRAWS):
            for options in settings(part):
                outcomes = {"sound": bool(blamed(part, options)), "other": False}
                for fault in ("reversed", "late"):
                    row = int(generator.integers(count := len(part.samples)))
                    found = blamed(spoilt(part, row, fault), options)
                    outcomes[f"{fault} {min(count, 5)}"] = found == {row}
                    outcomes["other"] |= bool(found - {row})
                runs.update(outcomes.keys())
                counts.update(key for key, happened in outcomes.items() if happened)
        keys = ("sound", "reversed 4", "reversed 5", "late 4", "late 5", "other")
        yield [name, *(f"{counts[key]} of {runs[key]}" if runs[key] else "" for key in keys)]


def leverages(xy: Any) -> Any:
    design = np.column_stack([np.ones(len(xy)), xy])
    return np.diag(design @ np.linalg.pinv(design))


def lopsided(folder: Path) -> Iterator[list[str]]:
    """Yellowknife subsets in which one sensor has a leverage over 0.7. It is reversed, and then the runner-up."""
    yka, generator = read_recording(folder, "yka"), np.random.default_rng(3)
    for size in (6, 8, 9, 10, 12):
        draws = (yka.part(sorted(generator.choice(18, size, replace=False))) for _ in range(10_000))
        parts = (part for part in draws if leverages(part.array.positions[:, :2]).max() > 0.7)
        counts = Counter[str]()
        for number, part in enumerate(islice(parts, 5 * DRAWS)):
            first = int(leverages(xy := part.array.positions[:, :2]).argmax())
            second = int(np.insert(leverages(np.delete(xy, first, axis=0)), first, 0).argmax())
            for row in (first, second):
                found = blamed(spoilt(part, row, "reversed"), settings(part)[number % 3])
                counts["other" if found - {row} else "named" if found else "none"] += 1
        yield [str(size), *(str(counts[key]) for key in ("named", "none", "other"))]


def finds_okhotsk(recording: Recording, *quality: dict[str, Any]) -> bool:
    advice = recording.advice()
    later = {"type": "bandpass", "band": advice.band}, {"type": "detect", "max_slowness": advice.max_slowness}
    rows = results(recording, *quality, *later)["detect"]
    return bool(((np.abs(seconds_after(rows, OKHOTSK)) < 5) & (miss(rows, 306.3, 0.0608) < 0.02)).any())


def detection(folder: Path) -> Iterator[list[str]]:
    """From 02:55, so that the event itself must show the fault. Subsets that miss it when sound are passed over."""
    yka, generator = read_recording(folder, "yka"), np.random.default_rng(2)
    yka = replace(yka, samples=yka.samples[:, 30_000:48_000], start=yka.start + 30_000)
    for fault in ("reversed", "late"):
        counts: dict[int, list[list[bool]]] = {}
        for part in filter(finds_okhotsk, subsets(yka, 3 * DRAWS)):
            faulty = spoilt(part, row := int(generator.integers(size := len(part.samples))), fault)
            without = finds_okhotsk(part.part([each for each in range(size) if each != row]))
            none, band = ({"type": "quality", **options} for options in settings(part)[:2])
            chains = [], [none], [band], [band | {"sick": "flip"}]
            counts.setdefault(size, []).append([without] + [finds_okhotsk(faulty, *chain) for chain in chains])
        for size, found in counts.items():
            yield [fault, str(size), str(len(found)), *map(str, np.sum(found, axis=0))]


def cost(array: SensorArray, rate: float, samples: Any, options: dict[str, Any]) -> list[str]:
    """Nanoseconds of processor time a sample for `quality` and `bandpass`, and their ratio, in a replay's blocks.

    The samples are repeated to fill many blocks. The two take turns, and each figure is a median.
    """
    length = max(BLOCK_VALUES // len(array), LEAST_BLOCK)
    samples = np.tile(samples, round(COST_VALUES / samples.size) or 1)
    parts = split(whole(samples), range(length, samples.shape[1], length))
    blocks = [whole(part.samples.copy(), start=part.start) for part in parts]

    def seconds(entry: dict[str, Any]) -> float:
        chain = make_chain(entry, array=array, rate=rate)
        began = time.process_time()
        for block in blocks:
            chain.process(block)
        chain.flush()
        return time.process_time() - began

    entries = {"type": "quality", **options}, {"type": "bandpass", "band": options["band"]}
    rounds = [[seconds(entry) for entry in entries] for _ in range(6)][1:]  # The first loads the kernels.
    ours, base = np.median(rounds, axis=0) / samples.size * 1e9
    return [str(len(array)), f"{ours:.0f}", f"{base:.1f}", f"{ours / base:.1f}"]


def costs(folder: Path) -> Iterator[list[str]]:
    """With the options that `init` writes for Yellowknife; and then each recording with those of its size alone."""
    yka, generator = read_recording(folder, "yka"), np.random.default_rng(0)
    options = next(entry for entry in starter_for_yellowknife(folder)["chain"] if entry["type"] == "quality")
    yield ["Yellowknife, as `init` has it", *cost(yka.array, yka.rate, yka.samples, options)]
    for array in (yka.array, *(make_array(generator.uniform(-10, 10, (count, 2))) for count in (200, 2000))):
        noise = generator.normal(0, 1000, (len(array), 4_000_000 // len(array))).round()
        yield ["Noise, the same options", *cost(array, yka.rate, noise, options)]
    for name in NAMES:
        recording = read_recording(folder, name)
        yield [name, *cost(recording.array, recording.rate, recording.samples, settings(recording)[-1])]


def main() -> None:
    if not (folder := recordings()):
        return
    logging.disable(logging.WARNING)
    print_table(["Input", "Sensors", "`quality`, ns a sample", "`bandpass`, ns", "Times the cost"], costs(folder))
    print()
    named = ["Reversed, of 4", "Reversed, of 5 or more", "Late, of 4", "Late, of 5 or more"]
    print_table(["Recording", "All sound: any blamed", *named, "Another blamed"], naming(folder))
    print()
    print_table(["Sensors", "Named alone", "Nobody named", "Another blamed"], lopsided(folder))
    print()
    chains = ["Never recorded", "No `quality`", "No options", "`band`", "`flip`"]
    print_table(["Fault", "Sensors", "Subsets", *chains], detection(folder))
    logging.disable(logging.NOTSET)
