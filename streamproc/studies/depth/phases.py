"""Which phases follow the arrival that a depth study begins from, and whether it is what it is taken for."""

import numpy as np

from streamproc.array.geometry import ONE_POINT_KM
from streamproc.array.sphere import Floats
from streamproc.array.taup import travel_times
from streamproc.errors import UserError
from streamproc.location.phases import FAR_PHASES
from streamproc.location.pick_statistics import default_slowness_bias
from streamproc.studies.common.arrival import AlignedArrival
from streamproc.studies.common.residuals import advanced

_FIRST_PHASES = ("P", "Pdiff", "PKIKP", "PKiKP", "PKP", "PKPbc", "PKPab")
_RARE = 0.05  # A chance of being detected.
_CLEARLY_STRONGER = 1.5  # A beam's power.
_MOST_BIASES = 4


def telling_phases(first: str) -> list[str]:
    """Those whose delay tells the depth: the echoes from above the source, and ScP, which leaves it as S."""
    if first not in _FIRST_PHASES:
        raise UserError(
            f"depth comes from the coda of P or PKP, but the beam is steered at {first}. Choose with --stage."
        )
    return [f"p{first}", f"s{first}", *["ScP"] * (first == "P")]


def other_phases(first: str) -> list[str]:
    """The common ones that leave the source downward, as `events` knows them. They can pass for an echo."""
    rays = [ray for phase in FAR_PHASES if phase.probability > _RARE for ray in phase.rays]
    return [ray for ray in rays if ray[0].isupper() and ray not in (first, "P", "Pdiff", "PKiKP")]


def mistaken_for(arrival: AlignedArrival) -> list[str]:
    """The phases whose moveout lines the wavelet up clearly better than the steered one's, the best first."""
    steer = arrival.steer
    apart = steer.distances(arrival.array)[:-1]
    own, slowness = travel_times(steer.model, steer.phase, steer.depth).arrivals(apart)
    near = slice(arrival.wavelet.start - 2 * arrival.length, arrival.wavelet.stop + 2 * arrival.length)
    traces = arrival.traces[:, near] / arrival.traces[:, arrival.wavelet].std(axis=1, keepdims=True)
    least = _MOST_BIASES * default_slowness_bias(max(arrival.array.aperture, ONE_POINT_KM))

    def power(lags: Floats) -> float:
        beam = advanced(traces, (lags - lags.mean()) * arrival.rate).mean(axis=0)
        return float(np.square(beam[2 * arrival.length : 3 * arrival.length]).sum())

    powers = {}
    for phase in other_phases(steer.phase):
        times, theirs = travel_times(steer.model, phase, steer.depth).arrivals(apart)
        # Over a wide network, another phase would not even lie within the cut.
        if np.ptp(times - own) * arrival.rate < 2 * arrival.length and abs(np.mean(theirs - slowness)) > least:
            powers[phase] = power(times - own)
    floor = max(_CLEARLY_STRONGER * power(np.zeros(len(own))), max(powers.values(), default=0) / _CLEARLY_STRONGER)
    return sorted((phase for phase in powers if powers[phase] > floor), key=lambda phase: -powers[phase])
