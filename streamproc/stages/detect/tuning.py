"""Every tuned constant of `detect`, in the order in which the data meet them."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Ratio = TypeVar("Ratio", float, NDArray[np.float64])


@dataclass(frozen=True)
class DetectTuning:
    """The detector's tuned constants, each with its unit and what set it.

    "Judgement" marks a value that was not fitted: no sweep of it is on record, and what follows is the physical case
    for it. The values have been measured only together, by the benchmarks that docs/arrivals.md names.
    A test that is named is in tests/stages/test_detect*.py, and covers the behaviour without fixing the value.

    A window is the band's integration time, and a step the interval at which the statistic is evaluated. A score is in
    standard deviations of a normal variable. A ratio is a beam's statistic over its noise level. The descriptions in
    options.py and docs/arrivals.md quote some values. The beams' delay rounding is in steering/beam_grid.py, and the
    limits between wave types are in theory/polarisation.py, since other stages share them.
    """

    # The band-pass filter and the beams.

    filter_corners: int = 4
    """Corners of the causal Butterworth band-pass. The same as the `bandpass` stage's default."""
    filter_truncation: float = 1e-4
    """Share of its amplitude at which the filter's impulse response is cut. Judgement: 80 dB down."""
    filter_settling: float = 1e-2
    """Share to which the filter's ringing must decay after a gap before the sensor counts. Judgement: 40 dB down."""
    time_bandwidth: float = 7
    """The default `window` times the bandwidth. Judgement: some 15 degrees of freedom, yet as short as a P wave."""
    steps_a_window: float = 4
    """Steps in the shortest band's window. Judgement: some window then begins within an eighth of one of any onset."""
    beam_loss_sensors: float = 80
    """The default `beam_loss` is the number of sensors over this.

    F saturates at (N - 1) (1 - loss) / loss, so a small array needs its beams closer. Judgement: it keeps that near 60.
    """
    most_beam_loss: float = 0.2
    """The default `beam_loss` at most, as a share of power. Judgement: 1 dB."""
    delay_headroom: float = 1.5
    """The longest delay that is retained, over the outermost beam's. Judgement: a refined direction may lie beyond."""

    # Whitening, for `statistic: whitened`.

    frame_periods: float = 1.5
    """Periods of the low corner in a frame, within the next two limits. Judgement: it resolves that corner."""
    shortest_frame_windows: float = 1.5
    """Windows in a frame at least. Judgement: with the default window, the band then holds ten bins."""
    longest_frame_windows: float = 4
    """Windows in a frame at most. Judgement: a frame adds to the latency, and smears an onset back in time."""
    hops_a_frame: int = 4
    """Hops in a frame. Judgement: the usual 75 % overlap. It shapes the saved state."""
    spectrum_frames: float = 10.0
    """Frame lengths that the noise spectrum remembers. Judgement: gains within about 10 %, and it follows a coda."""
    frame_clip: float = 3.0
    """Times the noise's power for which a frame counts at most. Judgement: no one frame should outweigh the rest."""
    unclipped_hops: float = 4
    """Hops at the start that are averaged without that clip. Judgement: there is not yet a level to clip against."""
    quiet_frames: float = 80
    """Frame lengths that the quiet spectrum remembers. Judgement: a burst of a minute then raises it by under half."""
    quiet_rise: float = 1.5
    """Factor over the quiet spectrum from which another holds a signal. Judgement: noise seldom averages so much."""
    quiet_fall: float = 5
    """Factor under the quiet spectrum at which a frame shows that to have been a signal. Judgement: 7 dB."""
    sensor_clip: float = 2.0
    """Times the median sensor's power in a frame, to which a louder one is scaled down. Judgement: 3 dB, as a gust."""
    sensor_rejection: float = 10.0
    """Times the median sensor's power in a frame, above which one is left out. Judgement: 10 dB, as a spike."""
    sensors_an_eigenvector: int = 3
    """Sensors for each noise eigenvector that is suppressed. It shapes the saved state.

    Judgement: with fewer, what is left of a spike on one sensor could pass for a wave. See
    `test_spikes_and_gaps_give_nothing_under_a_loud_coherent_source`.
    """
    most_eigenvectors: int = 6
    """Noise eigenvectors at most. Judgement: each costs a pass over the sensors. It shapes the saved state."""
    eigenvector_memory: float = 2
    """`noise_window`s over which the eigenvectors are learnt. Judgement: only a source that stays should be removed."""
    eigenvalue_ceiling: float = 2.0
    """Times the power of the other dimensions, to which an eigenvector is suppressed.

    Judgement: stopping short of 1 leaves white noise untouched. See
    `test_whitening_finds_in_red_noise_what_f_cannot_and_gains_nothing_in_white`.
    """
    early_ceiling_hops: float = 30
    """After n hops, that ceiling is higher by this over n + 2. Judgement: a short average is unsteady."""

    # The noise level.

    whitened_noise_windows: float = 300
    """Windows in the default `noise_window` of `whitened`. Judgement: whitening already follows faster changes."""
    least_whitened_noise_seconds: float = 600
    """Seconds in that default at least. Judgement: in any band, a signal of some minutes stays a signal."""
    noise_windows: float = 100
    """Windows in the default `noise_window` of `fisher` and `square_law`. Judgement: a level good to a few per cent."""
    lta_windows: float = 20
    """Windows in the default `noise_window` of `sta_lta`. Judgement: a customary ratio of LTA to STA."""
    warm_up_windows: int = 6
    """Windows of noise before anything can trigger. Judgement: few, so that a short file is of use.

    The threshold allows for the error of so short an average.
    """
    least_whitened_level: float = 0.8
    """The noise level of the whitened F at least. It is 1 in noise, and far less only beside a loud wave."""
    sensor_change: float = 0.3
    """Share by which the count of live sensors must change to restart the levels. Judgement: it is another array."""
    clip_score: float = 3.5
    """Score at which a ratio is clipped before it is averaged. Judgement: noise exceeds it once in 4,000 times."""
    held_rate: float = 0.2
    """Share of its usual rate at which a level moves during a signal. Judgement: a lasting source must become noise.

    See `test_a_source_that_stays_becomes_noise_and_hides_no_arrival`.
    """
    drift_windows: float = 10
    """Windows over which the drift, the beams' mean ratio, is averaged. Judgement: it shows a lagging level soon."""
    least_drift: float = 0.7
    """Drift below which the variance is not updated. Judgement: while levels catch up, scatter is not the noise's."""
    most_drift: float = 1.5
    """Drift above which the variance is not updated, and the levels of F are held. Judgement, as `least_drift`."""
    triggered_drift: float = 2.0
    """Drift at least, while a beam is over the threshold.

    Judgement: it takes seven windows to fall back to `most_drift`, which keeps a coda out of the noise.
    """

    # The constant-false-alarm-rate (CFAR) threshold.

    most_false_alarm_chance: float = 1e-3
    """Chance of a false alarm in one trial at most, whatever the options ask. Judgement: a score of 3.1."""
    variance_memory: float = 5
    """`noise_window`s over which the ratios' variance is averaged. Judgement: it needs more data than a mean does."""
    whitened_variance_memory: float = 2
    """The same for `whitened`. Judgement: its `noise_window` is three times as long."""
    variance_beams: int = 32
    """Beams at most from which the variance is measured. Judgement: neighbours add cost, and little else."""
    first_freedom_share: float = 0.7
    """Share of the ideal degrees of freedom that is assumed at first. Judgement: real noise does not fill its band."""
    first_variance_windows: float = 20
    """Windows of data for which that assumption counts. Judgement: the first few should not set the threshold."""
    least_freedom: float = 2.5
    """Degrees of freedom at least. Judgement: a little over the 2 of a single frequency."""
    detrigger_score: float = 3.0
    """Score below which a beam is back in the noise. Judgement: noise exceeds it once in 700 times.

    With a fixed `threshold`, the square root of that takes its place: half of it in dB.
    """
    fisher_share: float = 0.5
    """Share of the way from 1 to the threshold that F must reach too, for `square_law` and `sta_lta` on sensors.

    Judgement: a wave raises F about as much as the power, and a spike on one sensor leaves it at 1. See
    `test_gaps_spikes_and_returns_give_nothing`.
    """
    convergence_memories: float = 5
    """Variance memories by which a shard starts early. Judgement: the start then has a weight under 1 %."""

    # The power trigger: a plain STA/LTA of the median sensor, which a plain F must confirm.

    rise_windows: int = 12
    """Windows before the present one whose median power is the LTA. Judgement: a coda is the LTA within six."""
    least_rise: float = 2.5
    """Its threshold at least, as a ratio of power. Judgement: 4 dB, below which whitening is the better judge."""
    most_rise: float = 40
    """Its threshold at most, however short the lead. A wavelet of 30 times the noise averages 100 over a window."""
    rise_freedom_share: float = 0.5
    """Share of one sensor's ideal degrees of freedom that is assumed at first. Judgement: red, coherent noise."""
    least_lead_seconds: float = 5
    """Lead that a rise needs, unless three windows are less. Judgement: a triggered record has that much."""
    least_lead_share: float = 0.25
    """Share of a window that a sensor must have for its power to count. Judgement: about one period."""
    swell_score: float = 3.0
    """Score of a swell, at which the plain beams are formed. Judgement: noise gives some hundred a day."""
    swell_chance: float = 1e-4
    """Chance that a swell of noise passes the plain F. Judgement: it adds a hundredth to the false alarms."""
    jump_chance: float = 3e-3
    """The same for an incoherent jump, such as a gust. Judgement: a windy day has a hundred."""
    opening_fall: float = 10
    """Factor by which the power must fall after the data begin, for their start to have been a signal.

    Judgement: noise does not change so much within `rise_windows`.
    """

    # Coda suppression, and later phases. See `test_arrivals_in_anothers_coda` and `test_a_coda_is_not_dozens_of_rows`.

    coda_windows: int = 60
    """Windows for which a signal is remembered after it ends. Judgement: as long as a teleseism's pP and sP take."""
    coda_level_windows: float = 6
    """Windows over which a beam's coda level is averaged. Judgement: short enough to follow the coda's decay."""
    coda_clip: float = 2.0
    """Times its coda level for which a beam counts at most in that level. Judgement: a jump then still stands out."""
    coda_fall: float = 3.0
    """Times the beams' present mean power that their mean coda level may be. Judgement: more has ended, not decayed."""
    least_growth: float = 1.5
    """Times its coda level that a beam's power must be for a rise of its ratio to count.

    Judgement: as one wave fades the ratio of every other rises, and only a new one brings power.
    """
    heard_growth: float = 2
    """Factor by which a new onset must grow more, if a detection from its direction is still open.

    At 1, one in fifteen steady bursts of the scenes gave a second row.
    """
    pulse_rise: float = 3
    """Factor over its loudest recent window by which a long signal must grow for a new onset. Judgement: 5 dB."""
    growing_power: float = 1.15
    """Factor by which a step must top a signal's peak power to prolong the dead time. Judgement: 2.4 dB a window."""
    retrigger_score: float = 4.1
    """Score by which a beam must rise over its coda level, with `whitened`; the others need the threshold's.

    Judgement: a coda gives chance a thousand tries, where a day gives it millions, and only a whitened coda scatters as
    noise does.
    """
    main_lobe_exponent: float = 1.5
    """Two beams are neighbours if the response between them is over exp(-this). Judgement: 6.5 dB down."""
    whole_lobe_exponent: float = 4
    """The same for the beams that a loud wave raises. At 1.5, an eruption's pulses triggered on the lobe's edge."""
    sidelobe_gain: float = 3
    """With `whitened`, a beam can trigger only if it has this over N of the best beam's ratio; else it must be best.

    Judgement: the mean sidelobe is 1 / N, and over a flat band the highest are some three times that.
    """
    rival_share: float = 0.5
    """Share of the highest rise that a beam needs to be chosen. Of those that have it, the highest ratio wins.

    Judgement: a wave's alias may rise a little further than its own beam, if that was already high.
    """
    precursor_power: float = 10
    """Factor by which the power must grow within a frame for a trigger to be taken as the whitening's precursor.

    Judgement: whitening smears a little of a far louder wave back in time.
    """
    collapse_factor: float = 2
    """Factor by which the power must fall in one step to veto a new trigger.

    Judgement: when a loud signal stops at once, the filters ring on, and other beams rise as its own falls. See
    `test_the_end_of_a_loud_signal_is_no_arrival`.
    """
    coda_fade: float = 100.0
    """Factor below its peak power at which a signal with no onset is a coda, and gets no row. Judgement: 20 dB."""

    # The extent of a detection. See `test_a_long_signal_is_in_rows_that_join`.

    max_duration_windows: int = 20
    """Windows in the default `max_duration`. Judgement: it holds a body wave, and bounds the latency."""
    sustain_share: float = 0.25
    """Share of the best beam's ratio that a detection's own needs to go on. Judgement: less may be a sidelobe."""
    strong_share: float = 0.5
    """Share of its peak ratio down to which a detection is used for its direction. Judgement: 3 dB."""
    lull_share: float = 0.5
    """The longest lull within a detection, as a share of its length so far, or of `max_duration` if that is less.

    Judgement: the longer a signal has lasted, the longer a lull that it may come back from.
    """
    bridged_windows: int = 6
    """Windows by which a lull may be longer with no threshold, as in a gap. Judgement: a short dropout."""
    least_continuation_windows: float = 2
    """Windows that a row with no onset must last. Judgement: a moment over the threshold fills one by itself."""

    # The onset pick.

    lookback_windows: int = 12
    """Windows retained before a trigger. Judgement: those of the onset search, and nine for the noise."""
    onset_windows_before: int = 3
    """Windows before the trigger in which the onset may lie. Judgement: an emergent wave triggers late."""
    onset_windows_after: int = 1
    """Windows after the trigger that the picker sees, beyond the beam's delays and a frame.

    Judgement: enough signal to measure its power, and little of what follows.
    """
    most_onset_windows: int = 6
    """Windows after the trigger that it sees at most, while the power still grows. Judgement: a P's rise."""
    burst_windows: float = 0.25
    """Windows in the pieces by which a sensor is left out of the picker's beam. Judgement: a spike's length."""
    burst_power: float = 10
    """Times the median sensor's rise at which it is. Judgement: as `sensor_rejection`."""
    earlier_rise: float = 6
    """Factor of power by which an earlier break must stand out, to be picked before a greater one. Judgement: 8 dB."""
    sudden_rise: float = 30
    """Factor of power, from half a window to the next, that makes an onset sudden. Judgement: 15 dB."""
    ringing_share: float = 0.03
    """Share of a wave's peak amplitude that a filter's ringing before it may reach. Judgement: -30 dB."""
    ringing_error_share: float = 0.4
    """Share of the time since such ringing began that the onset's error is at least. Judgement: it may be the wave."""
    rise_time_windows: int = 2
    """Windows after the onset whose peak sets its rise time and its contrast."""
    onset_error_periods: float = 0.17
    """Periods of the high corner in every onset's error."""
    onset_error_rises: float = 3.8
    """Rise times in that error, at a peak as high as the noise's rms. It falls with the root of their ratio.

    These three were fitted to 900 scenes of tests/scenes.py, so that two errors cover 95 %.
    """
    step_error_periods: float = 8
    """Periods of the high corner in the error of a step of power by the factor e.

    A change point's is 5.1 / the bandwidth, and the band is taken to be two thirds of that corner.
    """
    prediction_order: int = 6
    """Taps of the prediction-error filter that `whitened` applies before it picks.

    Judgement: enough for the noise's slope and a peak or two, and few enough to fit on nine windows.
    """
    prediction_spacing: float = 0.4
    """Periods of the high corner between those taps. Judgement: it puts that corner at 0.8 of their Nyquist."""
    prediction_loading: float = 0.01
    """Diagonal loading, as a share of the noise's power. Judgement: it must not raise what the band-pass removed."""
    least_prediction_lengths: float = 4
    """Filter lengths of noise, without which the pick is on the plain beam. Judgement: the fit would be poor."""

    second_rise: float = 3
    """Factor by which the sensors' power must step for a second onset within a detection. Judgement: 5 dB."""
    second_apart: float = 1
    """The exponent of the response between the two waves at least. ILAR's P wanders by 0.75 in its first seconds."""
    cut_windows: float = 0.1
    """Windows before that step at which the first wave's data end. Judgement: the step is found late by so much."""

    # The measurements.

    pre_onset_windows: float = 0.25
    """Windows before the onset at which the f-k begins and the noise of `snr` ends. Judgement: a pick may be late."""
    least_valid_share: float = 0.5
    """Share of the f-k window that a sensor's data must exceed for it to be used. Judgement: a majority."""
    climb_stride: float = 0.5
    """Beam spacings in a stride of the climb to the f-k peak. Judgement: the peak is about that near the best beam."""
    noise_windows_before: int = 6
    """Windows before an onset that give the noise against which it is measured. Judgement: as the warm-up."""
    direction_periods: float = 12
    """Periods of the low corner over which a direction is measured, if the detection lasts so long.

    The first four seconds of a P at ILAR, which are its clearest, are 15 degrees off.
    """
    part_ends: tuple[float, ...] = (0.25, 0.5, 1)
    """The shares of that time at which its parts end. Judgement: the direct wave is in the first."""
    sub_bands: int = 3
    """Bands of equal ratio into which each part is cut. Judgement: about an octave each."""
    least_wave_share: float = 0.02
    """Share of a tile's beam power that is always taken for the wave. Judgement: noise alone still gets a fit."""
    spread_share: float = 0.35
    """Share of the wavefield's variance in slowness that is added to the direction's."""
    spread_margin: float = 1.5
    """Standard deviations of the noise's part in that variance that are taken off, beyond its mean.

    These two were fitted to 900 scenes of tests/scenes.py, so that two errors cover 95 %.
    """
    dominant_rise: float = 3
    """Factor by which an arrival must raise the sensors' power for other beams to be tried as its direction.

    Judgement: below it, another peak of a plain F is more likely the noise's.
    """
    rival_map_share: float = 0.6
    """Share of the best semblance that such a beam needs. Judgement: refining on the tiles gains less than the rest."""
    alias_semblance: float = 0.6
    """Semblance above which a trigger may be an alias of the last row's wave. Two waves cannot both have so much."""
    alias_share: float = 0.95
    """Share of it that the last row's direction must reach then. Judgement: an alias fits about as well as the wave."""
    most_rivals: int = 2
    """Such beams at most. Judgement: each costs as much as the first fit."""
    most_coherence: float = 0.9
    """Semblance for which a tile counts at most between rivals. Judgement: no one tile should decide."""
    likelihood_scale: float = 2
    """Factor by which the log odds of rivals are tempered. Judgement: real tiles are not independent."""
    least_fstat: float = 2.5
    """F of the unwhitened sensors below which they do not show the wave, so that nothing is refined on them.

    The row then has the detecting beam's direction and the trigger's time. Judgement: noise gives about 1.
    """
    scattered_semblance: float = 0.4
    """Under it, a loud arrival on a bent fibre may come from anywhere. `clear_rise` gives a lone plane wave 0.45."""
    least_loud_fstat: float = 3
    """F under which a loud wave may come from anywhere. A wave beyond the grid gave 1.7 to 2.8 on 6 to 30 sensors."""
    least_slowness: float = 0.002
    """s/km under which an onset is no wave's. PKIKP has more up to 175 degrees."""
    steady_contrast: float = 1.5
    """Factor by which the prewhitened beam's power must step at any onset. A steady signal mostly gives more."""
    least_contrast: float = 2.5
    """The same for the pick to be used, and for a phase from a coda's own direction. A steady one seldom gives it."""
    clear_contrast: float = 4.5
    """Factor by which the prewhitened beam's power must step at a clear onset."""
    sudden_contrast: float = 10
    """The same within a window of an onset from that direction. A steady wave's own rise has given 4.6."""
    clear_fstat: float = 8
    """The weighted F that a clear onset needs, unless it is loud."""
    clear_rise: float = 10
    """Factor by which the median sensor's power rises at a loud onset."""
    clear_score: float = 6
    """Score of a clear onset's coherence. Gusts and spikes that are independent on each sensor gave up to 4.9."""
    clear_excess: float = 3
    """Factor over the threshold at which a wave is clear, although only the whitened sensors show it.

    These five lie just beyond the false detections of `make bench ONLY=grades`, in noise and on shuffled recordings.
    """
    polarisation_lead_windows: float = 0.125
    """Windows before the onset at which the polarisation's window begins. Judgement: its taper is about that long."""
    beam_lead_windows: int = 2
    """Windows before the onset at which the written beam begins. Judgement: enough noise to see the onset against."""
    station_delay: float = 0.005
    """Seconds rms of unknown delay at each sensor. Judgement: the least by which the ground there moves an arrival."""
    most_slowness_error: float = 0.01
    """s/km of error, with that delay, beyond which no rough location is given. Judgement: 15 degrees of distance."""

    # A bent fibre. `make bench ONLY=fibre_directions` measures these.

    heard_share: float = 0.4
    """Share of a loud channel's amplitude that one needs to be in the beam. Less would lower a mean's snr."""
    loud_quantile: float = 0.95
    """Which channel that is. Judgement: a short leg has more than the rest, and faulty channels are fewer."""
    step_quantile: float = 0.8
    """The channel whose power shows a second onset, in place of the median. Judgement: it lies on a leg that hears."""
    second_sigmas: float = 4
    """Errors by which a second onset's slowness must differ, as well as by `wander_turn`. Judgement: a ridge's too."""

    # Second waves. A cover is the strong wave that is stripped. Distances in slowness are exponents, as the lobes' are.
    # "The codas" are the real recordings, untouched, and "the scenes" tests/scenes.py: see `ONLY=second_waves`.

    strong_semblance: float = 0.4
    """Semblance at which a row's wave is stripped. Judgement: with less, that takes away only 2 dB."""
    strong_snr: float = 10
    """The `snr` at which it is in any case. Judgement: a loud P on a wide array may have little semblance."""
    cover_fstat: float = 6
    """F that a cover needs, and that shows a wave to have been there before. Judgement: noise seldom has it."""
    standing_level: float = 2.5
    """A beam's noise level of F at which a source that stays is searched under, with no detection. Judgement: 4 dB."""
    cover_share: float = 0.25
    """Share of a triggered wave's beam power that another needs to be its cover. Judgement: 6 dB."""
    most_waves: int = 3
    """Waves at once, with the cover. Judgement: each takes up to three of the sensors' dimensions."""
    least_left_sensors: int = 3
    """Live sensors beyond the covers' number. Judgement: one for the wave, and two to tell it from the rest."""
    remembered_waves: int = 6
    """Waves that are kept by direction. It shapes the saved state. Judgement: twice `most_waves`."""
    fade_share: float = 0.5
    """Share of the power about a frame's frequency that is added in levelling. At 0, clean covers gave false rows."""
    search_windows: int = 2
    """Windows over which what is left is summed. Judgement: scatter is less often coherent for so long."""
    second_fstat: float = 7
    """The threshold of F in what is left. After their first seconds, the codas of body waves give up to 6.5."""
    plain_fstat: float = 8
    """The same without levelling, which leaves fewer degrees of freedom. At 7, Yellowknife's noise passes."""
    least_second_fstat: float = 4.5
    """The same for a wave that has triggered by itself. The codas of the widest arrays give 3.3 to 4.3."""
    full_freedom: int = 5
    """Dimensions that must be left for these to hold. With fewer they rise: at 7, four sensors gave false rows."""
    second_semblance: float = 0.2
    """The threshold at least, as a share of what is left. The codas on 18 to 33 sensors give up to 0.18."""
    screen_share: float = 0.85
    """Share of the threshold at which a beam is fitted exactly. At 0.75 there are more fits, and no more waves."""
    most_candidates: int = 6
    """Such beams in one search at most. Judgement: each costs a millisecond or two."""
    most_at_once: int = 3
    """The same at one time. The scatter at Okhotsk's onset would take them all."""
    low_pitch: float = 0.7
    """Factor on a beam's distance from a cover, in guessing what stripping leaves of it. Judgement: signals are red."""
    least_kept: float = 0.1
    """That share at least, also in a direction's error. Judgement: it bounds the gain of noise at 10 dB."""
    least_kept_of_derivatives: float = 0.5
    """The same if those are stripped too. At 0.1, every real cover had candidates within its own lobe."""
    least_apart: float = 0.2
    """A wave's distance from a cover at least. Judgement: stripping then leaves a sixth of it."""
    same_apart: float = 0.5
    """Distance within which two directions are one wave's. Judgement: a little over the beams' spacing."""
    near_apart: float = 6
    """Distance within which a wave and its cover are fitted together. Judgement: a wide band's lobe has long skirts."""
    clean_semblance: float = 0.6
    """A cover's semblance at which the rest is also searched without levelling. Judgement: it saves the cost."""
    rival_beams: int = 30
    """The highest other beams, which may be the wave. Judgement: enough to trace a cross-shaped array's ridges."""
    rival_exponent: float = 7
    """Power of the ratio of their ranks that gives their odds. Judgement: a third of that in Gaussian noise."""
    clearest_windows: int = 8
    """Windows on which a long wave is fitted with its cover, and compared with it. Judgement: it bounds the cost."""
    least_level_share: float = 1e-7
    """Share of its peak that the power off the beam is at least, for the picker. Below it lies round-off."""

    # Whether a second wave is only its cover's echo or scatter. With these, under 1 % of the scenes gain a row.

    forward_turn: float = 1
    """Difference in slowness, as a share of the cover's, within which it scatters most. Judgement: 60 degrees."""
    wander_turn: float = 0.25
    """The same within which it is one source's spread: 14 degrees. Kenai's eruption has waves 10 degrees apart."""
    scatter_periods: float = 3
    """Periods of the low corner, or one window, within which scatter begins. In the scenes it does within two."""
    sure_fstat: float = 12
    """F of a wave that begins so soon, or lies so near, and is clear. The codas' first seconds give up to 10.4."""
    lone_semblance: float = 0.7
    """Share of what is left that it needs if it comes from the cover's side. Scatter is many waves at once."""
    exact_semblance: float = 0.9
    """The same from within the cover's lobe. A real P on a 450 m array splits into two waves that leave less."""
    least_amplitude: float = 0.17
    """Share of the cover's amplitude that it needs. What is left of the scenes' second paths has up to 0.16."""
    quiet_rise_of_rest: float = 1.5
    """Factor over the noise within which two waves leave nothing, and need none of these. Judgement: 2 dB."""
    echo_windows: int = 4
    """Windows by which an echo may follow. Judgement: later, it is a phase and deserves its row."""
    echo_likeness: float = 0.8
    """Correlation with the cover that makes an echo. Unrelated waves reach 0.7 in two windows."""
    least_likeness: float = 0.5
    """The same, if its chance is under `echo_chance`. Judgement: half of a long wave's amplitude."""
    echo_chance: float = 1e-3
    """Judgement: it costs one real wave in a thousand."""
    sidelobe_power: float = 0.15
    """Share of the cover's power below which a wave from afar may be an echo's sidelobe. Judgement: -8 dB."""
    round_off_power: float = 1e-5
    """Share of the cover's power below which nothing is a wave. The interpolators' errors reach about 1e-6."""
    pair_share: float = 0.6
    """Share of what one wave leaves, if it may move, that two near ones must leave less than. Judgement: 2 dB."""
    residue_amplitude: float = 0.3
    """Share of a second wave's amplitude that a third needs, if they begin together. Residues reached 0.2."""
    glitch_apart: float = 0.05
    """A covered wave this near to zero slowness is not clear. Judgement: a quarter of a beam's spacing."""
    pure_semblance: float = 0.97
    """Share of what is left with which it is none. Such a sidelobe reached 0.9 in the scenes."""

    def default_beam_loss(self, sensors: int) -> float:
        return min(sensors / self.beam_loss_sensors, self.most_beam_loss)

    def least_fisher(self, threshold: Ratio) -> Ratio:
        """Return the F that must go with a power statistic at this threshold."""
        return 1 - self.fisher_share + self.fisher_share * threshold


TUNING = DetectTuning()
