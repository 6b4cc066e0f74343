"""The weights of an arrival's tiles of time and frequency, in the fit of a plane wave."""

from typing import NamedTuple

from streamproc_kernels.arrays import Complex_3D, Float64_1D, Float64_2D, Float64_3D, Int_1D
from streamproc_kernels.compiler import kernel

POWER, REST, CURVATURE, WEIGHT = range(4)
"""The results: the beam's power, one sensor's power that is not on the beam, the peak's curvature, and the weight."""
SUMS = 7
"""The values that a tile needs as scratch."""

_BEAM, _OFF_BEAM, _NOISE, _CURVED, _FULLY_CURVED, _EAST, _NORTH = range(SUMS)
_TINY = 1e-300
_LEAST_REST = 1e-7  # Of a sensor's power. Below it, what the beam leaves is round-off.


class TilePowers(NamedTuple):
    """What is known of the tiles before they are steered. A tile is one sub-band of one part."""

    omegas: Float64_1D
    sub_band: Int_1D
    """Of each bin."""
    independent: Float64_1D
    """For each part, the share of a bin that is one independent value."""
    total: Float64_2D
    """(bins, parts): the sensors' summed power."""
    noise: Float64_2D
    """The part of it that was on the beam before."""
    moment: Float64_2D
    """The second moment of the sensors' positions over the number of axes, (2, 2)."""
    sensors: int


@kernel
def weigh_tiles(beams: Complex_3D, tiles: TilePowers, least: float, sums: Float64_2D, found: Float64_3D) -> None:
    """Fill `found`, (results, bins, parts). `beams` is (bins, parts, the beam and its gradient along two axes).

    A tile's weight is its Wiener gain, of at `least` so much, over its noise. For random effects (DerSimonian and
    Laird), the variance between the tiles' own slownesses, beyond what noise explains, is added to that of each.
    `sums` is (tiles, SUMS), of zeros.
    """
    omegas, sub_band, independent, total, noise, moment, sensors = tiles
    parts, count, loudness = len(independent), len(sums), 0.0
    for k in range(len(omegas)):
        for part in range(parts):
            beam, omega, own = beams[k, part, 0], omegas[k], sums[sub_band[k] * parts + part]
            power = beam.real * beam.real + beam.imag * beam.imag
            rest = (total[k, part] - sensors * power) / (sensors - 1)
            rest = rest if rest > 0 else 0.0
            curvature = omega * omega * (power - rest / sensors)
            found[POWER, k, part], found[REST, k, part], found[CURVATURE, k, part] = power, rest, curvature
            loudness += power / count
            own[_BEAM] += sensors * power
            own[_OFF_BEAM] += rest
            own[_NOISE] += noise[k, part]
            own[_CURVED] += curvature
            own[_FULLY_CURVED] += omega * omega * power
            for axis in range(2):
                gradient = beams[k, part, 1 + axis]
                own[_EAST + axis] += omega * (gradient.imag * beam.real - gradient.real * beam.imag)
    # From here on a tile's _BEAM is its weight, _CURVED its precision, and _EAST and _NORTH its own slowness's offset.
    precisions = east = north = 0.0
    for tile in range(count):
        own = sums[tile]
        gain = 1 - max(own[_OFF_BEAM], own[_NOISE]) / (own[_BEAM] + _TINY)
        floor = _LEAST_REST * (loudness + _TINY)
        own[_BEAM] = max(gain, least) * independent[tile % parts] / (max(own[_OFF_BEAM], floor) + _TINY)
        curvature = max(own[_CURVED], least * own[_FULLY_CURVED]) + _TINY
        own[_CURVED] = precision = 2 * own[_BEAM] * curvature + _TINY
        own[_EAST], own[_NORTH] = own[_EAST] / curvature, own[_NORTH] / curvature
        precisions, east, north = precisions + precision, east + precision * own[_EAST], north + precision * own[_NORTH]
    excess, scale = 1.0 - count, precisions
    for tile in range(count):
        precision, x, y = (
            sums[tile, _CURVED],
            sums[tile, _EAST] - east / precisions,
            sums[tile, _NORTH] - north / precisions,
        )
        excess += precision * (moment[0, 0] * x * x + 2 * moment[0, 1] * x * y + moment[1, 1] * y * y)
        scale -= precision * (precision / precisions)
    between = excess / scale if scale > 0 and excess > 0 else 0.0
    for k in range(len(omegas)):
        for part in range(parts):
            own = sums[sub_band[k] * parts + part]
            found[WEIGHT, k, part] = own[_BEAM] / (1 + between * own[_CURVED])
