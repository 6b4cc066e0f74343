"""Format detection: opening a file as a recording by its contents, whether it is plain or in an archive."""

import tempfile
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamproc.archives import Unpacked, is_packed, may_be_document
from streamproc.assumptions import Finding, assume
from streamproc.engine.bundles import AnyPacket
from streamproc.errors import listing, log
from streamproc.io.sources import miniseed, sac, wfdisc, win
from streamproc.io.sources.faint_records import faint_headers
from streamproc.io.sources.fibre.continuity import join_fibre_files
from streamproc.io.sources.foreign import what_it_is
from streamproc.io.sources.plugins.formats import claims, open_with_plugin
from streamproc.io.sources.recording import DelayOf, Recording, described_by
from streamproc.io.sources.stream_error import BLOCK_BYTES, find_block, warn_of_block
from streamproc.io.sources.through_obspy import ObspyRecording, obspy_format
from streamproc.metadata.station import Station
from streamproc.text import unreadable

_SNIFF_BYTES = 1 << 17
_RECORD_HEADER_BYTES = 48  # They hold a miniSEED record's time.
_REPEATED_BYTES = 16 << 20  # Half of what is unpacked before filler is first judged: 32,768 records of 512 bytes.
_BARE_SAMPLES = {".w", ".wf"}
_COMPANIONS = {
    ".xml", ".qml", ".yaml", ".yml", ".json", ".md", ".html", ".png", ".pdf", ".xlsx",
    ".site", ".sitechan", ".sensor", ".instrument", ".affiliation", ".network",
}  # fmt: skip
"""Files that often lie beside recordings, and cannot be mistaken for them."""


def open_recording(path: Path, name: Path | None = None, packed: Mapping[Path, Path] | None = None) -> Recording | None:
    """Return the file, indexed, or None if it is in no known format. Plugins are asked after our readers, before ObsPy.

    A file that has been unpacked has a `name` among the `packed`.
    """
    name = name or path
    try:
        with path.open("rb") as file:
            beginning = file.read(_SNIFF_BYTES)
        if is_packed(beginning) and packed is None:
            # A plugin's format may itself be a zip file, as NumPy's .npz is.
            return (
                None if name.suffix.lower() == ".xlsx" else _ArchiveRecording.open(path) or open_with_plugin(path, name)
            )
        if miniseed.has_records(beginning):
            return miniseed.MiniseedRecording(path, name)
        if order := sac.byte_order(beginning, path.stat().st_size):
            return sac.SacRecording(path, name, order)
        if wfdisc.is_wfdisc(beginning):  # A table that is packed alone has its data files beside it.
            return wfdisc.WfdiscRecording(path, name, packed if packed and len(packed) > 1 else None)
        if win.is_win(path):
            return win.WinRecording(path, name)
        is_broken_off = find_block(beginning) or find_block(_ending(path))
    except OSError as error:
        raise unreadable(name, error) from None
    if is_broken_off:
        warn_of_block(name)
    if not beginning:
        return None
    # Some of ObsPy's formats have no magic word, and their tests take other files by chance.
    if recording := open_with_plugin(path, name):
        return recording
    return ObspyRecording(path, name, kind) if (kind := obspy_format(path, name)) else None


def plugin_faults(path: Path, name: Path) -> str:
    """Return a sentence for each plugin that could not be asked about this file, to end a message with."""
    return "".join(f" {fault}" for fault in claims(path, name).faults)


def _ending(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - BLOCK_BYTES, 0))
        return file.read(BLOCK_BYTES)


def _may_be_recording(path: Path, name: Path) -> bool:
    """Return whether a file that is still being unpacked begins as a recording does.

    The bare samples of CSS are known only by name.
    """
    with path.open("rb") as file:
        beginning = file.read(_SNIFF_BYTES)
    if name.suffix.lower() in _COMPANIONS and may_be_document(path, name):
        return True
    if name.suffix.lower() in _BARE_SAMPLES:
        return True
    if miniseed.has_records(beginning):
        return not _repeats_itself(path, beginning)
    if sac.byte_order(beginning, 0) or wfdisc.is_wfdisc(beginning) or win.is_win(path):
        return True
    with tempfile.NamedTemporaryFile(prefix="streamproc-") as copy:  # Some of ObsPy's tests read all that there is.
        copy.write(beginning)
        copy.flush()
        return obspy_format(Path(copy.name), name) is not None or bool(claims(path, name).formats)


def _repeats_itself(path: Path, beginning: bytes) -> bool:
    """Whether miniSEED opens with only copies of its first records. A dead channel does not: its times advance."""
    if (period := beginning.find(beginning[:_RECORD_HEADER_BYTES], 1)) < 0:
        return False
    with path.open("rb") as file:
        opening = file.read(_REPEATED_BYTES)
    return len(opening) == _REPEATED_BYTES and opening.startswith(opening[period:])


