"""Each beam's recent level in a coda, and the beam that rises out of it."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Bool_1D, Float32_2D, Float64_1D
from streamproc_kernels.compiler import kernel

_MOST_GROWTH = 2.0


class Heard(NamedTuple):
    """One band's scores, with a row for each step. `fisher` has no rows if the ratio alone decides."""

    ratios: Float32_2D
    power: Float32_2D
    scale: float
    fisher: Float32_2D
    opening: Float64_1D
    rising: Float64_1D
    least: Float64_1D
    """The ratio below which no beam can lead. It is infinite if none reaches it."""


class Recent(NamedTuple):
    """A value for each beam."""

    ratios: Float64_1D
    powers: Float64_1D
    is_beside: Bool_1D
    """Later phases are expected here, so chance has few beams to try, and `rising` serves as their threshold."""


@kernel
def follow_coda(
    heard: Heard, recent: Recent, first: int, stop: int, share: float, is_watching: bool
) -> tuple[int, float, int]:
    """At each step, move the recent levels by `share` toward the scores. A jump counts only in part, to stand out.

    If `is_watching`, it stops at a step where a beam passes the threshold and is `rising` times its recent level.
    It gives that step, the highest rise over `rising`, and the leading beam; or else `stop` and zeros.
    """
    ratios, power, scale, fisher, opening, rising, least = heard
    recent_ratios, recent_powers, is_beside = recent
    for step in range(first, stop):
        needed, by_ratio, by_power, highest, lead = rising[step], 0.0, 0.0, 0.0, 0
        # The first sweep finds the highest rises, and the second a beam that is near them.
        for sweep in range(2 if is_watching and least[step] < np.inf else 0):
            for beam in range(len(is_beside)):
                ratio = ratios[step, beam]
                if ratio < least[step]:
                    continue
                threshold = needed if is_beside[beam] else opening[step]
                if ratio < threshold or (len(fisher) > 0 and fisher[step, beam] < (1 + threshold) / 2):
                    continue
                rise = ratio / (recent_ratios[beam] if recent_ratios[beam] > 1 else 1.0)
                growth = scale * power[step, beam] / (recent_powers[beam] + 1e-300)
                by_ratio, by_power = rise if rise > by_ratio else by_ratio, growth if growth > by_power else by_power
                # A louder phase from the coda's own direction hardly raises F, but only the power.
                # A wave's alias may rise a little further than its own beam, if that was already high.
                if (
                    sweep
                    and ratio > highest
                    and (2 * rise >= by_ratio if by_ratio >= needed else 2 * growth >= by_power)
                ):
                    highest, lead = ratio, beam
            if by_ratio < needed and by_power < needed:
                break
            if sweep:
                return step, (by_ratio if by_ratio >= needed else by_power) / needed, lead
        for beam in range(len(is_beside) if share > 0 else 0):
            level = recent_ratios[beam]
            recent_ratios[beam] = level + share * (min(1.0 * ratios[step, beam], _MOST_GROWTH * level) - level)
            level = recent_powers[beam]
            recent_powers[beam] = level + share * (min(scale * power[step, beam], _MOST_GROWTH * level) - level)
    return stop, 0.0, 0
