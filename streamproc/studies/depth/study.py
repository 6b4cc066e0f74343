"""`analyze depth`: trial depths, ranked by the echoes pP and sP that they predict."""

from typing import Any

import numpy as np

from streamproc.array.sphere import Floats
from streamproc.array.travel_times import delays_after_p
from streamproc.config.model import Config
from streamproc.errors import UserError, log
from streamproc.studies.common.arrival import Arrival, Request
from streamproc.studies.common.study import Study
from streamproc.studies.depth.picture import draw_depth
from streamproc.theory.depth import COMPLEXITY_SECONDS, PHASES, Candidate, Echoes, complexity, rank_depths, support
from streamproc.theory.residuals import advanced
from streamproc.times import format_time

_DEPTH_STEP_KM = 0.5
_MOST_SECONDS_A_KM = 0.42  # sP - P grows no faster than this, even in the crust.
_CODA_SECONDS = 30
_OTHER_PHASES = ("PcP", "PP")  # They also arrive in the coda, and can pass for a depth phase.
_SOURCE_WAVELETS = 4
_MOST_CANDIDATES = 6
_LEAST_SHARE = 0.1  # Of the best candidate's score.
_CLEAR_SNR = 3  # Beyond this the coda, and not the noise, limits what a station shows.


def study_depth(config: Config, request: Request, max_depth: float) -> Study:
    arrival = Arrival(config, request, _MOST_SECONDS_A_KM * max_depth + _CODA_SECONDS, needs_source=True)
    steer, rate = arrival.steer, arrival.rate
    if steer.phase != "P":
        raise UserError(
            f"depth comes from the coda of P, but the beam is steered at {steer.phase}. Choose with --stage."
        )
    found = arrival.residuals()
    aligned = advanced(arrival.traces, found.lags) * found.signs[:, None]
    snr = found.signal / arrival.noise
    weights = found.correlation**2 * snr**2 / (snr**2 + _CLEAR_SNR**2)
    weights /= max(weights.sum(), 1e-300)

    depths = np.arange(1, max_depth + _DEPTH_STEP_KM / 2, _DEPTH_STEP_KM)
    apart = steer.distances(arrival.array)[:-1]
    delays = {phase: _recorded(arrival, delays_after_p(steer.model, phase, depths, apart)) for phase in PHASES}
    covered = np.asarray(np.isfinite(list(delays.values())).any(axis=(0, 2)))
    if not covered.any():
        raise UserError(
            "the data hold no time at which pP or sP could arrive. Give more data, or a more distant event."
        )
    if not covered[-1]:
        log.warning(f"Depths below {depths[covered][-1]:g} km are not tried: the data end, or there is no pP or sP.")
    echoes = Echoes.of(aligned[:, arrival.wavelet.start :], arrival.valid[:, arrival.wavelet.start :], arrival.length)
    stacks = {phase: echoes.stacks(delays[phase] * rate, weights) for phase in PHASES}
    others = {phase: delays_after_p(steer.model, phase, depths, apart) for phase in _OTHER_PHASES}
    typical = {phase: _mean_of_known(values, weights) for phase, values in (delays | others).items()}
    # An echo within the wavelet cannot be told from P itself.
    window = arrival.length / rate
    by_phase = {phase: support(stacks[phase]) * (typical[phase] >= window) for phase in PHASES}
    ranked = rank_depths(by_phase, round(window / _MOST_SECONDS_A_KM / _DEPTH_STEP_KM))[:_MOST_CANDIDATES]
    ranked = [candidate for candidate in ranked if candidate.score >= _LEAST_SHARE * ranked[0].score]
    candidates = [_describe(candidate, ranked, depths, typical, stacks, window) for candidate in ranked]

    scales = np.sqrt(np.square(aligned[:, arrival.wavelet]).mean(axis=1))
    beam = (weights / scales) @ aligned
    last = arrival.onset + round(COMPLEXITY_SECONDS[1] * rate)
    whole = arrival.valid[:, arrival.onset : last].all(axis=1)
    singles = [_complexity(arrival, trace) for trace in aligned[whole]]
    complexities = {
        "beam": _complexity(arrival, (weights / scales)[whole] @ aligned[whole]),
        "median_station": float(np.nanmedian(singles)) if np.isfinite(singles).any() else np.nan,
    }
    shallowest = float(depths[typical["sP"] >= window].min(initial=depths[-1]))
    summary = [
        f"P at {format_time(arrival.time)} on {len(aligned)} sensors, "
        f"{apart.min():.1f} to {apart.max():.1f} degrees away.",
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
    """Of each row, or NaN if it has no value."""
    total = np.isfinite(values) @ weights
    return np.asarray(np.nan_to_num(values) @ weights / np.where(total > 0, total, np.nan))


def _recorded(arrival: Arrival, delays: Floats) -> Floats:
    """The delays, with NaN where a sensor lacks samples of the echo."""
    missing = np.cumsum(np.pad(~arrival.valid, ((0, 0), (0, 1)), constant_values=True), axis=1)
    first = arrival.wavelet.start + np.rint(np.nan_to_num(delays) * arrival.rate).astype(int)
    rows, last = np.arange(len(missing)), missing.shape[1] - 1
    begin, end = (missing[rows, np.clip(column, 0, last)] for column in (first - 1, first + arrival.length))
    return np.where((begin == end) & (first + arrival.length < last), delays, np.nan)


def _complexity(arrival: Arrival, trace: Floats) -> float:
    counts = arrival.valid[:, arrival.quiet].sum(axis=0)
    noise = float(np.mean(np.square(trace[arrival.quiet][counts == counts.max()])))
    return complexity(trace[arrival.onset :], noise, arrival.rate)


def _describe(
    candidate: Candidate,
    ranked: list[Candidate],
    depths: Floats,
    delays: dict[str, Floats],
    stacks: dict[str, dict[str, Floats]],
    window: float,
) -> dict[str, Any]:
    row, phase = candidate.row, candidate.phases[0]
    return {
        "rank": ranked.index(candidate) + 1,
        "depth": float(depths[row]),
        "score": candidate.score,
        "phase": phase,
        "phases": candidate.phases,
        "delays": {name: float(delays[name][row]) for name in PHASES},
        "stacks": {name: {key: float(values[row]) for key, values in stacks[name].items()} for name in PHASES},
        "ambiguous_with": [
            {"depth": float(depths[other.row]), "phase": name}
            for other in ranked
            for name in (*other.phases, *(_OTHER_PHASES if other in ranked[:2] else ()))
            if name != phase and other is not candidate and abs(delays[name][other.row] - delays[phase][row]) < window
        ],
    }


def _sentence(candidate: dict[str, Any]) -> str:
    echoes = " and ".join(f"{phase} at {candidate['delays'][phase]:.1f} s" for phase in candidate["phases"])
    others = " or ".join(f"{other['phase']} from {other['depth']:.0f} km" for other in candidate["ambiguous_with"])
    doubt = f" Ambiguous: its {candidate['phase']} could be {others}." if others else ""
    return f"{candidate['rank']}. {candidate['depth']:.0f} km, score {candidate['score']:.2f}, from {echoes}.{doubt}"
