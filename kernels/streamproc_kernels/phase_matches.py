"""Matching later picks to the phases of a grid of trial sources, for one array."""

import math
from typing import NamedTuple

from streamproc_kernels.arrays import Float64_1D, Int32_1D, Int_1D
from streamproc_kernels.compiler import kernel


class Rays(NamedTuple):
    """Each ray's node, delay after the first phase and slowness; and each node's first slowness and column, or -1."""

    node: Int_1D
    delay: Float64_1D
    slowness: Float64_1D
    first_slowness: Float64_1D
    column: Int32_1D


class Curves(NamedTuple):
    """What holds for all the rays of a curve. Those from `first` up to `stop` are tried."""

    first: Int_1D
    stop: Int_1D
    phase: Int_1D
    time_variance: Float64_1D
    time_error_share: Float64_1D
    """Of the delay, which adds to that variance."""
    bias_share: Float64_1D
    scatter_share: Float64_1D
    """Of a slowness: the error that all of a source's phases share, and that which each has of its own."""
    scale: Float64_1D
    """The phase's probability over the background rate, and over the densities' constant."""


class PickPair(NamedTuple):
    """A first pick, and a later one's delay and slowness along the first's back-azimuth and across."""

    slowness: float
    first_error: float
    after: float
    along: float
    across: float
    later_error: float


class Matches(NamedTuple):
    """The likelihood ratio of each fit of a pick to a phase of a node. `phase` is a place among its subgrid's."""

    column: Int_1D
    phase: Int_1D
    ratio: Float64_1D


@kernel
def match_rays(
    rays: Rays, curves: Curves, pair: PickPair, bias: float, sigmas: float, least: float, found: Matches
) -> int:
    """Fill `found` with the rays whose ratio tops `least`, and return their number.

    ratio = scale x p(time) x p(slowness). Times are normal. Slownesses are often far out, so they are Student's t, with
    4 degrees of freedom, cut off at `sigmas`. Their mean and variances allow for what the first pick shows of the bias.
    """
    nodes, delays, slownesses, first_slownesses, columns = rays
    slowness, first_error, after, along, across, later_error = pair
    shared, first_own, later_own = bias * bias, first_error * first_error, later_error * later_error
    arm, count = first_error if first_error > bias else bias, 0
    arm = slowness if slowness > arm else arm
    for curve in range(len(curves.first)):
        share, scatter_share = curves.bias_share[curve], curves.scatter_share[curve]
        for ray in range(curves.first[curve], curves.stop[curve]):
            column = columns[nodes[ray]]
            if column < 0:
                continue
            first_model, later_model = first_slownesses[nodes[ray]], slownesses[ray]
            first_bias = shared + share * first_model * share * first_model
            later_bias = shared + share * later_model * share * later_model
            precision = 1 / (first_bias + first_own)
            mean = later_model + math.sqrt(later_bias * first_bias) * precision * (slowness - first_model)
            own = later_own + scatter_share * later_model * scatter_share * later_model
            # The first back-azimuth is off by its own error and the bias, and that counts in proportion to slowness.
            lever = mean / arm
            radial = own + later_bias * first_own * precision
            sideways = own + lever * lever * first_own + (lever - 1) * (lever - 1) * shared
            squared = (along - mean) * (along - mean) / radial + across * across / sideways
            if not squared < sigmas * sigmas:
                continue
            late, spread, tail = after - delays[ray], curves.time_error_share[curve] * delays[ray], 1 + squared / 4
            variance = curves.time_variance[curve] + spread * spread
            ratio = curves.scale[curve] * math.exp(late * late / (-2 * variance))
            ratio /= tail * tail * tail * math.sqrt(variance * radial * sideways)
            if ratio > least:
                found.column[count], found.phase[count], found.ratio[count] = column, curves.phase[curve], ratio
                count += 1
    return count


@kernel
def keep_best(matches: Matches, picks: Int_1D, latest: Int_1D, links: Int_1D, weights: Float64_1D) -> int:
    """Keep the best match of each phase of a column, and of those the best of each pick; or the first of equals.

    Those that are kept move to the front, and their number is returned. Each multiplies its column's weight by 1 + its
    ratio. `latest` is -1 for each column, and `links` is zero twice for each match. Both are scratch.
    """
    columns, phases, ratios = matches
    count, kept = len(ratios), 0
    before, wins = links[:count], links[count:]
    for match in range(count):  # Each column's matches become a linked list.
        before[match] = latest[columns[match]]
        latest[columns[match]] = match
    for contest in range(2):
        keys = picks if contest else phases
        for match in range(count):
            if wins[match] < contest:
                continue
            rival, key, ratio = latest[columns[match]], keys[match], ratios[match]
            while rival >= 0:
                is_rival = (keys[rival] == key) & (wins[rival] >= contest)  # With no branch to mispredict.
                if is_rival & ((ratios[rival] > ratio) | ((ratios[rival] == ratio) & (rival < match))):
                    break
                rival = before[rival]
            wins[match] += rival < 0
    for match in range(count):
        if wins[match] == 2:
            weights[columns[match]] *= 1 + ratios[match]
            columns[kept], phases[kept], ratios[kept] = columns[match], phases[match], ratios[match]
            picks[kept] = picks[match]
            kept += 1
    return kept
