"""Every tuned constant of `init`, in the order of its choices."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InitTuning:
    """The tuned constants of `init`, each with its unit and what set it.

    "Judgement" marks a value that was not fitted: no sweep of it is on record, and what follows is the physical case
    for it. The values have been tried only together: on synthetic arrays by `make bench ONLY=init`, and on real ones by
    tests/starter/test_recordings.py. docs/init.md quotes some of them.

    An array's size is its aperture, or its height if that is more. A wave's cycles are the wavelengths across that, at
    the band's high corner. The preflight check shares the sample and its f-k survey, so their constants are in
    config/sample.py and theory/band_survey.py. The detector's defaults come from stages/detect/tuning.py.
    """

    # Which sensors make the array.

    widest_seismic_km: float = 200
    """Aperture of a seismic array at most. Judgement: over more, a short-period wave is neither plane nor coherent."""
    widest_infrasound_km: float = 10
    """Aperture of an infrasound array at most. Judgement, for the same reason."""
    widest_pressure_km: float = 50
    """Aperture from which pressure channels count as seismic. Judgement: a wrong code is likelier than such a sound."""
    link_spacings: float = 4
    """Median spacings within which two sensors are of one cluster. Judgement: it bridges a few missing sensors."""
    outer_ring_spacings: float = 25
    """Median spacings of a second, longer link. Judgement: a small array may have a tight core and an outer ring."""
    outer_ring_km: float = 3
    """That link at most. Judgement: the size of a regional or an infrasound array."""
    outlier_factor: float = 20
    """Sensors that widen the largest cluster this many times are left out. Judgement: they would set its band."""
    clustered_share: float = 0.5
    """Share of a too wide network's sensors that must lie in clusters for it to be split. Judgement: a majority."""
    ample_rate: float = 20
    """Hz. Between equally numerous kinds of channel, a higher rate wins only up to this. Judgement: it holds a P."""
    least_rate_share: float = 0.5
    """Share of the chosen channels' rate that another model of sensor needs to join them. Judgement: one octave."""

    # The sites of a network.

    most_network_sensors: int = 6000
    """Sensors that are clustered, at most. Their distances then take 300 MB."""
    least_site_rate: float = 2
    """Hz. A slower channel is left out. Judgement: it holds no onset of a P wave, nor sound above the microbaroms."""
    ample_station_rate: float = 80
    """Hz. Among a station's instruments, a higher rate wins only up to this. Judgement: it holds a local P."""
    one_place_km: float = 0.002
    """Sensors nearer than this stand at one place. Judgement: a vault, and less than any array's spacing."""
    unmoved_km: float = 0.02
    """A station has not moved if all its epochs lie within this. Judgement: two surveys of one place."""
    isolation_links: float = 2
    """An array is this many of its longest links from any other sensor. Judgement: less is a network's own clumping."""
    compact_km_a_seismometer: float = 0.5
    """Aperture for each sensor within which they are an array unheard. ARCES has 0.12, GERES 0.16 and PDAR 0.28."""
    compact_km_a_microphone: float = 1
    """The same for microphones. Judgement: four may span 3 km."""
    widest_compact_km: float = 5
    """That aperture at most. Judgement: a volcano's network may be little wider."""
    least_wide_sensors: int = 6
    """Seismometers that a wider array needs. Judgement: fewer are aliased, and give more as single stations."""
    widest_spacing_km: float = 20
    """Their median spacing at most. Judgement: one wavelength of a distant P at 1 Hz."""
    apart_widths: float = 10
    """A cluster is an array of its own at this many of its widths from the rest, as in array/separate.py."""
    least_apart_km: float = 2
    """And at this distance at least, as there."""
    least_coherent_hz: float = 0.4
    """Low corner from which a coherent arrival shows an array. Judgement: above the microseisms."""
    coherent_hz_km: float = 18
    """That corner at most, times the sensors' spacing. Judgement: three wavelengths of a crustal P."""
    incoherent_onset: float = 20
    """STA/LTA of an arrival that an array would have found coherent. Judgement: 13 dB on the median sensor."""
    widest_unheard_spacing_km: float = 3
    """Spacing up to which like-named stations are an array when nothing is heard. Yellowknife has 2.5 km."""
    fully_sampled_sites: int = 3
    """Arrays, or stations, that get a whole sample. More share as many samples. Judgement: it bounds the cost."""
    least_sampled_share: float = 0.04
    """Share of a whole sample that each gets even so. Judgement: ten minutes of 18 channels at 20 Hz."""
    sampled_station_values: int = 1_500_000
    """A single station's whole sample. Judgement: four hours at 100 Hz."""
    station_band: tuple[float, float] = (0.35, 5.6)
    """Hz, usual for a single seismometer, and doubled for the others. `pick` triggers in each of its four octaves.

    The upper three hold distant and regional P. In the lowest, a regional S stands out of the P coda: on the Norwegian
    stations it is five times the coda there, and under twice above 1 Hz.
    """
    station_like_km: float = 1
    """Size under which an array gets that lowest octave too. Judgement: at 4 Hz, Sn and Pn differ by 0.4 cycles."""
    microphone_band: tuple[float, float] = (0.7, 5)
    """Hz, for a single microphone. Judgement: above the microbaroms."""
    widest_local_km: float = 100
    """Width of a network whose own events give S less P of a few seconds. In the usual band, `pick` needs ten."""
    local_band_low: float = 1.4
    """Hz, where such a network's usual band starts. Judgement: it ends at 22 Hz, and small events fill it."""
    taper_share: float = 0.05
    """Of a record, that a taper takes at each end. The default of SAC, and of ObsPy's `remove_response`."""
    taper_fall: float = 4
    """By which the outermost tenth of that is fainter than the record further in. A quarter cosine gives 13."""
    taper_growth: float = 2
    """By which the second tenth is louder than the first. A ramp gives 3, and a Hann taper 7."""
    lasting_steps: int = 5
    """Independent values of an envelope for which a signal must be loud. Judgement: a spike fills three."""
    ample_loudness: float = 1000
    """Power over the noise beyond which a station's signal counts as no clearer. Judgement: 30 dB."""
    clearer_band: float = 4
    """Factor by which a higher band must be clearer to be taken. Judgement: 6 dB, since it loses distant events."""
    least_written_decimation: float = 2
    """`least_decimation` in a network, where the band is written. Judgement: it halves the disk."""
    window_seconds_a_km: float = 1
    """A local network's `window` for each km of its width. Judgement: S from three widths away."""
    least_window: float = 10
    """That window at least, in seconds. Judgement: a source may lie deeper than a tiny network is wide."""

    # The survey of the octaves.

    sampled_values: int = 6_000_000
    """Samples that are read, over all sensors. Judgement: a few seconds of work, whatever the archive's length."""
    highest_share_of_rate: float = 0.4
    """Share of the sample rate that a band may reach. A digitiser's anti-alias filter usually begins here."""
    lowest_hz: float = 0.005
    """The lowest corner that is surveyed. Judgement: periods of 200 s, beyond what arrays are used for."""
    least_survey_windows: float = 4
    """Windows of an octave that the longest segment must hold. Judgement: fewer give no usual level."""
    least_survey_cycles: float = 0.05
    """Wavelengths of the slowest wave across the array, at a low corner. Judgement: fewer give no direction."""
    polarity_sensors: range = range(4, 9)
    """Counts of sensors at which a reversed one is sought.

    Judgement: one reversed sensor hides the waves from so few, and with three, none is the odd one.
    """
    polarity_stride: int = 3
    """Every this many octaves of the survey are used for that. Judgement: it is repeated for each sensor."""
    polarity_gain: float = 2
    """Factor by which reversing a sensor must raise the summed significance. Judgement: only a plain case counts."""
    polarity_margin: float = 30
    """Summed significance by which it must rise beyond that. Judgement: twice nearly nothing is no evidence."""

    # Which coherent windows are arrivals.

    usual_quantile: float = 0.4
    """Quantile of the evenly spread windows' beam power that is its usual level. Judgement: some hold signal."""
    rise_over_usual: float = 3.0
    """Factor by which an arrival's beam power exceeds that level. Judgement: 5 dB."""
    quiet_quantile: float = 0.2
    """Quantile that is the quiet level. Judgement: a short file may be mostly an event's coda."""
    rise_over_quiet: float = 4.5
    """Factor by which an arrival exceeds the quiet level too. Judgement: half as much again as `rise_over_usual`."""
    swell_of_coherent_noise: float = 3
    """Further factor where all the noise is coherent. Microseisms swell to 3 to 8 times usual in our recordings."""
    sharp_onset: float = 6
    """STA/LTA from which a window is no such swell. Judgement: twice `rise_over_usual`."""
    arrival_gap_windows: float = 4
    """Windows between two transients, beyond which they are two arrivals. Judgement: it bridges dips in a coda."""

    # The band, from the survey.

    significance_an_arrival: float = 3
    """An arrival counts as log(1 + its significance) over this. Judgement: an ordinary one then counts about 1."""
    least_onset: float = 2
    """STA/LTA that an arrival must reach to have an onset. Judgement: 3 dB."""
    weight_with_no_onset: float = 0.25
    """What it counts for otherwise. Judgement: short windows break one coda into many, but an eruption may be such."""
    resolved_cycles: float = 0.4
    """Cycles below which an arrival counts in proportion. Judgement: the array is too small to give its direction."""
    p_slowness: float = 0.1
    """s/km that a faster arrival is taken to have for that. Judgement: about the most of a teleseismic P."""
    prior_octaves: float = 2.0
    """Octaves from the usual band at which a band counts half, with few arrivals. Judgement: the usual band's width."""
    prior_arrivals: float = 20
    """Arrivals in the sample at which that prior counts half as much. Judgement: so many can decide alone."""
    usual_octaves: float = 2
    """Octaves to which a band is always widened, and the width of the usual band. Judgement: as 0.5 to 2 Hz is."""
    most_octaves: float = 3
    """Octaves in a band at most. Judgement: a wider one takes in more noise than signal."""
    most_joined_octaves: float = 4
    """Octaves at most, once it is widened to the usual core. Judgement: the detector's whitening bears so many."""
    neighbour_share: float = 0.6
    """Share of the best octave's merit that a neighbour needs beyond the usual width.

    Judgement: a third as many arrivals.
    """
    lower_neighbour_share: float = 0.9
    """Share of the upper neighbour's merit at which the lower is taken. Judgement: it lets slower waves be followed."""
    overlap_share: float = 0.9
    """Two bands overlap if each begins below this share of the other's top. Judgement: it allows for rounding."""
    same_arrival_windows: float = 2
    """Transients of two octaves are one arrival within this many times their two windows. Judgement: onsets differ."""
    second_band_share: float = 0.5
    """Share of the first band's merit that a second needs, from its own arrivals. Judgement: it doubles the cost."""
    second_band_merit: float = 1
    """Merit that a second band needs in any case. Judgement: one ordinary arrival."""
    coherent_noise_share: float = 0.15
    """Share of the evenly spread windows that must be coherent and resolved for noise to count. Judgement: 12 of 80."""
    resolved_noise_cycles: float = 0.8
    """Cycles above which such noise is resolved. Judgement: twice an arrival's, as any long wave is coherent."""

    # The usual band, from the geometry.

    sound_slowness: tuple[float, float] = (2.5, 3.5)
    """s/km of sound along the ground, in any weather and from a little above the horizon: 400 to 286 m/s."""
    infrasound_hz: tuple[float, float] = (1, 8)
    """Limits of the middle, which has one wavelength across the array. Judgement: above the microbaroms at 0.2 Hz."""
    one_hertz_km: float = 100
    """Size of a seismic array whose middle is 1 Hz. Judgement: coherence falls with distance and frequency."""
    size_exponent: float = 0.3
    """The middle falls as this power of the size, and beyond `one_hertz_km` as the size itself.

    Judgement: double the frequency at a tenth of the size. A wide array keeps P to about 8 cycles, as ours do.
    """
    highest_core_middle_hz: float = 2.8
    """The middle of the core at most, and of the usual band for P. Judgement: a teleseism has little above 4 Hz."""
    highest_core_low_hz: float = 1.4
    """The core for P begins no higher. GERES and PDAR hear the 2006 test from 1.5 Hz, and neither does from 2 Hz."""
    teleseismic_hz: tuple[float, float] = (0.7, 4)
    """Where an arrival with no direction may be a distant P. Judgement: above the microseisms, below attenuation."""
    unresolving_km: float = 8
    """Size below which it may. Judgement: a P of 0.03 s/km and 1.5 Hz then has under `resolved_cycles`."""
    least_p_km: float = 0.3
    """Size from which a seismic array is for distant P. Judgement: smaller ones study a site, ice or the noise."""
    widest_p_km: float = 600
    """Size up to which it is. Judgement: beyond, P is coherent only at periods longer than the microseisms'."""
    regional_p_slowness: float = 0.18
    """s/km up to which an arrival may be a P on an array of any size. Pg has 0.17."""
    least_sound_slowness: float = 1
    """s/km from which an arrival may be sound. Judgement: from 70 degrees above the horizon, as of a bolide."""
    least_body_wave_rate: float = 5
    """Hz. A slower recording gets the long-period band. Judgement: it holds nothing above 2 Hz."""
    long_period_middle_hz: float = 0.04
    """The middle of that band, which a too wide array gets too. Judgement: below the microseisms."""
    ample_periods: float = 40
    """Periods of the low corner that the recording should hold. Judgement: a file is cut to suit its event's waves."""
    least_periods: float = 10
    """Periods that will do where the array cannot follow a higher band. With 20, short cuts of a wide one lost P."""

    # `max_slowness`.

    band_slack: float = 1.2
    """Factor by which an octave may stick out of the band, and still count. Judgement: under half a survey step."""
    slowness_quantile: float = 0.8
    """Quantile of the waves' slownesses that must be covered. Judgement: a few are aliases."""
    slowness_margin: float = 1.3
    """Factor by which the limit exceeds that. Judgement: it allows for error, and for waves that were not sampled."""
    s_over_p: float = 2.0
    """Factor over the arrivals' median slowness that is wanted for their S. Judgement: Vp / Vs of 1.73, and more."""
    teleseismic_slowness: float = 0.14
    """s/km that a large array should reach. S has this at 30 degrees, and less beyond."""
    crustal_slowness: float = 0.5
    """s/km that is wanted for Lg, Rayleigh waves and local S. Judgement: 2 km/s."""
    soil_slowness: float = 3
    """s/km at most, with no coherent wave in the sample. Judgement: surface waves in ordinary soil."""
    infrasound_slowness: float = 4.0
    """s/km at least, for infrasound. Judgement: a margin beyond `sound_slowness`."""
    most_cycles: float = 10
    """Cycles of the slowest wave at most. Judgement: slower waves do not stay coherent, and need too many beams."""
    teleseismic_cycles: float = 25
    """Cycles that are allowed in order to reach `teleseismic_slowness`. Judgement: teleseisms stay coherent further."""
    unsurveyed_teleseismic_cycles: float = 40
    """The same, with no coherent wave in the sample. Judgement: nothing then shows that less will do."""
    most_sound_cycles: float = 50
    """Cycles of sound beyond which the waves in the sample set the limit. Judgement: the channel codes mislead."""
    long_period_hz: float = 0.1
    """A band below this gets `crustal_slowness`, with no coherent wave. No surface wave of such periods is slower."""
    sound_share: float = 0.5
    """Share of the arrivals within `sound_slowness` above which the waves are sound. Judgement: a majority."""

    # Sources inside the network. `make bench ONLY=init` tries these on synthetic networks, and on plane waves.

    local_bands: int = 4
    """Bands in which onsets are timed, from the highest down. Judgement: near sources have high frequencies."""
    local_stride_octaves: float = 1.5
    """Octaves from one to the next. Judgement: they overlap, so that no frequency is at an edge of all."""
    local_events: int = 8
    """The loudest events of a band that are fitted. Judgement: it bounds the cost."""
    slow_network_km: float = 2
    """Size below which a seismic wave may cross as slowly as sound. Judgement: such networks stand on soil."""
    onset_periods: float = 5
    """Periods of the low corner that are added to the crossing. Judgement: an envelope takes a few to rise."""
    onset_over_noise: float = 16
    """Power over the noise's mean at an onset. Gaussian noise has as much once in nine million independent samples."""
    onset_share: float = 0.004
    """Share of a sensor's peak power at its onset, at least. The envelope's own ringing has a fifth of this."""
    other_event_spreads: float = 10
    """Median deviations from the median onset, beyond which one is another event's. Judgement: one event spans 4."""
    outlier_share: float = 0.25
    """Share of the onsets, beyond five, that a fit may drop. Judgement: some are of S."""
    plane_periods: float = 0.25
    """Periods of scatter within which a wavefront is plane. Beams lose most of their power beyond it."""
    local_depths: tuple[float, ...] = (0.08, 0.3)
    """Depths that are tried, in sizes of the network. Judgement: a free depth would trade against the speed."""
    deepest_local_km: float = 40
    """Those depths at most. Judgement: the base of the crust."""
    point_gain: float = 1.5
    """Factor by which a point source must lower the onsets' standard error. Judgement: half of their variance."""
    widest_gap_degrees: float = 200
    """Azimuthal gap of a source that is inside. It is 180 on the network's edge, and a place has some error."""
    least_local_slowness: float = 0.11
    """s/km of a local wave at least. No P in the crust or the upper mantle has 9 km/s."""
    local_chance: float = 0.01
    """Chance that scattered onsets would fit so well, below which `init` speaks. Judgement: it only advises."""
    scan_steps: float = 30
    """Steps across the network in the grid that it suggests. Judgement: about a thousand nodes, which are refined."""
    scan_periods: float = 5
    """Periods of the low corner in its window. The default window gave up to 2.4 rows a synthetic event, and this 1."""

    # Fibres.

    sampled_fibre_values: int = 12_000_000
    """Samples of a fibre's stacks in the sample. Judgement: three minutes at 1 kHz."""
    faintest_peak: float = 1e-3
    """Share of the loudest octave's power that another's peak needs to raise the band. Judgement: 30 dB."""
    long_fibre_km: float = 4
    """Size from which a part is tried, if nothing is coherent across the whole. Judgement: 20 cycles of S at 15 Hz."""
    stretch_share: float = 0.25
    """Share of the channels in that part. Judgement: two octaves more are then surveyed to the same slowness."""
    bent_fibre_cycles: float = 30
    """Cycles that are allowed in order to reach `crustal_slowness`. Judgement: some thousands of beams."""
    straight_fibre_cycles: float = 80
    """The same along a line, where beams are few. Judgement: it needs nearly `most_stacks`."""
    crustal_s_slowness: float = 0.35
    """s/km that holds a local S, for which a fibre may have more cycles. Judgement: 2.9 km/s."""
    sidelobe_share: float = 0.6
    """Share of the best semblance under which an arrival may be a sidelobe. One leg of an L alone gives a half."""
    slowest_p_slowness: float = 0.4
    """s/km of the slowest P whose S is wanted too. Judgement: 2.5 km/s, as in sediments."""
    fibre_s_cycles: float = 60
    """Those cycles. Judgement: four times the beams of `bent_fibre_cycles`, since S is what a fibre hears best."""
    least_fibre_nodes_a_cycle: float = 1.6
    """Nodes of `fk` for each cycle, if that is over `most_fk_nodes`. One then falls in any main lobe."""
    stack_wavelengths: float = 0.25
    """A stack's length, in the shortest wavelengths that are searched. Such a wave loses a tenth of its amplitude."""
    usual_stacks: int = 48
    """Stacks that are kept even if longer ones would do. Judgement: a bad one is then plain, and little missed."""
    least_stacks: int = 12
    """Stacks that are kept even if the gauge is longer than they are. Judgement: a small array's worth."""
    most_stacks: int = 400
    """Stacks at most, but for bends. Judgement: it bounds the cost of a search."""

    # Heights.

    rock_velocity: float = 5
    """km/s of P under a seismic array, offered as a comment. In use, it turns the 2006 P at GERES 13 degrees amiss."""
    steepest_gradient: float = 1
    """Slope up to which microphones' heights are used unasked. Judgement: no array stands on more than 45 degrees."""

    # The chain.

    response_margin: float = 1.5
    """Factor by which `response` corrects beyond each end of the bands. Judgement: its edges stay out of them."""
    response_share_of_rate: float = 0.45
    """Share of the sample rate that it may reach. Judgement: just below the Nyquist frequency."""
    short_recording_seconds: float = 150
    """A shorter recording gets one row of the health table for its whole length. Judgement: half of a usual row."""
    samples_a_period: float = 10
    """Samples in a period of the high corner that `decimate` keeps. Judgement: fewer make onsets coarser."""
    least_decimation: float = 4
    """Factor that `decimate` must exceed to be written. Judgement: less saves too little."""
    dense_samples: float = 40_000
    """Samples a second, of all channels, from which an array is dense. Judgement: there the cost matters more."""
    dense_samples_a_period: float = 5
    """`samples_a_period` for a dense array. Judgement: coarser onsets are worth it sooner."""
    dense_least_decimation: float = 2
    """`least_decimation` for a dense array. Judgement, for the same reason."""
    most_decimation: int = 200
    """The factor at most. Judgement: it bounds the length of the anti-alias filter."""
    fk_periods: float = 5
    """Periods of the low corner in the `fk` window. Judgement: the band then holds some 15 frequencies."""
    fk_crossings: float = 2
    """Times that the slowest wave crosses the array in that window. Judgement: all sensors then share half of it."""
    fk_share_of_recording: float = 0.25
    """That window at most, as a share of the recording. Judgement: a short file still gives several rows."""
    least_fk_periods: float = 1.2
    """Periods in that window even so. Judgement: it must hold the low corner."""
    fk_steps_a_window: float = 4
    """Rows of `fk` in a window. Judgement: the usual 75 % overlap."""
    most_fk_nodes: float = 50
    """Nodes from the centre of the `fk` grid to its edge. Judgement: 101 by 101 bounds the cost."""
    fk_nodes_a_cycle: float = 8
    """That coarse grid is written if its step is over 1 / (this x the radius x the high corner).

    It follows the default `slowness_step` in stages/fk/stage.py, so that `init` only ever coarsens that.
    """
    sound_periods: float = 3
    """Periods of the low corner in the `detect` window for infrasound. Judgement: sounds last."""
    least_sound_windows: float = 25
    """Such windows that the recording must hold. Judgement: the noise is then learnt within its first half."""
    most_beams: float = 3000
    """Beams above which `beam_loss` is raised. Judgement: it bounds the cost."""
    most_beam_loss: float = 0.4
    """`beam_loss` at most. Judgement: about 2 dB."""
    least_change: float = 1.2
    """Factor by which a longer window, or fewer beams, must differ to be written. Judgement: less is clutter."""


TUNING = InitTuning()
