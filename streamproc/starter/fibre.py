"""What `init` chooses for a fibre: the stretch to use, the stacks, and whether to remove common-mode noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.array.neighbours import channel_spacing, gauge_length, neighbour_groups, stacked_array
from streamproc.array.plane import SlownessPlane
from streamproc.config.fibre_sample import FibreSample
from streamproc.config.sample import Sample
from streamproc.errors import listing
from streamproc.starter.advice import Advice, Band, rounded, size_of
from streamproc.starter.chain import ChainInputs, Stage
from streamproc.starter.octaves import Octave, as_octave
from streamproc.starter.tuning import TUNING
from streamproc.theory.common_mode import least_spared_slowness

_STRETCHES_TRIED = 25


def has_arrivals(octaves: Sequence[Octave], band: Band | None) -> bool:
    """Return whether any arrival was coherent, in this band if one is given."""
    low, high = band or (0, np.inf)
    return any(each.arrivals() for each in octaves if low < np.sqrt(np.prod(each.band)) < high)


def reaching_high_arrivals(bands: list[Advice], octaves: Sequence[Octave]) -> list[Advice]:
    """Return the bands, with the first raised to the highest octave in which an arrival peaks, if none holds that.

    The usual band is for distant events. Those that a fibre hears are mostly near, and their P may lie far above it.
    """
    loudness = np.array([each.beam_power[each.is_transient].max(initial=0) for each in octaves])
    beside = np.pad(loudness, 1)
    is_peak = (loudness > np.maximum(beside[:-2], beside[2:])) & (loudness > TUNING.faintest_peak * beside.max())
    peaks = [each.band for each, is_one in zip(octaves, is_peak, strict=True) if is_one]
    if not peaks or np.sqrt(np.prod(peaks[-1])) <= TUNING.band_slack * max(each.band[1] for each in bands):
        return bands
    high = peaks[-1][1]
    low = max(bands[0].band[0], min(high / 2**TUNING.most_joined_octaves, peaks[0][0]))
    reason = "In the sample, arrivals were loudest at " + listing([f"{np.sqrt(np.prod(each)):.2g}" for each in peaks])
    return [Advice((rounded(low), rounded(high)), f"{reason} Hz."), *bands[1:]]


def shorter_stretch(array: SensorArray) -> tuple[int, int] | None:
    """Return the distances of a part to try next, unless the fibre is short.

    It is the part that is widest across its own length, for the sake of directions; of equals, the middle one.
    """
    count = round(len(array) * TUNING.stretch_share)
    if size_of(array) < TUNING.long_fibre_km or count < TUNING.least_stacks:
        return None
    order, spare = np.argsort(array.distances), len(array) - count
    firsts = sorted(np.linspace(0, spare, _STRETCHES_TRIED).astype(int), key=lambda first: abs(2 * first - spare))

    def aspect(first: int) -> float:
        across, along = np.linalg.eigvalsh(np.cov(array.positions[order[first : first + count], :2].T))
        return round(float(np.sqrt(abs(across) / (along + 1e-30))), 1)

    first = max(firsts, key=aspect)
    start, end = array.distances[order[[first, first + count - 1]]]
    return int(np.floor(start)), int(np.ceil(end))


def fitted_to_fibre(
    inputs: ChainInputs, sample: FibreSample, octaves: Sequence[Octave], is_slowness_given: bool
) -> tuple[ChainInputs, list[str]]:
    """Return the inputs with the stacks as their array, and the sentences that say what was chosen."""
    array, bands, on_noise = inputs.array, [], []
    for advice in inputs.bands:
        is_removed, note = _common_mode(sample, advice.band, size_of(array))
        on_noise += [note] if note else []
        # A wave in soil may be as slow as sound.
        advice = replace(advice, has_sound=False, has_common_mode=is_removed)
        bands.append(advice if is_slowness_given else _reaching_slow_waves(advice, octaves, array))
    wavelength = 1000 / max(each.band[1] * each.max_slowness for each in bands)
    stack, stacks = _stack(array, wavelength)
    notes = [stack.reason] if stack else []
    if (longest := max(gauge_length(array), channel_spacing(stacks))) > wavelength / 2:
        notes.append(
            f"The shortest wave that is searched, of {wavelength:.3g} m, is weakened or aliased: "
            + (
                f"the gauge is {longest:.3g} m."
                if longest == gauge_length(array)
                else f"the channels are then {longest:.3g} m apart."
            )
        )
    notes += on_noise
    if SlownessPlane(array).kind == "line":
        notes.append("A straight fibre gives only the slowness along it. For a bent one, give --stations its survey.")
    return replace(inputs, array=stacks, bands=bands, stack=stack), notes


def _common_mode(sample: FibreSample, band: Band, size: float) -> tuple[bool, str]:
    """Return whether `common_mode` is to be used in this band, and a sentence if there is such noise."""
    if not sample.has_common_mode(band):
        return False, ""
    shared = "The channels share noise at {:g}-{:g} Hz".format(*band)
    if recorded := Sample.survey(sample, band):  # With the noise still in it.
        heard = as_octave(recorded)
        if heard.arrivals() and heard.slowness[heard.peaks()].min() < least_spared_slowness(size, band):
            return False, f"{shared}. It is left in, since `common_mode` would distort arrivals longer than the fibre."
    return True, f"{shared}, which `common_mode` removes."


def _reaching_slow_waves(advice: Advice, octaves: Sequence[Octave], array: SensorArray) -> Advice:
    """Return the advice with a slowness that reaches S and surface waves, which a fibre hears best, or says why not."""
    s_slowness = _s_slowness(octaves, advice.band)
    if advice.max_slowness >= max(TUNING.crustal_slowness, s_slowness):
        return advice
    a_cycle = 1 / (advice.band[1] * size_of(array))
    for_s = min(s_slowness, TUNING.fibre_s_cycles * a_cycle)
    cycles = TUNING.bent_fibre_cycles if SlownessPlane(array).kind == "planar" else TUNING.straight_fibre_cycles
    reach = rounded(max(min(TUNING.crustal_slowness, cycles * a_cycle), for_s))
    reason = "A fibre hears S and surface waves best."
    if reach < rounded(max(TUNING.crustal_slowness, s_slowness)):
        reason = "Slower waves would need too many beams on so long a fibre. For them, take a part with --distance."
    return replace(advice, max_slowness=max(reach, advice.max_slowness), slowness_reason=reason)


def _s_slowness(octaves: Sequence[Octave], band: Band) -> float:
    """Return the slowness that holds the S of the band's fastest clear arrival. The survey may not reach so far."""
    inside = [each for each in octaves if band[0] < np.sqrt(np.prod(each.band)) < band[1]]
    arrivals = [(each.slowness[peak], each.semblance[peak]) for each in inside for peak in each.peaks()]
    least = TUNING.sidelobe_share * max((semblance for _, semblance in arrivals), default=0)
    fastest = min((float(slowness) for slowness, semblance in arrivals if semblance >= least), default=0)
    return max(TUNING.crustal_s_slowness, TUNING.s_over_p * min(fastest, TUNING.slowest_p_slowness))


def _stack(array: SensorArray, wavelength: float) -> tuple[Stage | None, SensorArray]:
    """Return the stage that suits this shortest wavelength in metres, if channels lie so close, and its array."""
    spacing = channel_spacing(array)
    whole = spacing * len(array)
    length = max(
        min(TUNING.stack_wavelengths * wavelength, whole / TUNING.usual_stacks),
        # Channels within one gauge share their noise, and a search would take that for a wave.
        min(gauge_length(array), wavelength / 2, whole / TUNING.least_stacks),
    )
    if (count := max(round(length / spacing), -(-len(array) // TUNING.most_stacks))) < 2:
        return None, array
    stacks = stacked_array(array, neighbour_groups(array, count))
    reason = (
        f"Averages neighbours over {count * spacing:.3g} m, into {len(stacks)} channels. "
        f"The shortest wave that is searched has {wavelength:,.0f} m."
    )
    # In metres, so that it holds for another stride.
    return Stage(f"name: stack, type: stack, length: {rounded(count * spacing, 4):g}", reason), stacks
