"""Coda suppression: each beam's recent level in a coda, and the beam that triggers above it."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Bool_1D, Float32_2D, Float64_1D
from streamproc_kernels.compiler import kernel
from streamproc_kernels.vectors import convert, load, splat, total

_LANES = 16


class CodaSettings(NamedTuple):
    """The tuned values of coda suppression."""

    clip: float
    """A score counts for at most this many times its coda level, so that a jump stands out."""
    fall: float
    """The coda levels of power are at most this many times the present power, on average over the beams."""
    least_growth: float
    """The power over its coda level without which a rise of the ratio does not count."""
    heard_growth: float
    """Times `retrigger` by which the power must grow on the beams of a wave that is still being heard."""
    rival_share: float
    """The share of the highest rise that a beam needs to be chosen."""
    fisher_share: float
    """The share of the way from 1 to the threshold that `fisher` must reach."""


class BandScores(NamedTuple):
    """One band's scores, with a row for each step. `fisher` has no rows if the ratio alone decides."""

    ratios: Float32_2D
    power: Float32_2D
    scale: float
    fisher: Float32_2D
    trigger: Float64_1D
    retrigger: Float64_1D
    least: Float64_1D
    """The ratio below which no beam can trigger. It is infinite if none reaches it."""


class CodaLevels(NamedTuple):
    """Each beam's recent ratio and power."""

    ratios: Float64_1D
    powers: Float64_1D
    is_expected: Bool_1D
    """Later phases are expected here, so chance has few beams to try, and `retrigger` serves as their threshold."""
    is_heard: Bool_1D
    """A wave is still being heard here. Its ratio swings widely, so only its power counts."""


@kernel
def track_coda(
    scores: BandScores,
    levels: CodaLevels,
    settings: CodaSettings,
    first: int,
    stop: int,
    share: float,
    may_trigger: bool,
) -> tuple[int, float, int]:
    """At each step, move the coda levels by `share` toward the clipped scores.

    If `may_trigger`, it stops at a step where a beam passes the threshold and is `retrigger` times its coda level.
    It returns that step, the highest rise over `retrigger`, and the triggering beam; or else `stop` and zeros.
    """
    ratios, power, scale, fisher, trigger, retrigger, least = scores
    coda_ratios, coda_powers, is_expected, is_heard = levels
    clip, fall, least_growth, heard_growth, rival_share, fisher_share = settings
    whole = len(is_expected) // _LANES * _LANES
    for step in range(first, stop):
        needed, by_ratio, by_power, highest, chosen = retrigger[step], 0.0, 0.0, 0.0, 0
        # The first sweep finds the highest rises, and the second a beam that is near them.
        for sweep in range(2 if may_trigger and least[step] < np.inf else 0):
            for beam in range(len(is_expected)):
                ratio = ratios[step, beam]
                if ratio < least[step]:
                    continue
                threshold = needed if is_expected[beam] else trigger[step]
                least_fisher = 1 - fisher_share + fisher_share * threshold
                if ratio < threshold or (len(fisher) > 0 and fisher[step, beam] < least_fisher):
                    continue
                rise = ratio / (coda_ratios[beam] if coda_ratios[beam] > 1 else 1.0)
                growth = scale * power[step, beam] / (coda_powers[beam] + 1e-300)
                if is_heard[beam]:
                    rise, growth = 0.0, growth / heard_growth
                elif 0 < growth < least_growth:
                    rise = 0.0
                by_ratio, by_power = rise if rise > by_ratio else by_ratio, growth if growth > by_power else by_power
                # A louder phase from the coda's own direction hardly raises F, but only the power.
                # A wave's alias may rise a little further than its own beam, if that was already high.
                if (
                    sweep
                    and ratio > highest
                    and (rise >= rival_share * by_ratio if by_ratio >= needed else growth >= rival_share * by_power)
                ):
                    highest, chosen = ratio, beam
            if by_ratio < needed and by_power < needed:
                break
            if sweep:
                return step, (by_ratio if by_ratio >= needed else by_power) / needed, chosen
        if share == 0:
            continue
        now = before = splat(0.0, _LANES)
        for beam in range(0, whole, _LANES):
            now, before = (
                now + convert(load(power, (step, beam), _LANES), np.float64),
                before + load(coda_powers, beam, _LANES),
            )
        present, remembered = scale * total(now), total(before)
        for beam in range(whole, len(is_expected)):
            present, remembered = present + scale * power[step, beam], remembered + coda_powers[beam]
        kept = fall * present / remembered if 0 < fall * present < remembered < np.inf else 1.0
        for beam in range(len(is_expected)):
            level = coda_ratios[beam]
            coda_ratios[beam] = level + share * (min(1.0 * ratios[step, beam], clip * level) - level)
            level = kept * coda_powers[beam]
            coda_powers[beam] = level + share * (min(scale * power[step, beam], clip * level) - level)
    return stop, 0.0, 0
