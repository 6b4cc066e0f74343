"""Why a pick belongs to no event, in the words that the user reads."""

from typing import NamedTuple

from streamproc.catalog.model import Pick


class Unassociated(NamedTuple):
    pick: Pick
    reason: str


NO_SITE = "its site is not known"
NO_CURVE = "its phase, {phase}, is not one that events are located with"
SAME_ID = "an earlier pick has the same id"
TOO_LATE = "it came after the events of its time had been settled"
CONTINUES = "it continues an earlier signal, which belongs to no event"
LATER_PHASE = "it is named as a later phase, and fits no event"
NO_FIT = "no other picks fit one source with it better than they would by chance"
ALONE = "no other pick fits one source with it, and alone it makes no event"
TOO_FEW = "with the picks that fit it, there are too few times and directions to fix a place"
BY_CHANCE = "it fits a source with other picks, but at these sites' rates of picks that may well be chance"
IN_CODA = "it and the picks that fit it come when a larger event's phases or coda are due, and may be those"
SIMULTANEOUS = "it came at the same instant at sites far apart, as a calibration pulse or a fault of telemetry does"
ALL_WEAK = "it is weak, as are all picks that fit one source with it"
WRONG_CLOCK = "its site's clock seems to be {seconds:+.0f} s off the others', by the onsets of a distant event"
OUTBID = "the picks that fit one source with it belong to another event"
UNLOCATED = "it belongs with other picks to an event that could not be located: {reason}"
SEARCHED = "a second search found it where an earlier origin pointed, so it is no evidence of an event"
MISFIT = "it came near a phase of event {event}, but does not fit that event's location"
