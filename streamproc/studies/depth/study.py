"""`analyze depth`: focal depth from the depth phases pP and sP, by stacking along each trial depth's delays."""

from typing import Any

import numpy as np

from streamproc.array.sphere import Floats
from streamproc.array.taup import delays_after_p
from streamproc.config.model import Config
from streamproc.errors import UserError, log
from streamproc.studies.common.arrival import AlignedArrival, Request
from streamproc.studies.common.residuals import advanced
from streamproc.studies.common.study import Study
from streamproc.studies.depth.ambiguity import Reading, Solution, solutions_among
from streamproc.studies.depth.phases import better_fitting_phases, depth_phases, other_phases
from streamproc.studies.depth.picture import draw_depth
from streamproc.studies.depth.stacks import (
    COMPLEXITY_SECONDS,
    CodaTraces,
    complexity,
    phase_score,
    rank_depths,
    source_length,
)
from streamproc.times import format_time

_DEPTH_STEP_KM = 0.5
_MOST_SECONDS_A_KM = 0.42  # sP - P grows no faster than this, even in the crust.
_LATEST_SECONDS = 520  # After P: ScP at 20 degrees, and some coda.
_MOST_LENGTHENING = 6  # Times the usual wavelet.
_CLEARLY_BETTER, _LINED_UP = 1.5, 0.5  # The stack with signs: over that along another moveout, and over the energy.
_SOURCE_WAVELETS = 4  # An arrival within this many wavelets of P may be the rupture itself.
_LEAST_SHARE = 0.1  # Of the best candidate's score.
_CLEAR_SNR = 3  # Beyond this the coda, and not the noise, limits what a station shows.


def study_depth(config: Config, request: Request, max_depth: float) -> Study:
    arrival = AlignedArrival(config, request, _LATEST_SECONDS, needs_source=True)
    steer, rate = arrival.steer, arrival.rate
    sought, remarks = depth_phases(steer.phase), []
    if better := better_fitting_phases(arrival):
        remarks.append(
            f"The arrival crosses the sensors as {' or '.join(better)} would, not as {steer.phase}, so no depth here "
            f"can be trusted. Give the --time of {steer.phase}, or check the epicentre."
        )
        log.warning(remarks[-1])
    power = np.square(arrival.traces[:, arrival.onset :] / arrival.noise[:, None]).mean(axis=0)
    if not request.window and (length := source_length(power, arrival.length)) > arrival.length:
        arrival.length = min(length, _MOST_LENGTHENING * arrival.length)
        remarks.append(
            f"{steer.phase} is still growing after the usual wavelet, so that is {arrival.length / rate:.0f} s."
        )
    found = arrival.residuals()
    aligned = advanced(arrival.traces, found.lags) * found.signs[:, None]
    snr = found.signal / arrival.noise
    weights = found.correlation**2 * snr**2 / (snr**2 + _CLEAR_SNR**2)
    weights /= max(weights.sum(), 1e-300)

    depths = np.arange(1, max_depth + _DEPTH_STEP_KM / 2, _DEPTH_STEP_KM)
    apart = steer.distances(arrival.array)[:-1]
    every = {
        phase: delays_after_p(steer.model, phase, depths, apart, steer.phase)
        for phase in dict.fromkeys(sought + other_phases(steer.phase))
    }
    delays, either = {phase: _recorded(arrival, every[phase]) for phase in sought}, " or ".join(sought[:2])
    covered = np.asarray(np.isfinite([delays[phase] for phase in sought[:2]]).any(axis=(0, 2)))
    if not covered.any():
        raise UserError(
            f"the data hold no time at which {either} could arrive. Give more data, or a more distant event."
        )
    if not covered[-1]:
        log.warning(f"Depths below {depths[covered][-1]:g} km are not tried: the data end, or there is no {either}.")
    coda = CodaTraces.of(aligned[:, arrival.wavelet.start :], arrival.valid[:, arrival.wavelet.start :], arrival.length)
    stacks = {phase: coda.stacks(delays[phase] * rate, weights) for phase in sought}
    typical = {phase: _mean_of_known(values, weights) for phase, values in (every | delays).items()}
    # A depth phase within the wavelet cannot be told from P itself.
    window = arrival.length / rate
    by_phase = {phase: phase_score(stacks[phase]) * (typical[phase] >= window) for phase in sought}
    ranked = rank_depths(by_phase, round(window / _MOST_SECONDS_A_KM / _DEPTH_STEP_KM))
    ranked = [candidate for candidate in ranked if candidate.score >= _LEAST_SHARE * ranked[0].score]

    def could_be(one: Reading, other: Reading) -> bool:
        moved = every[other.phase][other.row] + typical[one.phase][one.row] - typical[other.phase][other.row]
        as_other = coda.stacks(moved[None] * rate, weights)["correlation"][0]
        own = stacks[one.phase]["correlation"][one.row]
        return not own > _CLEARLY_BETTER * as_other or own < _LINED_UP * stacks[one.phase]["energy"][one.row]

    solutions = solutions_among(ranked, typical, window, could_be)
    candidates = [_describe(rank, solution, depths, typical, stacks) for rank, solution in enumerate(solutions, 1)]

    scales = np.sqrt(np.square(aligned[:, arrival.wavelet]).mean(axis=1))
    beam = (weights / scales) @ aligned
    last = arrival.onset + round(COMPLEXITY_SECONDS[1] * rate)
    whole = arrival.valid[:, arrival.onset : last].all(axis=1)
    singles = [_complexity(arrival, trace) for trace in aligned[whole]]
    complexities = {
        "beam": _complexity(arrival, (weights / scales)[whole] @ aligned[whole]),
        "median_station": float(np.nanmedian(singles)) if np.isfinite(singles).any() else np.nan,
    }
    shallowest = float(depths[typical[sought[1]] >= window].min(initial=depths[-1]))
    summary = [
        f"{steer.phase} at {format_time(arrival.time)} on {len(aligned)} sensors, "
        f"{apart.min():.1f} to {apart.max():.1f} degrees away.",
        *remarks,
        *(map(_sentence, candidates) if candidates else ["No echo stands above the coda."]),
        f"A source above {shallowest:g} km would not show: its echoes lie within the wavelet of {window:.2g} s.",
        f"Complexity (energy in {COMPLEXITY_SECONDS[0]:g}-{COMPLEXITY_SECONDS[1]:g} s over that before): "
        f"{complexities['beam']:.2f} on the beam, {complexities['median_station']:.2f} at the median station.",
    ]
    if not np.isfinite(complexities["beam"]):
        summary[-1] = f"Complexity is not measured: it needs a clear P and {COMPLEXITY_SECONDS[1]:g} s after it."
    if candidates and candidates[0]["delays"][candidates[0]["phase"]] < _SOURCE_WAVELETS * window:
        log.warning(
            "The best depth's echo comes so soon after P that it may be the source itself, still rupturing. "
            "Compare with a longer --window and a lower --band."
        )
    numbers = {
        "time": format_time(arrival.time),
        "latitude": steer.latitude,
        "longitude": steer.longitude,
        "phase": steer.phase,
        "arrival_fits_better": better,
        "band": arrival.band,
        "window": window,
        "depth_range": [shallowest, float(depths[covered][-1])],
        "candidates": candidates,
        "complexity": complexities,
        "weights": dict(zip(arrival.array.ids, weights.tolist(), strict=True)),
    }
    seconds = (np.arange(len(beam)) - arrival.onset) / rate
    return Study("depth", summary, numbers, draw_depth(seconds, beam, depths, stacks, by_phase, candidates))


