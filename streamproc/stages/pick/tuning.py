"""The picker's constants. Lengths are in cells: a cell is about one period of the band's geometric centre."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Each constant, with what set it."""

    windows: tuple[tuple[int, int], ...] = ((1, 100), (3, 16), (3, 100), (10, 24), (10, 100), (30, 100))
    """Short-term and long-term windows. Judgement: impulsive to emergent, each also against only the recent noise."""
    narrow: float = 0.7
    """A cell is at least this over the bandwidth, since a narrow band's envelope is slower than its period."""
    bank_corners: int = 2
    """Of the octave filters. Judgement: steeper ones ring, and delay an onset."""
    least_noise: float = 2.5
    """Cells of noise or coda that a trigger needs before it."""
    least_rise: float = 1.6
    """The least ratio of amplitudes that is a pick. Real noise swells by less all the time."""
    tests_a_cell: float = 0.25
    """Independent chances of a false pick in one cell, for each band and group. Fitted to Gaussian noise."""
    tail: float = 1.16
    """The threshold is raised so, since coloured noise has a longer tail than the test assumes. Fitted likewise."""
    settling_ratio: int = 3
    """A filter's transient is passed over for so many times the gap before it, and at most for `settling`."""
    settling: int = 3
    """Cells. Judgement: the transient's loudest part."""
    ringing_level: float = 0.02
    outlasting_share: float = 0.06
    """A rise at a gap must keep this share of its amplitude once a transient would have fallen to `ringing_level`."""
    long_gap: int = 8
    """A longer gap may hide a whole onset, so a new record begins after it."""

    noise: int = 60
    """Cells before a trigger's window against which its onset is measured."""
    recent: int = 20
    """Cells of that noise against which the rise is also tried alone."""
    correlated: int = 4
    """Cells over which the noise's autocorrelation is summed. Judgement: more would add mostly its own scatter."""
    passed_power: float = 2
    """The noise's power is taken to be at most so many times that of its last `lookback` cells."""
    lookback: int = 16
    """Cells before that window in which the onset may lie."""
    signal: int = 12
    """Cells after an onset in which its size is measured."""
    short: int = 3
    """Cells whose rms is a signal's size, and whose motion is its polarisation."""
    least_separation: int = 2
    outlier_power: float = 30
    """Of three channels or more, one whose power rises so many times more than the median's is left out."""
    wide_band_snr: float = 6
    wide_band_share: float = 0.6
    """An onset is timed in the whole band if its SNR there is `wide_band_snr`, or this share of the best octave's."""
    delay: float = 0.45
    """A causal band-pass delays an onset by this over its bandwidth, at a low SNR. Fitted to synthetic onsets."""
    early: int = 2
    """Cells after the AIC pick whose amplitude over the noise's, A, tells how sharp the onset is."""
    hidden_rise: float = 1.25
    hidden_power: float = 0.8
    """The onset is `hidden_rise` / A^`hidden_power` cells before that pick."""
    begun: float = 0.2
    """Cells by which it is earlier still, and less sure, for each unit of SNR that the trace has gained by then."""
    error: float = 1.4
    error_power: float = 0.62
    """Its error is `error` / A^`error_power` cells. All fitted to synthetic onsets that rise in 0.1 to 8 cells."""
    doubtful_rise: float = 1.8
    earlier_rise: float = 2.5
    sure_rise: float = 5
    """SNRs of a faint wave before a greater step. Judgement: it widens the error, is picked, and is beyond doubt."""
    unbroken_rise: float = 1.2
    """Such a wave never falls below this SNR, or else it is a burst of its own."""
    doubt: float = 0.4
    """The share of its length that a doubtful one adds to the error."""
    ringing_roughness: float = 2.6
    ringing_share: float = 0.03
    """A recorder's acausal filter rings before a sharp onset: above 0.3 of the rate, and 30 dB under the peak."""

    clear_snr: float = 4
    clear_score: float = 8
    """Standard deviations. Steady noise never reaches that."""
    clear_lead: float = 8
    """Cells of record before a clear onset. Ten seconds are enough for any band whose centre is at 0.8 Hz or above."""
    young_record: int = 60
    """Cells after which a record's quiet is no longer likely to be a lull in a P's coda."""
    steady_rise: float = 2
    """The most by which the amplitude may grow from one half of a young record's lead to the other."""
    coda_level: float = 1.5
    """A coda lasts while its amplitude is so many times that of the noise before its first pick."""
    coda_snr: float = 2.2
    growth: int = 14
    growth_snr: float = 6
    """Within `growth` cells of a pick, a rise is that wave's own, unless it is an S or has an SNR of `growth_snr`."""
    longest_coda: int = 2000
    """Cells for which a first arrival is remembered. At 1-8 Hz that is the S less P time at 90 degrees."""

    spike_share: float = 0.85
    """The share of the excess energy that a glitch's response explains."""
    spike_noise: float = 1.7
    spike_residual: float = 0.015
    """What it leaves, as multiples of the noise and of itself. Judgement: a short window may be loud."""
    sure_spike_snr: float = 6
    """A fainter glitch cannot be told from a short arrival, so it is kept as a weak pick."""
    widest_glitch: float = 0.35

    p_rectilinearity: float = 0.7
    p_snr: float = 2.5
    first_p_horizontal: float = 2
    later_p_horizontal: float = 1
    """A P's new power on both horizontals over that on the vertical, at most: 55 degrees, or 45 in a coda."""
    s_horizontal: float = 2.5
    """An S has so many times more new power on the two horizontals together than on the vertical."""
    site_error: float = 10
    """Degrees by which the ground beneath a station, and its compass, turn a P's motion. Judgement."""
    worst_backazimuth: float = 35
    """Degrees. A greater error is no longer near to normal, so no back-azimuth is given."""
    crossing_slowness: float = 0.1
    sound_slowness: float = 3.0
    """s/km at which an onset is taken to cross sensors that stand apart, in the ground and in the air."""


TUNING = Tuning()
