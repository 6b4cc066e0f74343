"""The tuned constants of `quality`, each with its unit and what set it.

Few were fitted to data, and those say so. "Judgement" marks a value that was chosen, not fitted, and gives the
physical reason for its size; "Reasoned" marks one that follows from its reason. They are measured as a set:
`make bench ONLY=quality` counts missed and wrongly named sensors on the recordings, and docs/quality.md has its tables.

The options' defaults are in `options`, and the thresholds of `defaults: 1` in `legacy`. Three more stay in the inner
loops of the kernels: the trimming of a cell's steps and the length of a plateau in `streamproc_kernels.faults`, and the
degree of prewhitening in `streamproc_kernels.correlation`.
"""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class QualityTuning:
    """The thresholds, windows and memories of `quality`.

    Evidence is a log-likelihood ratio: a gain in -(N - 1) ln(1 - semblance), times its window's weight.
    """

    # Flat, clipped, spiking, loud and dead stretches.

    cell_seconds: float = 1.0
    """s. The stretch that is masked as one. Judgement: a spike then costs about a second of one sensor."""
    least_cell_samples: int = 32
    """Samples in a cell at low rates. Judgement: enough for a steady rms."""
    least_flat_samples: int = 3
    """Equal samples that `flat` needs, however short it is set. Judgement: two are often equal by chance."""
    longest_crossing: float = 30.0
    """s. The most look-ahead for a wave to reach the other sensors. Judgement: teleseisms cross a network in it."""
    least_for_median: int = 3
    """Live sensors needed to compare one with the rest. Reasoned: two have no majority."""
    spike_over_others: float = 4
    """A spike's step over the median sensor's largest. Judgement: above the usual spread of a real onset's size.
    The description of the option `spike` quotes it."""
    means_a_period: float = 4
    """Means of samples in the shortest period of `band`, on which a fault must show too. Reasoned: a mean over a
    quarter of a period keeps nine tenths of its amplitude."""
    share_in_band: float = 0.4
    """The share of `spike` or `loud` that a fault must reach in those means. Judgement: at their defaults, a step of
    under four times the rms is one that the noise itself makes now and then."""
    dead_over_loud: float = 10
    """A dead sensor's rms is below the median by this times `loud`. Judgement: a quiet site is no fault.
    The description of the option `loud` quotes it."""
    repeated_plateau_counts: float = 20
    """Counts. A step this steep off a flat top is clipping if it recurs. Judgement: on coarsely digitised data, gentle
    peaks are flat by chance."""
    least_plateaus: int = 3
    """Cells with such a step, within the crossing time, that count as recurring. Judgement, as above."""
    single_plateau_counts: float = 200
    """Counts. A step this steep off a flat top is clipping by itself. Judgement: ten times the recurring one."""
    common_clipping_share: float = 0.25
    """Share of the live sensors, and two at least, that must clip within the crossing time for it to be common.
    Judgement: as many again then touch the rail too briefly to show a flat top, or will in the next seconds."""
    loud_neighbours: int = 2
    """Nearest live sensors that clear a loud one by being loud with it. Reasoned: three make the smallest array."""
    neighbours_tried: int = 8
    """Nearest sensors among which those are sought. Judgement: it allows for a few that are down."""
    fibre_peers: int = 16
    """Channels on each side by which one of a fibre is judged. Judgement: a fade covers a gauge length, which is
    seldom over half as many channels, and a leg or a well-coupled stretch covers more."""

    # The slowness grid and the windows of the polarity and timing check.

    seismic_slowness: float = 0.3
    """s/km. The default `max_slowness`. Judgement: 3.3 km/s admits crustal S and Lg."""
    infrasound_slowness: float = 4.0
    """s/km. The same for pressure sensors. Judgement: 250 m/s leaves a margin below the speed of sound."""
    soil_slowness: float = 6.0
    """s/km. How far the grid of a small array may be widened. Judgement: about 170 m/s, a surface wave in soil."""
    soil_periods: float = 2
    """Periods of the highest frequency from the centre to the rim, on that grid. Judgement: slower waves alias."""
    teleseismic_slowness: float = 0.08
    """s/km. A grid that cannot reach this far is of no use. Reasoned: P from 30 degrees has about this slowness."""
    nodes_a_period: float = 3
    """Grid steps that move the rim's delay by one period of the highest frequency. Judgement: a node then lies on the
    main lobe, and the peak is refined from there."""
    most_nodes: int = 201
    """Along one side of the grid. Judgement: it bounds the cost of a window."""
    grid_interior: float = 0.999
    """Share of the grid's reach within which a peak is not on its border. Reasoned: a margin for rounding only."""
    window_periods: float = 6
    """The shortest window, in periods of the lowest frequency. Judgement: the taper then leaks little into the band."""
    window_delays: float = 3
    """The shortest window, in the grid's longest delays. Judgement: the sensors then share most of a wave."""
    time_bandwidth: float = 18
    """The window's wanted time-bandwidth product. Judgement: with less, a reversal looks like half a period's shift."""
    most_lengthening: int = 4
    """The factor by which a window may be lengthened to reach that. Judgement: it bounds the latency."""
    timing_periods: float = 0.25
    """The default `timing`, in periods at mid-band. Reasoned: a sensor that is later adds nothing to the beam."""
    lead_windows: int = 1
    """Windows by which a decision is backdated. Reasoned: an arrival may show the fault only in its second window."""
    onset_split: Fraction = Fraction(2, 3)
    """Share of a window. More energy after this point than before it marks a late onset. Judgement."""
    late_onset_share: float = 0.25
    """Share of the sensors with a late onset at which the window is moved on. Judgement: an onset that has reached only
    some sensors looks like a fault."""

    # Whether a window holds a coherent wave.

    small_array: int = 8
    """Sensors. Up to this many, the beam is steered again without each. Among more, it is without as many: those
    with the most leverage once the first in leverage is left out. Judgement: it bounds the cost."""
    bending_leverage: float = 0.5
    """Among more, that is done only if a sensor has this leverage. On Yellowknife subsets with a greatest leverage of
    0.33 to 0.5, one beam named all of 96 reversed sensors; from 0.5 to 0.6, 45 of 48; and over 0.7, under half."""
    reference_bins: int = 25
    """Frequencies in a window for which the next two thresholds hold as they are. Judgement. A chance correlation falls
    with the root of their number, and the thresholds are scaled so."""
    least_pair_peak: float = 0.5
    """The peak correlation that half of the closest pairs must reach. Judgement: 2.5 / sqrt(reference_bins)."""
    least_mean_correlation: float = 0.4
    """The other sensors' mean correlation on the beam. Judgement: with less, their beam is a poor reference."""
    least_threshold_scale: float = 0.7
    """The floor of that scaling, in windows of many frequencies. Judgement: weak coherent noise is no plane wave."""
    aligned_share: float = 0.8
    """Share of its peak correlation that a pair must have on the beam, for half of the pairs. The rule is there because
    two faults passed for one on a false slowness, and a healthy sensor was named. The value is a judgement."""

    # The hypothesis test on one window.

    lags_a_period: int = 8
    """Lags tried in a period of the highest frequency. Judgement: a peak is then missed by under 8 %."""
    window_over_lag: float = 3
    """A window's length over the longest lag that is sought. Judgement: further off, too little of it overlaps."""
    on_time_share: float = 0.5
    """Share of `timing` within which a sensor is tried as healthy or reversed. Judgement: it keeps both hypotheses
    clear of the shifted one."""
    least_relative_correlation: float = 0.75
    """A corrected sensor's correlation with the others, as a share of theirs with each other. Judgement: a fault whose
    correction leaves less explains nothing."""
    resteer_shortfall: float = 0.1
    """A pair's correlation on the beam this far below its peak has a small array steered again. Judgement: it spares
    that search where all fit."""
    clearing_share: float = 0.5
    """Share of the others' correlation at which a sensor counts as healthy while another is suspected. Judgement."""
    misfit_floor: float = 0.02
    """Share of the power, added to 1 - semblance. Judgement: no real wave is more nearly plane."""
    unit_weight_bins: float = 12
    """The effective number of frequencies in a wave that gives its window a weight of 1. Judgement: a narrow-band wave
    says less."""
    most_weight: float = 2
    """The highest weight of a window. Judgement: it limits what one broadband window can decide."""

    # The CUSUM over windows.

    alarm_evidence: float = 2.0
    """Evidence that names a sensor. It is cleared when none is left. Judgement: one clear arrival should suffice."""
    most_evidence: float = 6.0
    """Evidence at which the sums are capped, and that a second fault needs. Judgement: three times the alarm's, so that
    a repaired sensor is soon let back."""
    healthy_drift: float = 0.3
    """Evidence taken off in each window. Judgement: what chance may give against a healthy sensor."""
    faulty_drift: float = 1.0
    """Evidence that a window may give for a faulty sensor without counting. Judgement: an unclear one clears nobody."""
    shift_share: float = 0.6
    """Share of the evidence for a time shift that counts. Judgement: some lag among many fits by chance."""
    free_lag_penalty: float = 0.1
    """Evidence granted to a reversal against a shift. Judgement: what a shift gains by having a lag to choose."""
    lag_drift: float = 2
    """Multiples of `timing` by which a suspect's lag may change before its evidence is dropped. Judgement: a clock is
    off by the same time in every window, and scattered waves are not."""

    # The health table's correlation and delay, and the flag `incoherent`.

    memory_windows: int = 50
    """Coherent windows in the average. Judgement: waves from several directions, and still a change shows."""
    warm_up_memories: int = 5
    """Such memories by which a shard begins early. Reasoned: five time constants leave under 1 %."""
    least_windows: int = 3
    """Coherent windows before a correlation is reported. Judgement: one or two may be chance."""
    reported_lag_share: float = 0.25
    """Share of a window within which the reported delay is sought. Judgement: further off, too little overlaps."""
    reported_lags_a_period: int = 16
    """Lags in a period of the highest frequency. Judgement: a quarter of the least default `timing`."""
    incoherent_share: float = 0.5
    """Share of the median sensor's correlation below which one is incoherent. Judgement."""
    incoherent_windows: int = 10
    """Coherent windows needed for that flag. Judgement: in fewer, a gust on one sensor would do."""
    incoherent_sensors: int = 5
    """Sensors needed for it. Reasoned: of four, the three that fit may do so by chance."""
    clear_beam: float = 0.7
    """The median correlation with the beam that it needs. Judgement: five or six sensors may fit loosely by chance."""


TUNING = QualityTuning()
