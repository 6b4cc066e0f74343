"""What marks an entry as a fibre's channel, and the surveyed points that place such channels."""

from dataclasses import dataclass
from functools import lru_cache

from streamproc.metadata.station import Station

NO_MAGNITUDE = "a fibre measures strain or motion along itself, and magnitudes are defined on the ground's displacement"


@dataclass(frozen=True)
class SurveyPoint(Station):
    """A place that a fibre passes, at `distance_m` along it or at the channel `number`. It is no sensor."""

    number: float | None = None
    row: str = ""
    """Its file and line, for messages."""


def channel_id(number: int) -> str:
    """Return the id of a fibre's channel. In the FDSN's codes, S is linear strain and F a fibre."""
    return f"XX.{number:05d}..HSF"


@lru_cache(4)
def numbered_channels(count: int, first: int = 0) -> tuple[str, ...]:
    return tuple(map(channel_id, range(first, first + count)))


def channel_number(channel: str) -> int | None:
    """Return the number with which a channel's station code ends, or None."""
    code = channel.split(".")[1]
    digits = code[len(code.rstrip("0123456789")) :]
    return int(digits) if digits else None


def has_fibre_code(channel: str) -> bool:
    return channel.endswith("SF") and channel.count(".") == 3


def is_on_fibre(entry: Station) -> bool:
    return entry.distance_m is not None or has_fibre_code(entry.id)
