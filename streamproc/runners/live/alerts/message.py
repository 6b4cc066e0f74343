"""The words of one alert."""

import re
from dataclasses import dataclass
from typing import Literal

OVER = " is over"

SHORT_LENGTHS = (400, 140)
"""The lengths, in characters, of the parts in which a refused alert is tried again.

The first is a row of the widest table, and under half of Pushover's limit; the second fits an SMS.
"""


@dataclass
class Message:
    """The title, body and severity of one alert."""

    title: str
    body: str
    kind: Literal["info", "success", "warning", "failure"]
    """The severity: rows are a warning, a fault is a failure, and its end a success."""

    @property
    def subject(self) -> str:
        """The part of the title that all the alerts of one rule share."""
        return self.title.removesuffix(OVER) if self.kind == "success" else self.title

    def parts(self, length: int) -> list["Message"]:
        """Split the message into numbered parts, which end with a line or else a word where they can."""
        some = f".{{1,{length}}}"
        found = re.findall(rf"{some}(?:\n|\Z)|{some} |{some}", self.body, re.DOTALL)
        bodies = [part.rstrip() for part in found if part.strip()]
        return [Message(f"{self.title} [{n}/{len(bodies)}]", body, self.kind) for n, body in enumerate(bodies, 1)]


def title_of(array: str | None, subject: str) -> str:
    return f"{array or 'streamproc'}: {subject}"
