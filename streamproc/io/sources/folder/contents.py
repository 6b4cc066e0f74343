"""What a followed folder holds now, as a finite source."""

from collections.abc import Mapping
from pathlib import Path

from streamproc.errors import UserError, listing
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.io.sources.folder.listing import Listing
from streamproc.io.sources.folder.options import FolderOptions


class FolderContents(FilesSource):
    """The recordings that the daemon would look at: not those with temporary names, nor a run's output."""

    def __init__(self, options: FolderOptions) -> None:
        self._listed = set(map(Path, Listing(options.paths).changes().added))
        if not self._listed:
            raise UserError(
                f"there are no files in {listing(map(str, options.paths))} yet. The daemon would wait for them. "
                "For anything else, name some of the recorder's files after the configuration.",
                "paths",
            )
        super().__init__(FilesOptions(type="files", paths=[min(self._listed)]))

    def _add(self, found: Mapping[Path, Path], named: Mapping[Path, int]) -> None:
        super()._add({path.resolve(): path for path in sorted(self._listed)}, {})
