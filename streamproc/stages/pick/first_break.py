"""The first break in a trace's energy, by the Akaike information criterion (AIC)."""

from typing import NamedTuple

import numpy as np

from streamproc.array.sphere import Floats
from streamproc.stages.pick.tuning import TUNING
from streamproc.theory.picking import aic_split, running_mean


class Break(NamedTuple):
    """A place in the trace, and the error that another candidate adds to it, both in samples."""

    place: int
    doubt: float


def first_break(energy: Floats, roughness: Floats, cell: int) -> Break:
    """Return the greatest step in the energy, or the start of a fainter wave that leads up to it.

    `roughness` is the energy of the trace's first difference, by which a recorder's ringing is told from such a wave.
    """
    place = aic_split(energy)
    while place > TUNING.short * cell:
        earlier = aic_split(energy[:place])
        lead, length = energy[earlier:place], place - earlier
        if earlier < TUNING.least_separation * cell or not (noise := energy[:earlier].mean()) > 0:
            break
        rise = np.sqrt(lead.mean() / noise)
        is_unbroken = running_mean(lead, min(TUNING.early * cell, length)).min() > TUNING.unbroken_rise**2 * noise
        is_ringing = roughness[earlier:place].mean() > TUNING.ringing_roughness * lead.mean()
        is_ringing = is_ringing and lead.mean() < TUNING.ringing_share**2 * energy[place:].max()
        if rise < TUNING.doubtful_rise or is_ringing or not is_unbroken:
            break
        if rise < TUNING.sure_rise:  # It may be the wave or a swell of the noise, so the error spans both.
            if length > TUNING.signal * cell:  # Had it been a wave, it would have triggered by itself.
                break
            is_taken = rise >= TUNING.earlier_rise
            return Break(earlier if is_taken else place, TUNING.doubt * length)
        place = earlier
    return Break(place, 0.0)
