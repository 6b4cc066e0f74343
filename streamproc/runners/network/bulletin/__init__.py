"""The network's own tables, made from its sites' folders by one path, replayed or live."""

from streamproc.runners.network.bulletin.live import NetworkBulletin
from streamproc.runners.network.bulletin.replaying import prepare, replay

__all__ = ["NetworkBulletin", "prepare", "replay"]
