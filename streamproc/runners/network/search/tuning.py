"""Every tuned constant of the second search, in the order in which an event meets them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MediumTuning:
    """What differs between waves in the ground and in the air. All are judgement."""

    widest_window: float
    """Seconds. A wider one would take in later phases, or need more hours of noise than stay alike."""
    time_bandwidths: tuple[float, ...]
    """The lengths over which power is averaged, times the bandwidth. A signal between two loses under 0.3 dB."""
    longest_averages: tuple[float, float]
    """Seconds that a weak signal lasts at least and at most. Between them it is a quarter of the window.

    Sound comes by more paths, and so lasts longer, where its time is less sure.
    """


SEISMIC = MediumTuning(widest_window=120, time_bandwidths=(4, 10, 25), longest_averages=(10, 10))
SOUND = MediumTuning(widest_window=1800, time_bandwidths=(10, 30, 90), longest_averages=(10, 60))


@dataclass(frozen=True)
class SearchTuning:
    """The constants, each with its unit and what set it. bench/second_search.py measures them together.

    None of them can raise the false rate by much, since the noise is put through whatever the window is.
    """

    # Where and when.

    reach: float = 5
    """A site is searched within so many times the distance of the furthest that picked the event.

    Judgement: the wave is by then 20 dB weaker, more than the best array gains over a station.
    """
    shadow_degrees: tuple[float, float] = (100, 114)
    """Between the last direct P and the first PKP that short periods show."""
    window_sigmas: float = 2.5
    """Half of the window, in standard errors of the predicted time. It holds 99 % of onsets."""
    least_half_window: float = 1.0
    """Seconds. Judgement: the rock under a site, and a filter's delay."""
    sound_slowness: float = 2.8
    sound_slowness_error: float = 0.2
    """s/km. Two errors either way span trace velocities of 0.31 to 0.42 km/s."""
    least_gain: float = 4
    """Times the false rate of a detector with one false alarm a day, which the search must be allowed. Some 0.5 dB."""

    # The beams.

    beam_sigmas: float = 2.2
    """Beams cover this many standard errors of the predicted slowness, and so 91 % of waves."""
    beam_loss: float = 0.1
    """The share of power lost halfway between two beams."""
    most_beams: int = 40
    """In a band. Judgement: an array that needs more is too wide for the band's waves to be alike across it."""
    most_sensors: int = 48
    """Judgement: it bounds the cost, and takes all of any permanent array."""
    incidence_velocity: float = 5.5
    """km/s: sin(a P wave's apparent incidence) / its slowness. That of hard rock; the vertical alone is tried too."""

    # The noise that is read.

    noise_windows: float = 1.5
    """Windows of noise that are wanted, times the false rate. Over one, the rate needs no model of the tail."""
    noise_seconds: tuple[float, float] = (600, 1800)
    """The least and the most that is asked for, unless the window needs more. Judgement: cost, and like weather."""
    extrapolation: float = 25
    """The tail model may speak for at most so many times the noise that there is."""
    least_noise_averages: float = 30
    """An average is used if the noise holds so many of them."""
    least_noise_seconds: float = 60
    most_values: int = 6_000_000
    """Sensors times samples that are read at most: 24 MB."""
    live_share: float = 0.9
    """Of the sensors that must be live for a time to count, and of the time for a sensor to be used."""
    coda_durations: float = 2
    """A pick covers so many times its duration, or the longest average. Judgement: its coda is then in the noise."""
    raised_level: float = 3
    """Times the usual power of the background from which it is a coda or a disturbance. Judgement: 5 dB."""

    # Whitening.

    piece_periods: float = 4
    """Of the lowest frequency, in the pieces whose power finds bursts."""
    sensor_burst: float = 4
    """Times the other sensors' rise in power, to which one sensor's is cut. Noise seldom gives that in a piece."""
    common_burst: float = 30
    """Times its usual power, to which any sensor is cut, so that no glitch rules the noise's spectrum."""
    knots_an_octave: float = 3
    """Frequencies at which the noise's crosspower matrix is estimated. Finer filters would smear an onset."""
    bins_a_sensor: float = 12
    least_bins: float = 60
    """Spectral values between two knots, at least. The estimate then costs 0.3 dB (Reed and others 1974)."""
    loading: float = 0.1
    """Share of the median sensor's power added to that matrix's diagonal. Coherent noise falls by 10 dB or more."""

    # The statistic and its tail.

    background_averages: float = 5
    """The background is the mean power over so many of the longest average. It adds under a fifth to the variance."""
    tail_share: float = 0.25
    tail_peaks: tuple[int, int] = (8, 30)
    """The tail is fitted to that share of the noise's peaks, but to no fewer and no more than these."""
    steady_scale: float = 1.3
    """The scale of the tail above which noise is taken to have bursts. Gaussian noise gives about this.

    With no such allowance, the single sensors of bench/search_noise.py gave half as many picks again as was stated.
    """
    onset_error_scale: float = 1.3
    """A pick's stated error over its posterior's deviation, which takes a signal's envelope to be smooth.

    Set on bench/second_search.py, where 87 % of the onsets lay within two deviations, and not 95 %.
    """


TUNING = SearchTuning()
