"""Unpacking gzip, bzip2, xz, zip and tar, within limits."""

import bz2
import copy
import gzip
import lzma
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from streamproc.errors import UserError, log

MAX_UNPACKED_BYTES = 4 << 30
MAX_EXPANSION = 200
"""Beyond the first 64 MiB. Real recordings shrink by under ten."""
MAX_MEMBERS = 100_000
MAX_TAR_HEADER_BYTES = 1 << 20
"""Of one member, with its long name, pax records and sparse map. Python's tarfile reads those whole into memory."""
TAR_HEADER_BYTES_A_MEMBER = 16 << 10
"""What each member gives back of that room, since tarfile parses only some megabytes a second. A usual header has 1.5
KiB, and one with all the extended attributes that ext4 holds has about 12."""
MAX_TAR_HEADER_PARTS = 32
"""Pax and long-name headers before one member. tar writes up to four, and tarfile recurses for each."""

# Reaching a limit takes many seconds, so a run of filler is judged while it is still being unpacked.
FILLER_EXPANSION = 50
"""Filler shrinks by more than this. Of recordings, only a dead channel does."""
MAX_UNUSABLE_BYTES = 1 << 30
"""Of filler in a row, in files that the caller cannot use. Less is unpacked and passed over, in some seconds."""
_JUDGED_BYTES = 32 << 20
"""Filler is judged after each run this long. bzip2, the slowest, gives as much in a quarter of a second."""
_PROBES, _PROBE_BYTES = 64, 1 << 14  # A mebibyte in all, which zlib packs in 30 ms.
_FORECAST_MARGIN = 2  # One dead channel may expand more than the next.
_LEAST_JUDGED_BYTES = 1 << 17  # A small file amid dead channels says nothing of them.
_DOCUMENT_BYTES = 128 << 20
"""Half the largest station list. One that has come so far and is still on course for MAX_UNUSABLE_BYTES is none."""
_DEEPEST = 2
_TAR_TYPE = slice(156, 157)
_TAR_HEADER_PARTS = (b"x", b"X", b"g", b"L", b"K")  # Pax, Solaris pax, global pax, long name and long link.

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
    """Return a member's name under its archive's, or None for a hidden file, such as those that macOS adds."""
    parts = [part for part in PurePosixPath(member).parts if part.strip("/") not in ("", "..")]
    return None if not parts or parts[-1].startswith(".") else whole.joinpath(*parts)


def _is_nested(path: Path, name: Path) -> bool:
    with path.open("rb") as file:
        return is_packed(file.read(512)) and name.suffix.lower() != ".xlsx"


def may_be_document(path: Path, name: Path) -> bool:
    """Whether a file that is still being unpacked may be a station list, or some other file that people read."""
    with path.open("rb") as file:
        return any(file.read(512)) and path.stat().st_size < _DOCUMENT_BYTES


class _Member(NamedTuple):
    name: Path
    content: Any
    size: int | None
    """As the archive states it."""
    is_hidden: bool = False
    """It is unpacked, within the same limits, only to get past it."""
    read_bytes: int = 1 << 20
    filler_after: int | None = None
    """Bytes in later members, where the archive states that beforehand."""


