"""The options of `source_scan`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from streamproc.array.corrections import Corrections, Polarities
from streamproc.engine.stage import VersionedOptions
from streamproc.options import Positive, Seconds


def _two_ends(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("give the grid's two ends, as in [45, 50]")
    return value


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError(f"the lower end, {ends[1]:g}, must come first")
    return ends


_Latitude = Annotated[float, Field(ge=-90, le=90)]
_Longitude = Annotated[float, Field(ge=-180, le=360)]
_Km = Annotated[float, Field(ge=-1e8, le=1e8)]
_KmRange = Annotated[tuple[_Km, _Km], BeforeValidator(_two_ends), AfterValidator(_ascending)]


class SourceScanOptions(VersionedOptions):
    """Back-projection: a beam for each node of a grid of sources, and a row for each event. It needs a `bandpass`."""

    latitude: Annotated[tuple[_Latitude, _Latitude], BeforeValidator(_two_ends), AfterValidator(_ascending)] | None = (
        None
    )
    """The grid's southern and northern ends, degrees."""
    longitude: Annotated[tuple[_Longitude, _Longitude], BeforeValidator(_two_ends)] | None = None
    """Its western and eastern ends, degrees. [170, -170] crosses the date line."""
    x_km: _KmRange | None = None
    """In place of `longitude`: km east, in the stations' own x_km or else from the array's centre."""
    y_km: _KmRange | None = None
    """In place of `latitude`: km north. A grid in km needs `velocity`."""
    grid_step: float = Field(0.5, ge=1e-9)
    """Between nodes: degrees, or km for a grid in km."""
    depth: float = Field(0, ge=0, le=800)
    """Of every node, km."""
    phase: str = "P"
    """TauP's name for the phase. Its first arrival is taken."""
    model: str = "ak135"
    """TauP's earth model."""
    velocity: Positive | None = None
    """One wave speed in km/s, in place of TauP: for infrasound, or a local network."""
    corrections: Corrections = {}
    """As for `steer`."""
    polarity: Polarities = {}
    """As for `steer`."""
    stack: Literal["coherent", "envelope"] = "coherent"
    """`coherent` sums waveforms. `envelope` resolves less, and bears a coarse grid and unlike waveforms."""
    window: Seconds | None = None
    """Seconds over which power is integrated. Default: 3 / the bandwidth."""
    noise_window: Seconds | None = None
    """Seconds of earlier data that count toward each sensor's noise level. Default: 100 windows."""
    false_alarms_per_day: float = Field(1, ge=1e-6, le=1e4)
    """Sets the threshold: steady Gaussian noise gives about this many rows, or fewer."""
    threshold: float | None = Field(None, gt=1)
    """The least `strength`, in place of `false_alarms_per_day`."""
    min_correlation: float = Field(0.3, ge=0, le=0.99)
    """The least mean correlation between sensors. It refuses spikes and sidelobes; lower it for many noisy sensors."""
    refine: bool | None = None
    """Place each event between the nodes. Default: true, or false with `defaults: 1`."""
    later_phases: bool | None = None
    """Also give rows for an event's coda and later phases. Default: false, or true with `defaults: 1`."""
    maps: bool = False
    """Also write the strength over the whole grid for each row, as the output `name.maps`."""

    @model_validator(mode="after")
    def _one_grid(self) -> Self:
        given = [bool(ends) for ends in (self.latitude, self.longitude, self.x_km, self.y_km)]
        if given != [True, True, False, False] and (given != [False, False, True, True] or not self.velocity):
            raise ValueError("give the grid's latitude and longitude, as in [45, 50]; or else x_km, y_km and velocity")
        if self.velocity and (self.phase, self.model) != ("P", "ak135"):
            raise ValueError("give either velocity, or phase and model")
        return self
