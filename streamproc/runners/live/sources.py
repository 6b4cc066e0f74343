"""The contract between the daemon and a live source. `seedlink_source` and `folder_source` fulfil it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.engine.state import State
from streamproc.io.checkpoint import Checkpoint
from streamproc.io.sources.seedlink.feed import Feed, LinkState
from streamproc.runners.live.discovery import ExpectedFeed


class Progress(NamedTuple):
    """How far an inflow has got."""

    complete_until: int | None
    """The time before which nothing is waited for any longer, or None before the stream has begun."""
    has_ended: bool = False


class Inflow(ABC):
    """A live source at work: it fills one chain's ring buffers. The loop calls `receive`, then `push`."""

    @property
    def usual_pause(self) -> float:
        """The seconds for which it gives nothing even when all is well, if that may be long."""
        return 0.0

    @property
    @abstractmethod
    def longest_record(self) -> int:
        """The longest of the channels' latest records or files, in nanoseconds."""

    @property
    @abstractmethod
    def late(self) -> Collection[str]:
        """The channels that are not waited for."""

    @abstractmethod
    def newest(self, channel: str) -> int | None:
        """Return the time at which a channel's data so far end."""

    @abstractmethod
    def newest_of_all(self) -> int:
        """Return the time at which the array's data so far end, or EARLIEST."""

    @abstractmethod
    def receive(self, timeout: float) -> float | None:
        """Wait up to `timeout` seconds for data. Return when the first came, by time.monotonic(), if any did."""

    @abstractmethod
    def push(self, waited: float, host_time: int, until: int) -> Progress:
        """Pass data to the buffers. `receive` took `waited` seconds, and the chain has had the data up to `until`."""

    @abstractmethod
    def note_processed(self, until: int) -> None:
        """Learn that the data before this time have entered the chain, and will not be wanted again."""

    @abstractmethod
    def give_up(self) -> bool:
        """End with what has come, unless it is busy with some. Return whether that is news."""

    @property
    def has_new_channels(self) -> bool:
        """Whether channels have come that might belong to the array."""
        return False

    def take_new_channels(self) -> list[str]:
        """Return those of them that do."""
        return []

    def snapshot(self) -> State:
        """Return what a checkpoint is to keep for it."""
        return {}

    @abstractmethod
    def close(self) -> None: ...


class Hookup(NamedTuple):
    """What a daemon lends to its source."""

    end: int
    """The end of the span."""
    show: Callable[[Sequence[LinkState]], None]
    """Puts the servers or folders that are now in use into the status."""
    open_feed: Callable[..., Feed]
    """Takes the arguments of `Feed`. A network's sites share their connections through it."""


class LiveSource(ABC):
    """One configuration's live source: how its channels are learnt, and how it is opened."""

    name: str
    """What the status page calls one of its links."""

    def __init__(self, config: Config, hookup: Hookup) -> None:
        self._config, self._hookup = config, hookup

    @staticmethod
    @abstractmethod
    def check(config: Config) -> None:
        """Raise UserError for a configuration that cannot work with it. Nothing is opened."""

    def check_access(self) -> None:  # noqa: B027
        """Raise UserError if the credentials that it needs are not at hand."""

    @abstractmethod
    def selection(self) -> str:
        """Return a digest of the selected channels and rate. While it is unchanged, what was discovered is kept."""

    @abstractmethod
    def discover(self, start: int | None, should_stop: Callable[[], bool]) -> ExpectedFeed:
        """Wait until the channels and their rate are known. Raises WaitCancelledError if it should stop first."""

    @abstractmethod
    def revise(self, expected: ExpectedFeed, since: int | None = None) -> ExpectedFeed:
        """Return what is expected now, given what was, with no wait for data.

        `since` is the time from which another selection holds, if it has been edited.
        """

    @abstractmethod
    def open(self, plan: Plan, expected: ExpectedFeed, start: int | None, saved: Checkpoint | None) -> Inflow:
        """Return the inflow of a plan, from `start` or the first data. It takes over whatever `discover` opened."""

    @abstractmethod
    def close(self) -> None:
        """Close whatever `discover` opened."""
