"""Drawing a grid of sources."""

from streamproc.stages.source_scan.region import Region


def map_extent(region: Region) -> tuple[float, float, float, float]:
    """Return the extent of a grid's image, in which each node is the centre of its cell."""
    north, east = region.axes.values()
    half = max((axis[1] - axis[0] for axis in (north, east) if len(axis) > 1), default=1) / 2
    return east[0] - half, east[-1] + half, north[0] - half, north[-1] + half
