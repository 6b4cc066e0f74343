"""The words of one alert."""

import re
from dataclasses import dataclass
from typing import Literal

OVER = " is over"

_SHORT = 400  # Characters: a row of the widest table, and under half of Pushover's or Rocket.Chat's limit.
_SHORT_PART = re.compile(rf".{{1,{_SHORT}}}(?:\n|\Z)|.{{1,{_SHORT}}} |.{{1,{_SHORT}}}", re.DOTALL)


@dataclass
class Message:
    title: str
    body: str
    kind: Literal["info", "success", "warning", "failure"]
    """Rows are a warning, a fault is a failure, and its end a success."""

    @property
    def subject(self) -> str:
        """What all the alerts of one rule share."""
        return self.title.removesuffix(OVER) if self.kind == "success" else self.title

    def short_parts(self) -> list["Message"]:
        """Numbered parts, which end with a line or else a word where they can."""
        bodies = [part.rstrip() for part in _SHORT_PART.findall(self.body) if part.strip()]
        return [Message(f"{self.title} [{n}/{len(bodies)}]", body, self.kind) for n, body in enumerate(bodies, 1)]


def title_of(array: str | None, subject: str) -> str:
    return f"{array or 'streamproc'}: {subject}"
