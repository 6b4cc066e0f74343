"""The locator's constants, each with its unit and what set it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LocatorTuning:
    """Values marked "judgement" were not fitted. docs/locator.md has how often the errors hold with them all."""

    # The errors of a pick that states none.

    onset_error: float = 0.05
    """Seconds. Judgement: the model's error is nearly always larger, and the residuals then set the scale."""
    backazimuth_error: float = 8.0
    """Degrees. Judgement: between a wide array's and a single station's."""
    sound_backazimuth_error: float = 1.5
    """The same for microphones. Judgement: a coherent wave on four sensors."""
    slowness_error: float = 0.015
    """s/km. Judgement: 8 degrees of a regional P."""
    slowness_bias: float = 0.004
    """s/km, for a site that states none. That of an array 25 km wide."""

    # The earth's errors.

    path_share: float = 0.7
    """Share of a travel time's variance that like paths have in common. Judgement: it leaves pP - P good to 1.3 s."""
    like_paths: float = 0.3
    """Two paths' errors decorrelate by a factor e when their sites are this share of their length apart.

    Judgement: they then run through other rock for most of the way.
    """
    longest_like_km: float = 500.0
    """That distance at most. Judgement: the size of a geological province."""
    slab_seconds: float = 0.5
    """By which the mantle beside a source hastens far waves to one side, and delays them to the other.

    No number of sites averages it out. Judgement: it is 8 km, and global bulletins miss known sources by about 10.
    """
    mantle_degrees: tuple[float, ...] = (5, 10, 18, 28)
    mantle_p_seconds: tuple[float, ...] = (0, 1.5, 2.5, 0)
    mantle_s_seconds: tuple[float, ...] = (0, 3.5, 6, 0)
    """At those distances, the error that a fast or slow upper mantle gives all paths in one direction.

    Judgement: 1 % of P's time and 1.4 % of S's, as the speeds of Pn and Sn differ by 4 % and more between shields and
    mountain belts. From Novaya Zemlya to Norway, P is 2 to 4 s early and S 6 to 13 s.
    """
    mantle_likeness: float = 0.6
    """The correlation of those of P and of S. Judgement: heat slows both, and S more."""
    mantle_sector: float = 30.0
    """Degrees of azimuth from the source over which they are shared. Judgement: a province, seen from 1,000 km."""
    own_turn_share: float = 0.5
    """Share of a path's error in direction or slowness that each phase adds for itself. As in the one-array search."""
    least_scatter: float = 0.02
    """The same at least, in radians and as a share of slowness. Judgement: a degree, for the most even mantle."""
    freedom: float = 8.0
    """How many residuals the stated errors are worth. The usual prior weight of Jordan and Sverdrup (1981)."""

    least_errors_km: tuple[tuple[float, float], ...] = ((0, 0), (30, 3.0), (200, 5.0), (2200, 10.0))
    """The median site's distance, and the least half axis of an ellipse.

    Without it, half of the ellipses of two dense Californian networks missed their catalogues' epicentres. The last
    two are about the best that regional and global networks have done on known sources (Bondar and others 2004).
    """
    widest_core: float = 4.0
    """Degrees. The prior is even within half the network's width of the first site, or within this.

    One site hears mostly what is close to it, but what others heard too is not drawn onto it. Without this, one
    infrasound source in fifteen was put on an array, where any bearing fits.
    """

    small_network_km: float = 150.0
    """Within this width, a distant P's errors differ less between sites than those stated above. From the two laws."""
    own_event_odds: tuple[float, float] = (15.0, 500.0)
    """The factor on the prior of sources near it, and that where they are known to be the rule.

    Judgement: it was built for them, so they are two events in three; or, as on a restless volcano, 98 in 100.
    """
    telling_later_share: float = 0.25
    """Later phases for each first P there, that show the distance. Judgement: fewer may be a distant P's coda."""

    # Outliers.

    tail_freedom: float = 4.0
    """Of the Student's t law by which a large residual loses weight. Judgement: bulletins have such tails."""
    gate_sigmas: float = 6.0
    """A measurement further out is set aside. That law then leaves it an eighth of its weight."""
    wild_share: float = 0.05
    """Of directions that say nothing of the source. Judgement: side lobes, and single stations' flipped ones."""
    chance_seconds: float = 600.0
    """Between unrelated picks at a site. Judgement: six an hour."""
    first_chance_seconds: float = 2000.0
    """The same for a site's first pick. Judgement: one in thirty is astray, by up to 30 s either way."""
    sound_chance_seconds: float = 30_000.0
    """The same for sound. Judgement: enough for a time that is good to ten minutes to count."""
    slowness_range: float = 0.3
    """s/km over which unrelated picks are spread: that of body waves."""

    # Phase names.

    misnamed_prior: float = 0.05
    """That a pick is another phase than its picker said. Judgement: analysts rename about one in twenty."""
    missed_first_prior: float = 0.15
    """That a site's first pick is a later phase, over that phase's own prior. Judgement: the first is the loudest."""
    loud_snr: float = 10.0
    loud_missed_first_prior: float = 0.005
    """The same from that SNR on. Judgement: the P before so loud a phase would hardly be lost in the noise."""
    faint_prior: float = 0.15
    """The factor on every name of a weak pick under `faint_snr`. The Norwegian stations have one in 100 s."""
    faint_snr: float = 3.0

    # The search and the sampling. Judgement: doubling any of these changes no figure in docs/locator.md.

    search_sites: int = 24
    """Sites that the global search uses, at most."""
    fitted_picks: int = 300
    """Picks that the fit uses, at most. With their errors shared, more add little."""
    anchors: int = 4
    """Sites from whose first picks origin times are tried."""
    rival_log_ratio: float = 9.0
    """Another peak of the posterior is followed if it is within this of the highest."""
    most_peaks: int = 6
    walkers: int = 24
    steps: int = 200
    """Of each walker, of which the first `burn_in` are dropped. They leave a stated error good to about 6 %."""
    burn_in: int = 70
    climbing_steps: int = 30
    centrality: float = 4.0
    """How many times harder the samples' middle draws the reported source than their mode. As on one array."""
    most_rounds: int = 4
    """Of naming, weighting and sampling."""


TUNING = LocatorTuning()
