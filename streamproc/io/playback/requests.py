"""What a SeedLink client asks for, in protocol 3 or 4."""

from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from streamproc.times import LATEST, parse_time


@dataclass
class Request:
    """The channels of one STATION command, and where they begin. With neither sequence nor start, that is now."""

    station: str = "*"
    selectors: list[str] = field(default_factory=list)
    sequence: int | None = None
    start: int | None = None
    end: int = LATEST

    def select(self, selector: str, version: int) -> None:
        """Add a selector, in the form of version 4: LOCATION_BAND_SOURCE_SUBSOURCE, perhaps after '!'."""
        pattern = selector.lstrip("!").partition(".")[0].partition(":")[0]
        if version == 3 and "_" not in pattern and pattern != "*":
            if len(pattern) not in (3, 4, 5):
                raise ValueError(selector)
            location = pattern[:-3].replace("-", "") if pattern[:-3].strip("?") else "*"
            pattern = "_".join([location, *pattern[-3:]])
        self.selectors.append("!" * selector.startswith("!") + pattern)

    def position(self, command: str, arguments: list[str], version: int) -> None:
        """Read DATA, FETCH or TIME. Raises ValueError."""
        if command != "TIME" and arguments:
            first, *arguments = arguments
            self.sequence = 0 if first.upper() == "ALL" else int(first, 16 if version == 3 else 10)
        if (command == "TIME" and not arguments) or len(arguments) > 2:
            raise ValueError(command)
        times = [_time(text) for text in arguments]
        self.start, self.end = (times[0] if times else None), (times[1] if len(times) > 1 else LATEST)

    def wants(self, channel: str) -> bool:
        station, stream = seedlink_ids(channel)
        wanted = [pattern for pattern in self.selectors if pattern[0] != "!"] or ["*"]
        unwanted = [pattern[1:] for pattern in self.selectors if pattern[0] == "!"]
        return (
            fnmatchcase(station, self.station)
            and any(fnmatchcase(stream, pattern) for pattern in wanted)
            and not any(fnmatchcase(stream, pattern) for pattern in unwanted)
        )


def seedlink_ids(channel: str) -> tuple[str, str]:
    network, station, location, code = channel.split(".")
    return f"{network}_{station}", "_".join([location, *code])


def _time(text: str) -> int:
    if text.count(",") != 5:
        return parse_time(text)
    year, month, day, hour, minute, second = map(float, text.split(","))
    return parse_time(f"{year:04.0f}-{month:02.0f}-{day:02.0f}T{hour:02.0f}:{minute:02.0f}:{second:09.6f}")
