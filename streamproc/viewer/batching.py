"""Sending all that one callback changes in a page as one message.

Bokeh sends each change alone. The browser would lay out and paint between them: for one row, 45 messages.
"""

from collections.abc import Coroutine
from typing import Any


class PatchBatches:
    """Takes the place of `send_patch_document` on the `connection` of this websocket's handler."""

    def __init__(self, connection: Any, socket: Any) -> None:
        self._protocol, self._socket, self._events = connection.protocol, socket, list[Any]()
        connection.send_patch_document = self._queue

    def _queue(self, event: Any) -> Coroutine[Any, Any, None]:
        self._events.append(event)
        return self._send()

    async def _send(self) -> None:
        """Bokeh awaits these once the callback has ended, so the first takes all."""
        events, self._events = self._events, []
        if events:
            await self._socket.send_message(self._protocol.create("PATCH-DOC", events))
