"""Checking each file of a followed folder against the sensors with which the run began."""

import math
from collections.abc import Collection, Sequence
from pathlib import Path

from streamproc.assumptions import Finding, assume
from streamproc.config.plan import Plan
from streamproc.config.survey import listed_stations
from streamproc.engine.bundles import AnyPacket
from streamproc.errors import UserError, listing
from streamproc.io.sources.fibre.continuity import changes_between, is_of_fibre
from streamproc.io.sources.folder.index import IndexedFile
from streamproc.io.sources.recording import Recording
from streamproc.io.sources.source import Wanted
from streamproc.metadata.fibres import is_on_fibre
from streamproc.metadata.station import Station, km_between
from streamproc.runners.live.discovery import ExpectedFeed

_MEND = "To go on with the new layout, stop the daemon and run `streamproc reset CONFIG`."
_SAME_GAIN = 1e-4  # Relative. Headers hold single precision.
_SPOILING_SHARE = 1 / 20  # Of the aperture: a move that spoils a beam, as for the epochs of a station list.
_LEAST_MOVE_KM = 0.01  # A recorder's own fixes scatter by less.


class _FirstFibre(Recording):
    """Stands for the fibre's first file, which the recorder may have deleted long since."""

    def __init__(self, headers: Sequence[Station]) -> None:
        super().__init__(Path(), Path("the run's first file"))
        self.layout = list(filter(is_on_fibre, headers))

    def read(self, offset: int, size: int, wanted: Collection[str]) -> Sequence[AnyPacket]:
        return ()


class LayoutCheck:
    """Names what a file describes otherwise than the first did, and leaves out what would be misplaced or misscaled."""

    def __init__(self, plan: Plan, expected: ExpectedFeed) -> None:
        self._sensors = dict(zip(plan.array.ids, plan.array.stations, strict=True))
        self._headers = {each.id: each for each in expected.headers if each.id in self._sensors}
        self._fibre, self._known = _FirstFibre(expected.headers), {*expected.channels, *self._sensors}
        self._wanted = Wanted(listed_stations(plan.config), plan.config.array.channels, plan.asked)
        self._far_km = max(_SPOILING_SHARE * plan.array.aperture, _LEAST_MOVE_KM)
        self._is_placed_by_headers = not plan.config.array.stations
        self._last_layout: Sequence[Station] = ()
        self._last_usable: set[str] = set()
        self._left_out: set[str] = set()

    def name_new_channels(self, file: IndexedFile) -> None:
        """Name, once, the channels that the array might have if it began now."""
        unknown = file.channels.members - self._known
        self._known |= unknown
        if new := sorted(unknown if file.is_fibre else filter(self._wanted.includes, unknown)):
            message = f"{file.path}: leaving out {listing(new, 3)}, which the run's first files did not have. {_MEND}"
            assume(Finding(message, "doubtful"))

    def usable_channels(self, recording: Recording) -> set[str]:
        """Return those of the array's channels that may be taken from a recording."""
        if not (recording.layout and recording.layout == self._last_layout):
            is_usable = self._is_same_fibre(recording)
            self._last_usable = self._sensors.keys() - self._changed_channels(recording) if is_usable else set()
            self._last_layout = recording.layout
        return self._last_usable

    def _is_same_fibre(self, recording: Recording) -> bool:
        """Say what a replay would of a fibre's changes. Return False where that would refuse them."""
        try:
            for change in (
                changes_between(self._fibre, recording) if self._fibre.layout and is_of_fibre(recording) else ()
            ):
                assume(Finding(change, "doubtful"))
        except UserError as error:
            assume(Finding(f"Leaving out this file and any like it: {error.message} {_MEND}", "doubtful"))
            return False
        return True

    def _changed_channels(self, recording: Recording) -> Collection[str]:
        headers = [each for each in recording.layout or recording.described() if each.id in self._headers]
        changes = {each.id: change for each in headers if (change := self._change(each))}
        if new := sorted(changes.keys() - self._left_out):
            message = (
                f"{recording.name}: leaving out {listing(new, 3)} for as long as the headers differ from the first. "
                f"For {new[0]}, {changes[new[0]]}. {_MEND}"
            )
            assume(Finding(message, "doubtful"))
        self._left_out = (self._left_out - {each.id for each in headers}) | changes.keys()
        return changes.keys()

    def _change(self, header: Station) -> str:
        """Return a clause on how a header differs from the first of its channel, in what the run uses; or nothing."""
        first = self._headers[header.id]
        is_placed = self._is_placed_by_headers and header.is_placed and first.is_placed
        if is_placed and (km := km_between(header, first)) > self._far_km:
            return f"the position has moved by {1000 * km:,.0f} m"
        if self._sensors[header.id].gain != first.gain:  # The station list gives it.
            return ""
        if not math.isclose(header.gain or 1, first.gain or 1, rel_tol=_SAME_GAIN):
            return f"the gain is {header.gain or 1:g}, not {first.gain or 1:g}"
        if header.units and first.units and header.units != first.units:
            return f"the unit is {header.units}, not {first.units}"
        return ""
