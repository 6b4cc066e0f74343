"""Times are integer nanoseconds since 1970 UTC, without leap seconds."""

import re
from datetime import UTC, datetime, timedelta

SECOND = 10**9
DAY = 86_400 * SECOND

EARLIEST, LATEST = -(2**63) + DAY, 2**63 - DAY
"""Stand-ins for a span with no start or no end."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_time(text: str) -> int:
    """Read ISO 8601. A time with no zone is UTC. Raises ValueError."""
    text = re.sub(r"\s*(UTC|z)$", "Z", text.strip())
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"'{text}' is not a time; write it as 2012-08-14T03:07:48") from None
    since_epoch = moment.replace(microsecond=0, tzinfo=moment.tzinfo or UTC) - _EPOCH
    fraction = re.search(r"[.,](\d+)", text)
    nanoseconds = int(fraction[1][:9].ljust(9, "0")) if fraction else 0
    return since_epoch // timedelta(seconds=1) * SECOND + nanoseconds


def format_time(time: int) -> str:
    """Return a time as ISO 8601 to the nearest microsecond, as in 2012-08-14T03:07:48.000000Z."""
    moment = _EPOCH + timedelta(microseconds=(time + 500) // 1000)
    return moment.replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"


def format_day(time: int) -> str:
    """Return the UTC day that holds this time, as in 2012-08-14."""
    return (_EPOCH + timedelta(days=time // DAY)).date().isoformat()
