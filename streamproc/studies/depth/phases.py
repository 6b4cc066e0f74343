"""The depth phases and other phases that follow a study's first arrival, and a check of that arrival's identity."""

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
_LEAST_PROBABILITY = 0.05  # Of being detected.
_CLEARLY_STRONGER = 1.5  # A beam's power.
_LEAST_BIASES = 4  # Two slownesses must differ by this many of the array's biases to be told apart.


def depth_phases(first: str) -> list[str]:
    """Return the phases whose delay gives the depth: the two surface reflections, and ScP, which leaves as S."""
    if first not in _FIRST_PHASES:
        raise UserError(
            f"depth comes from the coda of P or PKP, but the beam is steered at {first}. Choose with --stage."
        )
    return [f"p{first}", f"s{first}", *["ScP"] * (first == "P")]


def other_phases(first: str) -> list[str]:
    """Return the common phases that leave the source downward, as `events` knows them. They can pass for pP or sP."""
    rays = [ray for phase in FAR_PHASES if phase.probability > _LEAST_PROBABILITY for ray in phase.rays]
    return [ray for ray in rays if ray[0].isupper() and ray not in (first, "P", "Pdiff", "PKiKP")]


def better_fitting_phases(arrival: AlignedArrival) -> list[str]:
    """Return the phases whose moveout lines the wavelet up clearly better than the steered one's, the best first."""
    steer = arrival.steer
    apart = steer.distances(arrival.array)[:-1]
    own, slowness = travel_times(steer.model, steer.phase, steer.depth).arrivals(apart)
    near = slice(arrival.wavelet.start - 2 * arrival.length, arrival.wavelet.stop + 2 * arrival.length)
    traces = arrival.traces[:, near] / arrival.traces[:, arrival.wavelet].std(axis=1, keepdims=True)
    least = _LEAST_BIASES * default_slowness_bias(max(arrival.array.aperture, ONE_POINT_KM))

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