def _mean_of_known(values: Floats, weights: Floats) -> Floats:
    """Return the weighted mean of each row's finite values, or NaN if it has none."""
    total = np.isfinite(values) @ weights
    return np.asarray(np.nan_to_num(values) @ weights / np.where(total > 0, total, np.nan))


def _recorded(arrival: AlignedArrival, delays: Floats) -> Floats:
    """Return the delays, with NaN where a sensor lacks samples of the phase."""
    missing = np.cumsum(np.pad(~arrival.valid, ((0, 0), (0, 1)), constant_values=True), axis=1)
    first = arrival.wavelet.start + np.rint(np.nan_to_num(delays) * arrival.rate).astype(int)
    rows, last = np.arange(len(missing)), missing.shape[1] - 1
    begin, end = (missing[rows, np.clip(column, 0, last)] for column in (first - 1, first + arrival.length))
    return np.where((begin == end) & (first + arrival.length < last), delays, np.nan)


def _complexity(arrival: AlignedArrival, trace: Floats) -> float:
    counts = arrival.valid[:, arrival.noise_columns].sum(axis=0)
    noise = float(np.mean(np.square(trace[arrival.noise_columns][counts == counts.max()])))
    return complexity(trace[arrival.onset :], noise, arrival.rate)


def _describe(
    rank: int, solution: Solution, depths: Floats, delays: dict[str, Floats], stacks: dict[str, dict[str, Floats]]
) -> dict[str, Any]:
    """Return a solution's entry in the JSON file. Its own keys are those of its shallowest reading."""
    readings = [
        {
            "depth": float(depths[each.row]),
            "score": each.score,
            "phase": each.phases[0],
            "phases": each.phases,
            "delays": {name: float(delays[name][each.row]) for name in stacks},
            "stacks": {name: {key: float(values[each.row]) for key, values in stacks[name].items()} for name in stacks},
        }
        for each in solution.candidates
    ]
    others = [Reading(each.row, each.phases[0]) for each in solution.candidates[1:]] + solution.other_phases
    return {
        "rank": rank,
        **readings[0],
        "ambiguous_with": [{"depth": float(depths[other.row]), "phase": other.phase} for other in others],
        "readings": readings,
        "doubtful": solution.is_doubtful,
    }


def _sentence(candidate: dict[str, Any]) -> str:
    readings = candidate["readings"]
    depths = " or ".join(f"{each['depth']:.0f}" for each in readings)
    arrivals = ", or ".join(
        " and ".join(f"{phase} at {each['delays'][phase]:.1f} s" for phase in each["phases"]) for each in readings
    )
    text = f"{candidate['rank']}. {depths} km, score {max(each['score'] for each in readings):.2f}, from {arrivals}."
    if len(readings) > 1:
        text += " Ambiguous: these are readings of one arrival, and the data do not choose between them."
    if instead := candidate["ambiguous_with"][len(readings) - 1 :]:
        phases = " or ".join(f"{other['phase']} from {other['depth']:.0f} km" for other in instead)
        subject = "Doubtful, so ranked last: its arrival" if candidate["doubtful"] else "One of those"
        text += f" {subject} could be {phases}."
    return text
