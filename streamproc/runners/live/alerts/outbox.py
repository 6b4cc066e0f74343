"""The retry queue of one destination: which alert is tried next, and when one is given up. It reads no clock."""

from dataclasses import dataclass, field

from streamproc.io.address import Backoff
from streamproc.runners.live.alerts.message import Message

MOST_TRIES = 80  # With these pauses, they last for nearly six hours.
_LONGEST_PAUSE = 300.0
MOST_UNSENT = 1000  # What sixteen rules send in an hour, at the default pause.


@dataclass(eq=False)
class PendingAlert(Message):
    """An alert that some recipient at a destination has yet to take."""

    tries: int = 0
    receipts: list[str] = field(default_factory=list)
    """A receipt for each part that a recipient has taken."""
    part_length: int | None = None
    """The length of the parts that `receipts` are for. None if it is left to Apprise to split."""
    is_overtaken: bool = False
    """Whether a later alert of its rule has got through."""

    __eq__, __hash__ = object.__eq__, object.__hash__  # Two alerts may have the same words.

    def worded(self) -> Message:
        """Return the message to send, marked as out of date if it is on health and has been overtaken.

        A fault that comes after its end, or an end after the next fault, must not pass for the present state.
        """
        is_stale = self.is_overtaken and self.kind in ("failure", "success")
        return Message(f"Out of date: {self.title}", self.body, "info") if is_stale else self


class Outbox(list[PendingAlert]):
    """One destination's pending alerts, oldest first. Each has its own backoff, so a refused one delays no other."""

    def __init__(self) -> None:
        super().__init__()
        self._retry_at: dict[PendingAlert, float] = {}

    def post(self, message: Message) -> PendingAlert | None:
        """Queue a message, and return the alert, if any, that is given up to make room.

        That is the oldest, preferring one that somebody has.
        """
        self.append(PendingAlert(message.title, message.body, message.kind))
        if len(self) <= MOST_UNSENT:
            return None
        self.discard(dropped := next((alert for alert in self if alert.receipts), self[0]))
        return dropped

    def discard(self, alert: PendingAlert) -> None:
        self[:] = [each for each in self if each is not alert]
        self._retry_at.pop(alert, None)

    def pause(self, now: float) -> float | None:
        """Return the seconds until a try is due, or None if there is nothing to send."""
        return max(min(self._retry_at.get(alert, now) for alert in self) - now, 0) if self else None

    def next_due(self) -> PendingAlert:
        """Return the alert to try next. A first try goes before any retry."""
        return min(self, key=lambda alert: (alert.tries > 0, self._retry_at.get(alert, float("-inf"))))

    def ahead_of(self, alert: PendingAlert) -> list[PendingAlert]:
        """Return the earlier alerts of the same rule which, for all that is known, only an outage has kept back."""
        return [each for each in self._earlier(alert) if not each.receipts and not each.is_overtaken]

    def _earlier(self, alert: PendingAlert) -> list[PendingAlert]:
        return [each for each in self[: self.index(alert)] if each.subject == alert.subject] if alert in self else []

    def add_receipt(self, alert: PendingAlert, receipt: str, part_length: int | None) -> None:
        alert.receipts.append(receipt)
        alert.part_length = part_length
        for earlier in self._earlier(alert):
            earlier.is_overtaken = True

    def postpone(self, alert: PendingAlert, now: float) -> bool:
        """Count a failed try. Returns False if it was the last, and the alert is given up."""
        backoff = Backoff(_LONGEST_PAUSE)
        backoff.tries, alert.tries = alert.tries, alert.tries + 1
        self._retry_at[alert] = now + backoff.next()
        if alert.tries >= MOST_TRIES:
            self.discard(alert)
        return alert.tries < MOST_TRIES