class _Filler:
    """The latest run of a packed file's content that has expanded more than FILLER_EXPANSION times."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._size, self._position = file, size, 0
        self.unpacked = self._packed = self.judged = 0
        self._read_ahead = 1
        """The last read before the run, some of which belongs to it."""

    def extend(self, unpacked: int) -> None:
        before, self._position = self._position, self._file.tell()
        self.unpacked, self._packed = self.unpacked + unpacked, self._packed + max(self._position - before, 0)
        if self.unpacked <= FILLER_EXPANSION * self._packed:
            self._read_ahead = self._packed or self._read_ahead
            self.unpacked = self._packed = self.judged = 0

    def rest_if_alike(self) -> int:
        """The bytes that the rest of the file unpacks to, if all of it is like this run."""
        return (self._size - self._position) * self.unpacked // (self._packed + self._read_ahead)

    def filler_ahead(self) -> int:
        """Return the bytes that the part of the rest which is seen to be filler unpacks to.

        Filler shrinks again when it is compressed, which packed data never do.
        """
        shrunk = 0
        for probe in range(_PROBES):
            self._file.seek(self._position + (self._size - self._position) * probe // _PROBES)
            shrunk += 2 * len(zlib.compress(packed := self._file.read(_PROBE_BYTES), 1)) < len(packed)
        self._file.seek(self._position)
        return self.rest_if_alike() * shrunk // _PROBES


class _TarStream:
    """The stream that tarfile reads from. While `header_room` is not None, it gives no more than that."""

    def __init__(self, stream: IO[bytes], name: Path) -> None:
        self._stream, self._name, self.tell = stream, name, stream.tell
        self.header_room: int | None = MAX_TAR_HEADER_BYTES
        self._parts = 0

    def expect_header(self, room: int) -> None:
        self.header_room, self._parts = room, 0

    def read(self, size: int) -> bytes:
        self._take(size)
        block = self._stream.read(size)
        if self.header_room is not None and block[_TAR_TYPE] in _TAR_HEADER_PARTS:
            self._parts += 1
            if self._parts > MAX_TAR_HEADER_PARTS:
                raise self._refusal(f"in more than the limit of {MAX_TAR_HEADER_PARTS} parts")
        return block

    def seek(self, offset: int) -> int:
        self._take(abs(offset - self.tell()))
        return self._stream.seek(offset)

    def seekable(self) -> bool:
        return True

    def _take(self, size: int) -> None:
        if size < 0:
            raise ValueError("a header states a negative size")
        if self.header_room is not None:
            self.header_room -= size
            if self.header_room < 0:
                raise self._refusal(
                    f"larger than the limit of {MAX_TAR_HEADER_BYTES >> 20} MiB, which it shares with what earlier "
                    f"ones have beyond {TAR_HEADER_BYTES_A_MEMBER >> 10} KiB each"
                )

    def _refusal(self, fault: str) -> UserError:
        return UserError(f"{self._name} has a tar header {fault}. If it is not damaged, unpack it first.")


def _stated_filler(entry: zipfile.ZipInfo) -> int:
    return entry.file_size if entry.file_size > FILLER_EXPANSION * entry.compress_size else 0


def _open_zipped(zipped: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    """Open a zip file's member so that it is unpacked a little at a time.

    Python's zipfile unpacks all the bzip2 that it has read at once, and a kilobyte of that may hold a gigabyte.
    """
    if entry.compress_type != zipfile.ZIP_BZIP2:
        return zipped.open(entry)
    as_stored = copy.copy(entry)
    as_stored.compress_type, as_stored.file_size = zipfile.ZIP_STORED, entry.compress_size
    del as_stored.CRC  # It is that of the unpacked bytes, which bzip2 checks for itself.
    return bz2.open(zipped.open(as_stored))


class Unpacked:
    """A packed file's members, in a temporary folder that lasts until `close`, or as long as this object.

    Members are stored under numbers, so no name or link in an archive can lead outside the folder.
    `may_be_usable` is asked about one that is a great deal of filler, with the file so far, and its name.
    """

    def __init__(
        self,
        path: Path,
        name: Path | None = None,
        warn: bool = True,
        may_be_usable: Callable[[Path, Path], bool] = may_be_document,
    ) -> None:
        self._name, self._may_be_usable = name or path, may_be_usable
        self._limit = self._room = min(MAX_UNPACKED_BYTES, max(MAX_EXPANSION * path.stat().st_size, 64 << 20))
        self._folder = Path(tempfile.mkdtemp(prefix="streamproc-"))
        self.close = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self.files: dict[Path, Path] = {}
        """Where each member lies, by the archive's name joined with its own. A compressed file keeps its name."""
        self._kind = "archive"
        self._stored = self._passed_over = 0
        try:
            self._unpack(path, self._name, depth=1)
        except (EOFError, tarfile.ReadError):
            if warn:
                log.warning(f"{self._name} is cut off after {self._limit - self._room} unpacked bytes.")
        except UserError:
            self.close()
            raise
        except _DAMAGE as error:
            self.close()
            raise UserError(f"{self._name} is a damaged {self._kind} file: {error}. Unpack it yourself.") from None

    def _unpack(self, path: Path, name: Path, depth: int) -> None:
        """Store a packed file's members, and theirs if they are packed too, within one limit.

        A workbook stays whole.
        """
        with path.open("rb") as packed:
            filler = _Filler(packed, path.stat().st_size)
            for member in self._members(packed, name):
                self._check_room(member.size or 0)
                stored = self._store(member, filler)
                if member.is_hidden:
                    self.files.pop(stored).unlink()
                elif depth < _DEEPEST and _is_nested(self.files[stored], stored):
                    self._unpack(self.files.pop(stored), stored, depth + 1)

    def _members(self, packed: IO[bytes], whole: Path) -> Iterator[_Member]:
        beginning = packed.read(512)
        packed.seek(0)
        if beginning.startswith(b"PK\3\4"):
            self._kind = "zip"
            yield from self._zip_members(packed, whole)
            return
        self._kind, opener = _compression(beginning) or ("tar", nullcontext)
        with opener(packed) as stream:
            is_tar = _is_tar(stream.read(512))
            stream.seek(0)
            yield from self._tar_members(stream, whole) if is_tar else [_Member(whole, stream, None)]

    def _zip_members(self, packed: IO[bytes], whole: Path) -> Iterator[_Member]:
        with zipfile.ZipFile(packed) as zipped:
            named = [(name, entry) for entry in zipped.infolist() if (name := _named(whole, entry.filename))]
            self._check_room(sum(entry.file_size for _, entry in named))
            left = sum(_stated_filler(entry) for _, entry in named)
            for name, entry in named:
                left -= _stated_filler(entry)
                if not entry.is_dir():
                    with _open_zipped(zipped, entry) as content:
                        member = _Member(name, content, entry.file_size, filler_after=left)
                        # zipfile unpacks at once all the LZMA that it reads, which may expand 7,000 times.
                        yield member._replace(read_bytes=4096) if entry.compress_type == zipfile.ZIP_LZMA else member

    def _tar_members(self, stream: IO[bytes], whole: Path) -> Iterator[_Member]:
        guarded: Any = _TarStream(stream, self._name)
        room = MAX_TAR_HEADER_BYTES
        with tarfile.open(fileobj=guarded, mode="r:") as tar:
            for entry in tar:
                self._take(room - guarded.header_room)
                inherited = tarfile.BLOCKSIZE * len(tar.pax_headers)  # Global records are copied to every member.
                room = min(guarded.header_room + TAR_HEADER_BYTES_A_MEMBER - inherited, MAX_TAR_HEADER_BYTES)
                guarded.header_room = None
                name = _named(whole, entry.name) if entry.isfile() else None
                self._passed_over += name is None
                if self._passed_over > MAX_MEMBERS:
                    others = "folders, links and hidden files"
                    raise UserError(f"{self._name} holds more than the limit of {MAX_MEMBERS:,} {others}.")
                if not (entry.islnk() or entry.issym()) and (content := tar.extractfile(entry)):
                    yield _Member(name or whole / ".hidden", content, entry.size, is_hidden=name is None)
                guarded.expect_header(room)

    def _store(self, member: _Member, filler: _Filler) -> Path:
        if len(self.files) == MAX_MEMBERS and not member.is_hidden:
            raise UserError(f"{self._name} holds more than the limit of {MAX_MEMBERS:,} files. Unpack it first.")
        if (name := member.name) in self.files:  # A tar file may hold one name twice.
            name = name.with_name(f"{name.name}~{self._stored}")
        self.files[name] = path = self._folder / str(self._stored)
        self._stored += 1
        with path.open("wb") as file:
            while piece := member.content.read1(member.read_bytes):
                self._take(len(piece))
                file.write(piece)
                filler.extend(len(piece))
                if filler.unpacked - filler.judged >= _JUDGED_BYTES and file.tell() >= _LEAST_JUDGED_BYTES:
                    file.flush()
                    self._judge(member, path, filler)
        return name

    def _judge(self, member: _Member, path: Path, filler: _Filler) -> None:
        filler.judged = filler.unpacked
        if (ahead := member.filler_after) is None:
            ahead = filler.filler_ahead()
            self._check_room(ahead // _FORECAST_MARGIN, "is on course to unpack")
        if member.size is None:  # It is the only file, so if it is of no use, nothing that follows is.
            expected = filler.unpacked + filler.rest_if_alike()
        else:
            expected = max(filler.unpacked + ahead, member.size)
        if expected > MAX_UNUSABLE_BYTES and not (
            _is_nested(path, member.name) or self._may_be_usable(path, member.name)
        ):
            raise UserError(
                f"{member.name} is not a file that can be used here, and is on course to pass the limit of "
                f"{MAX_UNUSABLE_BYTES >> 30} GiB for such content that expands more than {FILLER_EXPANSION} times. If "
                f"it belongs here, unpack {self._name} first."
            )

    def _take(self, size: int) -> None:
        self._check_room(size)
        self._room -= size

    def _check_room(self, size: int, unpacks: str = "unpacks") -> None:
        if size > self._room:
            raise UserError(
                f"{self._name} {unpacks} to more than the limit of {self._limit >> 20:,} MiB ({MAX_EXPANSION} times "
                f"its size, and at most {MAX_UNPACKED_BYTES >> 30} GiB). If that is right, unpack it first."
            )
