"""The `folder` source: files that a recorder drops.

`listing` finds them, `watcher` waits until they are at rest, `index` opens them, `schedule` puts them in time order and
waits for missing ones, and `reader` reads them, with `seams` for a fibre. `contents` is the folder for a replay.
"""

from streamproc.io.sources.folder.contents import FolderContents
from streamproc.io.sources.folder.options import FolderOptions

__all__ = ["FolderContents", "FolderOptions"]
