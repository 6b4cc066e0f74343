"""Reading text files within a size limit, in any of the usual encodings."""

import codecs
from pathlib import Path

from streamproc.errors import UserError, log

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


class NotTextError(UserError):
    """A file holds something other than text, such as a recording."""


def read_bytes(path: Path, limit: int) -> bytes:
    """The whole of a file that is at most `limit` bytes long."""
    try:
        with path.open("rb") as file:
            # A pipe states no size, and one read of it would allocate the whole limit.
            size, pieces = path.stat().st_size, list[bytes]()
            while max(size, sum(map(len, pieces))) <= limit and (more := file.read(max(size, 1 << 22))):
                pieces.append(more)
    except OSError as error:
        raise unreadable(path, error) from None
    if max(size, sum(map(len, pieces))) > limit:
        raise UserError(f"{path} is larger than the limit of {limit >> 20} MiB for this kind of file.")
    return b"".join(pieces)


def unreadable(path: Path, error: OSError) -> UserError:
    return UserError(f"cannot read {path}: {error.strerror}. Check the path.")


def decode(content: bytes, path: Path) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32 or else Latin-1."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise NotTextError(f"{path} is not valid {encoding} text. Save it as UTF-8.") from None
        text, encoding = content.decode("latin-1"), "latin-1"
    if "\0" in text:
        raise NotTextError(f"{path} is not a text file.")
    if encoding == "latin-1":
        log.warning(f"{path} is not UTF-8, so it is read as Latin-1. If letters come out wrong, save it as UTF-8.")
    # A no-break space and the end-of-file mark of DOS cannot be seen in an editor.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
