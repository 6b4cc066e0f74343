"""Sending through one Apprise service, with a receipt for each part that each recipient takes.

Apprise answers for a whole message. But it gives the service one part at a time through `send`, and a service with
several recipients asks `is_delivered` before each and calls `mark_delivered` after. Those three are answered here.
"""

import hashlib
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import Any

from streamproc.runners.live.alerts.message import Message


@dataclass
class Attempt:
    """One try of one alert at one destination."""

    receipts: Container[str]
    keep: Callable[[str], None]
    """The callback that adds to `receipts`."""
    recipients: dict[str, bool] = field(default_factory=dict)
    """The recipients that the service told apart, and whether each took every part that it was offered."""


class Service:
    """One Apprise service, hooked so that it records receipts and skips what is delivered already."""

    def __init__(self, apprise: Any) -> None:
        """Hook the service of `apprise`, which must hold one URL."""
        self._apprise = apprise
        plugin = apprise[0]
        self._send_as_it_is = plugin.send
        plugin.send, plugin.is_delivered, plugin.mark_delivered = self._send_part, self._has_taken, self._mark_taken
        plugin.retry = 0  # The outbox counts the tries.
        self._attempt = Attempt((), lambda _: None)
        self._piece = self._part = 0
        self.is_down = False
        """Whether nobody took a part of the last message."""
        self._offered: dict[str, bool] | None = None
        """Who has been offered the part that is being sent, and whether they have it. None between parts."""

    def send(self, message: Message, piece: int, attempt: Attempt) -> bool:
        """Send a message, and return whether it was taken. `piece` numbers an alert's messages.

        It goes as plain text, which Apprise escapes for a service that takes markup.
        """
        self._attempt, self._piece, self._part, self.is_down = attempt, piece, 0, False
        try:
            was_taken = bool(self._apprise.notify(message.body, message.title, message.kind, body_format="text"))
        except Exception:  # Its text may hold the URL.
            was_taken, self.is_down = False, True
        return was_taken

    def _receipt(self, recipient: object = None, per_message: bool = False) -> str:
        """Return the current part's receipt for a recipient.

        It has a digest of the recipient and not its number, which an edit of the URL would change.
        """
        digest = hashlib.sha256(repr(recipient).encode()).hexdigest()[:8]
        return f"{self._piece}.{0 if per_message else self._part}.{digest}"

    def _send_part(self, *args: Any, **kwargs: Any) -> bool:
        if self._offered is not None:  # The service calls itself again, as after signing in.
            return bool(self._send_as_it_is(*args, **kwargs))
        self._part += 1
        if self._receipt() in self._attempt.receipts:
            return True
        if self.is_down:  # Later parts wait for one that nobody took, and so keep their order.
            return False
        offered = self._offered = dict[str, bool]()
        self.is_down = True  # Should it raise.
        try:
            was_taken = bool(self._send_as_it_is(*args, **kwargs))
        finally:
            self._offered = None
        if was_taken:
            self._attempt.keep(self._receipt())
        self.is_down = not was_taken and not any(offered.values())
        for recipient, has_it in offered.items():
            self._attempt.recipients[recipient] = self._attempt.recipients.get(recipient, True) and has_it
        return was_taken

    def _has_taken(self, key: object, per_message: bool = False) -> bool:
        if self._offered is None:
            return False
        has_it = self._receipt((key,), per_message) in self._attempt.receipts
        if not per_message:
            self._offered[_name_of(key)] = has_it
        return has_it

    def _mark_taken(self, key: object, per_message: bool = False) -> None:
        if self._offered is not None:
            self._attempt.keep(self._receipt((key,), per_message))
            if not per_message:
                self._offered[_name_of(key)] = True


def _name_of(key: object) -> str:
    """Return a recipient's name from its key. Some services know one by a pair, such as ("#", "duty")."""
    return str(key[-1] if isinstance(key, tuple) and key else key)
