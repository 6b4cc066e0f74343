"""The options of a followed folder."""

from typing import Annotated, Literal

from pydantic import AliasChoices, BeforeValidator, Field

from streamproc.io.sources.live_options import LiveOptions
from streamproc.options import ConfigPath, Seconds, one_or_more

_STRAGGLER_WAIT = 5.0  # Seconds, as a feed waits for what precedes a channel's first packet.


class FolderOptions(LiveOptions):
    """A folder into which a recorder writes, for `streamproc daemon`. A replay reads what it holds."""

    type: Literal["folder"]
    paths: Annotated[list[ConfigPath], BeforeValidator(one_or_more)] = Field(
        min_length=1, validation_alias=AliasChoices("paths", "path")
    )
    """Folders, with their subfolders, or patterns with `*`, `?`, `[]` and `**`. They need not exist yet."""
    settle: Seconds = 2
    """Seconds for which a file must stay unchanged before it is opened."""
    max_wait: Seconds = 120
    """Seconds for which a silent channel, or a missing file, holds up the others."""
    max_lag: Seconds | None = None
    """Seconds of that wait while earlier files are still coming. Default: 300, or `max_wait` if that is more."""

    @property
    def straggler_wait(self) -> float:
        """The seconds to wait for files that nothing shows to be missing, but that may come along with the others."""
        return min(_STRAGGLER_WAIT, self.max_wait)
