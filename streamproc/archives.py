"""Unpacking gzip, bzip2, xz, zip and tar, within limits."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from streamproc.errors import UserError, log

MAX_UNPACKED_BYTES = 4 << 30
MAX_EXPANSION = 200
"""Beyond the first 64 MiB. Real recordings shrink by under ten."""
MAX_MEMBERS = 100_000
_DEEPEST = 2

_COMPRESSIONS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
}
_DAMAGE = (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError, ValueError)


def is_packed(beginning: bytes) -> bool:
    return bool(_compression(beginning)) or beginning.startswith(b"PK\3\4") or _is_tar(beginning)


def _compression(beginning: bytes) -> tuple[str, Callable[..., Any]] | None:
    if beginning.startswith(b"BZh") and beginning[4:10] != b"1AY&SY":  # Text may begin with these letters.
        return None
    return next((kind for mark, kind in _COMPRESSIONS.items() if beginning.startswith(mark)), None)


def _is_tar(beginning: bytes) -> bool:
    return beginning[257:262] == b"ustar"


def _named(whole: Path, member: str) -> Path | None:
    """None for a hidden file, such as those that macOS adds."""
    parts = [part for part in PurePosixPath(member).parts if part.strip("/") not in ("", "..")]
    return None if not parts or parts[-1].startswith(".") else whole.joinpath(*parts)


class Unpacked:
    """A packed file's members, in a temporary folder that lasts until `close`, or as long as this object.

    Members are stored under numbers, so no name or link in an archive can lead outside the folder.
    """

    def __init__(self, path: Path, name: Path | None = None, warn: bool = True) -> None:
        self._name = name or path
        self._limit = self._room = min(MAX_UNPACKED_BYTES, max(MAX_EXPANSION * path.stat().st_size, 64 << 20))
        self._folder = Path(tempfile.mkdtemp(prefix="streamproc-"))
        self.close = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self.files: dict[Path, Path] = {}
        """Where each member lies, by the archive's name joined with its own. A compressed file keeps its name."""
        self._kind = "archive"
        self._stored = 0
        try:
            self._unpack(path, self._name, depth=1)
        except (EOFError, tarfile.ReadError):
            if warn:
                log.warning(f"{self._name} is cut off after {self._limit - self._room} unpacked bytes.")
        except _DAMAGE as error:
            self.close()
            raise UserError(f"{self._name} is a damaged {self._kind} file: {error}. Unpack it yourself.") from None

    def _unpack(self, path: Path, name: Path, depth: int) -> None:
        """Members may be packed in their turn, within the same limit. A workbook stays whole."""
        for member, content in self._members(path, name):
            member = self._store(member, content)
            with self.files[member].open("rb") as file:
                is_nested = is_packed(file.read(512)) and member.suffix.lower() != ".xlsx"
            if is_nested and depth < _DEEPEST:
                self._unpack(self.files.pop(member), member, depth + 1)

    def _members(self, path: Path, whole: Path) -> Iterator[tuple[Path, IO[bytes]]]:
        with path.open("rb") as file:
            beginning = file.read(512)
        if beginning.startswith(b"PK\3\4"):
            self._kind = "zip"
            with zipfile.ZipFile(path) as zipped:
                for entry in zipped.infolist():
                    if not entry.is_dir() and (name := _named(whole, entry.filename)):
                        with zipped.open(entry) as content:
                            yield name, content
            return
        self._kind, opener = _compression(beginning) or ("tar", open)
        with opener(path, "rb") as stream:
            is_tar = _is_tar(stream.read(512))
            stream.seek(0)
            if not is_tar:
                yield whole, stream
                return
            with tarfile.open(fileobj=stream, mode="r:") as tar:
                for member in tar:
                    self._take(tarfile.BLOCKSIZE)
                    if member.isfile() and (name := _named(whole, member.name)) and (inner := tar.extractfile(member)):
                        yield name, inner
                    else:
                        self._take(member.size)

    def _store(self, member: Path, content: Any) -> Path:
        if self._stored == MAX_MEMBERS:
            self.close()
            raise UserError(f"{self._name} holds more than the limit of {MAX_MEMBERS:,} files. Unpack it first.")
        if member in self.files:  # A tar file may hold one name twice.
            member = member.with_name(f"{member.name}~{self._stored}")
        self.files[member] = self._folder / str(self._stored)
        self._stored += 1
        with self.files[member].open("wb") as file:
            while more := content.read1(1 << 20):
                self._take(len(more))
                file.write(more)
        return member

    def _take(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            self.close()
            raise UserError(
                f"{self._name} unpacks to more than the limit of {self._limit >> 20:,} MiB ({MAX_EXPANSION} times its "
                f"size, and at most {MAX_UNPACKED_BYTES >> 30} GiB). If that is right, unpack it first."
            )