def open_each(files: Mapping[Path, Path], are_packed: bool = False, named: Collection[Path] = ()) -> list[Recording]:
    """Return the recordings among some files, which are given as where each lies by its name.

    Other files get a warning. For those that were `named`, it is left to the caller's error to tell of broken plugins.
    """
    companions: set[Path] = set()
    recordings, skipped = [], []
    for name in sorted(files, key=lambda name: ".wfdisc" not in name.suffixes):  # Those name their data files.
        if companions and name.resolve() in companions:
            continue
        if recording := open_recording(files[name], name, files if are_packed else None):
            companions |= {each.resolve() for each in recording.companions}
            recordings.append(recording)
        elif name.suffix.lower() not in _COMPANIONS:
            skipped.append(name)
    skipped = [name for name in skipped if name.resolve() not in companions]
    if skipped and (recordings or not are_packed):
        faults = "" if any(name in named for name in skipped) else plugin_faults(files[skipped[0]], skipped[0])
        _report_skipped({name: files[name] for name in skipped}, faults)
    return recordings


def _report_skipped(files: Mapping[Path, Path], faults: str) -> None:
    """Warn of files that are not read. Those that seem to hold waveforms are findings, with their format's name."""
    by_kind: dict[str, list[Path]] = defaultdict(list)
    for name, path in files.items():
        by_kind[what_it_is(path, name)].append(name)
    for kind, names in by_kind.items():
        message = f"Skipping {listing(map(str, names), 3)}: not a recording in a known format.{kind}{faults}"
        assume(Finding(message, "doubtful")) if kind else log.warning(message)


class _ArchiveRecording(Recording):
    """The recordings in a compressed file or an archive, as one.

    It is unpacked into a temporary folder once for the index, and again for as long as it is being read.
    """

    def __init__(self, path: Path, files: dict[Path, Path], members: list[Recording]) -> None:
        super().__init__(path, path)
        self._files, self._members = files, members
        join_fibre_files(members)
        if all(member.layout is members[0].layout for member in members):
            self.layout = members[0].layout
        self._unpacked: Unpacked | None = None
        self._origins = [(member, offset) for member in members for offset in member.chunks["offset"].tolist()]
        self.chunks = np.concatenate([member.chunks for member in members])
        self.chunks["offset"] = np.arange(len(self.chunks))
        self._headers = described_by(members)
        self._faint = [header.id for header in faint_headers(members)]
        self.is_oriented = all(member.is_oriented for member in members)
        for member in members:
            self.assumed += member.assumed
            self.losses += member.losses
            self.runs += member.runs
            self.companions |= member.companions
            self.is_calibrated |= member.is_calibrated
            for channel, coverage in member.channels.items():
                self.note(channel, coverage)

    @classmethod
    def open(cls, path: Path) -> "_ArchiveRecording | None":
        unpacked = Unpacked(path, may_be_usable=_may_be_recording)
        try:
            members = open_each(unpacked.files, are_packed=True)
            return cls(path, unpacked.files, members) if members else None
        finally:
            unpacked.close()

    def faint_channels(self, channels: Collection[str]) -> list[str]:
        return [channel for channel in self._faint if channel in channels]

    @property
    def pieces(self) -> NDArray[np.void]:
        return np.concatenate([member.pieces for member in self._members])

    def close_seams(self, delay_of: DelayOf) -> None:
        for member in sorted((each for each in self._members if each.channels), key=lambda m: m.pieces["start"].min()):
            member.close_seams(delay_of)
        for times in ("start", "end"):
            self.chunks[times] = np.concatenate([member.chunks[times] for member in self._members])

    def _unpack(self) -> None:
        if self._unpacked is None:
            self._unpacked = Unpacked(self.path, warn=False, may_be_usable=_may_be_recording)
            self._files |= self._unpacked.files

    def listed(self) -> list[Station]:
        if not self.companions:
            return []
        self._unpack()
        try:
            return [station for member in self._members for station in member.listed()]
        finally:
            self.release()

    def read(self, offset: int, size: int, wanted: Collection[str]) -> Sequence[AnyPacket]:
        member, own_offset = self._origins[offset]
        self.damaged = {}
        if not any(channel in wanted for channel in member.channels):
            return []
        self._unpack()
        member.path = self._files[member.name]
        packets, self.damaged = member.read(own_offset, size, wanted), member.damaged
        return packets

    def release(self) -> None:
        for member in self._members:
            member.release()
        if self._unpacked:
            self._unpacked.close()
            self._unpacked = None
