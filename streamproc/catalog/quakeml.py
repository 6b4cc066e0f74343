"""Picks and events as QuakeML 1.2 text. It is written an event at a time; ObsPy could only write a day at once."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from html import escape
from typing import NamedTuple

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.catalog.arrivals import Arrival, arrivals_of, from_sea_level, is_assigned, quality_of
from streamproc.catalog.edits import Review
from streamproc.catalog.grades import DOUBTFUL
from streamproc.catalog.model import MAGNITUDE_TYPES, Event, Origin, Pick, Site, SiteMagnitude, match_remark
from streamproc.catalog.provenance import Provenance
from streamproc.catalog.target_names import names_in
from streamproc.times import format_time

HEAD = b"""<?xml version="1.0" encoding="utf-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
<eventParameters publicID="smi:local/streamproc/bulletin">
"""
FOOT = b"</eventParameters>\n</q:quakeml>\n"

_AUTHORITY = "smi:local/streamproc"
_AUTOMATIC = "<evaluationMode>automatic</evaluationMode>"
_MANUAL = "<evaluationMode>manual</evaluationMode>"
_METHOD = f"<methodID>{_AUTHORITY}/correlate</methodID><epicenterFixed>true</epicenterFixed>"
_UNITS = {"m": "m", "m/s": "m/s", "m/s**2": "m/(s*s)"}
_LONGEST_CODE, _LONGEST_TYPE = 8, 32  # By the schema.
_SITE_COMMENT = re.compile(r"site ([^.]*)\.(.+): (-?\d+\.\d+) (-?\d+\.\d+) (-?\d+) m")
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


class QuakemlWriter:
    """Makes `event` elements, whose public ids begin with `name`.

    A pick's public id holds only its `network` and its id, so it is the same in every file. By default that is its
    site's network, and its `waveformID` has its site's codes; `seed_id` replaces those. `reviews` go by id.
    """

    def __init__(
        self,
        name: str,
        network: str = "",
        seed_id: str | None = None,
        reviews: Mapping[str, Review] | None = None,
        author: str = "",
        provenance: Provenance | None = None,
    ) -> None:
        self._prefix, self._network, self._seed_id = f"{_AUTHORITY}/{_plain(name)}", network, seed_id
        self._reviews, self._author, self._provenance = reviews or {}, author, provenance or Provenance()

    def detection(self, pick: Pick, units: str = "") -> str:
        """Return an event with no origin, which holds one pick. The detector's amplitude is in these units."""
        name = f"{self._prefix}/{_plain(pick.id)}"
        lines = [
            *_descriptions(pick.target),
            *_places([pick.site]),
            self._pick(pick, pick.phase),
            *self._amplitude(f"{name}/amplitude", pick, units),
        ]
        return "\n".join([f'<event publicID="{name}">', *lines, "</event>\n"])

    def event(self, event: Event, sizes: Sequence[SiteMagnitude] = ()) -> str:
        """Return a located event. `sizes` are the sites' magnitudes, of which its own is the median.

        QuakeML has no origin without a latitude, so an event from stations in km has only its picks and magnitude.
        A manual origin is the preferred one, and the automatic ones that it replaced follow it, with no arrivals.
        """
        name, arrivals = f"{self._prefix}/{_plain(event.id)}", arrivals_of(event)
        lines = [f'<event publicID="{name}">{self._note(event.id)}{_comment(match_remark(event))}']
        lines += _descriptions(event.target)
        arrivals = [each._replace(pick=_matched(each.pick, event)) for each in arrivals]
        lines += _places(each.site for each in arrivals)
        lines += [self._pick(each.pick, each.association.phase) for each in arrivals]
        for number, each in enumerate(arrivals):
            lines += self._amplitude(f"{name}/amplitude/{number}", each.pick)
        own, is_manual = _Names.of(name, event.origin), event.origin.is_manual
        if own.origin:
            lines += [
                f' <origin publicID="{own.origin}">{_origin(event.origin, arrivals)}',
                f"  {_mode(event.origin)}{self._status(event.id, is_manual)}{self._creation(event.id * is_manual)}"
                + _METHOD * bool(event.template),
                *(self._arrival(f"{name}/arrival/{number}", each) for number, each in enumerate(arrivals)),
                f" </origin>\n <preferredOriginID>{own.origin}</preferredOriginID>",
            ]
        if event.magnitude:
            places = {each.pick.id: place for place, each in enumerate(arrivals)}
            used = {places[each.pick_id]: each for each in sizes if own.origin and each.pick_id in places}
            lines += [self._site_magnitude(own, place, each, arrivals[place].pick) for place, each in used.items()]
            lines += [
                _magnitude(own, event, list(used)),
                f" <preferredMagnitudeID>{own.magnitude}</preferredMagnitudeID>",
            ]
        for earlier in self._provenance.automatic.get(event.id, ()):
            lines += self._replaced(earlier)
        return "\n".join([*lines, "</event>\n"])

    def _replaced(self, event: Event) -> list[str]:
        """Return the origin and the magnitude of an automatic event, under the ids that they had before any edit."""
        names = _Names.of(f"{self._prefix}/{_plain(event.id)}", event.origin)
        origin = (
            f' <origin publicID="{names.origin}">{_origin(event.origin, None)}{_AUTOMATIC}{self._creation()}</origin>'
        )
        return [origin] * bool(names.origin) + ([_magnitude(names, event, [])] if event.magnitude else [])

    def _creation(self, name: str = "") -> str:
        """Return the agency, and the analyst and the time of the last edit of the pick or event of this id."""
        parts = [f"<agencyID>{escape(self._author)}</agencyID>"] * bool(self._author)
        if edit := self._provenance.last_edits.get(name):
            parts += [f"<author>{_text(edit.analyst)}</author>"] * bool(edit.analyst)
            parts += [f"<creationTime>{format_time(edit.time)}</creationTime>"]
        return f"<creationInfo>{''.join(parts)}</creationInfo>" if parts else ""

    def _pick_name(self, pick: Pick) -> str:
        network = self._network or (pick.site and pick.site.network[:2]) or "XX"
        return f"{_AUTHORITY}/{_plain(network)}/pick/{_plain(pick.id)}"

    def _waveform(self, pick: Pick) -> str:
        site = pick.site or Site("")
        codes = self._seed_id.split(".") if self._seed_id else (site.network, site.code, "", site.channel)
        keys = zip(("network", "station", "location", "channel"), codes, strict=True)
        return "<waveformID " + " ".join(f'{key}Code="{_text(code[:_LONGEST_CODE])}"' for key, code in keys) + "/>"

    def _status(self, name: str, is_edited: bool) -> str:
        status = "confirmed" if self._reviews.get(name, Review()).verdict == "accepted" else "reviewed" * is_edited
        return f"<evaluationStatus>{status}</evaluationStatus>" if status else ""

    def _note(self, name: str) -> str:
        return _comment(self._reviews.get(name, Review()).note)

    def _pick(self, pick: Pick, phase: str) -> str:
        hint = f"<phaseHint>{_text(phase)}</phaseHint>" if phase else ""
        # QuakeML has no grade. Programs that read no comments still see a doubtful onset.
        onset = "<onset>questionable</onset>" if pick.grade in DOUBTFUL else ""
        chance = f"noise chance: {pick.noise_chance:.2g}" if math.isfinite(pick.noise_chance) else ""
        remarks = self._provenance.remarks(pick.id)
        edits = "".join(map(_comment, remarks)) + (self._creation(pick.id) if pick.is_manual else "")
        return (
            f' <pick publicID="{self._pick_name(pick)}">{_time(pick.time, pick.time_error)}'
            f"{_quantity('backazimuth', pick.backazimuth, pick.backazimuth_error)}"
            f"{_quantity('horizontalSlowness', pick.slowness * KM_A_DEGREE, pick.slowness_error * KM_A_DEGREE)}"
            f"{self._waveform(pick)}{onset}{hint}{self._pick_mode(pick)}{self._status(pick.id, bool(remarks))}"
            f"{_comment(pick.grade and f'grade: {pick.grade}')}{self._note(pick.id)}"
            f"{_comment(chance)}{_comment(match_remark(pick))}"
            f"{_comment(pick.target and f'target: {pick.target}')}{edits}</pick>"
        )

    def _pick_mode(self, pick: Pick) -> str:
        """A pick that came with a name may be someone else's analyst's, and so has no mode, unless it is a match."""
        is_ours = not pick.phase or bool(pick.template) or self._provenance.is_named(pick.id)
        return _MANUAL if pick.is_manual else _AUTOMATIC * is_ours

    def _amplitude(self, name: str, pick: Pick, units: str = "") -> list[str]:
        """Return a pick's standard amplitude, or else the detector's, whose type `A` says that it is for no scale."""
        if math.isfinite(pick.amplitude_nm):
            size = _quantity("genericAmplitude", pick.amplitude_nm * 1e-9) + _quantity("period", pick.amplitude_period)
            scale, kind, units = MAGNITUDE_TYPES.get(pick.amplitude_type), pick.amplitude_type or "A", "m"
        elif math.isfinite(pick.amplitude):
            size = _quantity("genericAmplitude", pick.amplitude, pick.amplitude_error)
            size, scale, kind = size + _quantity("period", pick.period, pick.period_error), None, "A"
        else:
            return []
        hint = f"<magnitudeHint>{scale}</magnitudeHint>" if scale else ""
        return [
            f' <amplitude publicID="{name}">{size}<type>{_text(kind[:_LONGEST_TYPE])}</type>'
            f"<unit>{_UNITS.get(units.lower(), 'other')}</unit>{_numbers(snr=pick.snr)}{hint}"
            f"<pickID>{self._pick_name(pick)}</pickID>{self._waveform(pick)}{'' if pick.phase else _AUTOMATIC}"
            "</amplitude>"
        ]

    def _arrival(self, name: str, arrival: Arrival) -> str:
        association = arrival.association
        numbers = _numbers(
            azimuth=association.azimuth,
            distance=association.distance,
            timeResidual=association.time_residual,
            horizontalSlownessResidual=association.slowness_residual * KM_A_DEGREE,
            backazimuthResidual=association.backazimuth_residual,
            timeWeight=association.time_weight,
            horizontalSlownessWeight=association.slowness_weight,
            backazimuthWeight=association.backazimuth_weight,
        )
        return (
            f'  <arrival publicID="{name}"><pickID>{self._pick_name(arrival.pick)}</pickID>'
            f"<phase>{_text(association.phase)}</phase>{numbers}</arrival>"
        )

    def _site_magnitude(self, names: "_Names", place: int, size: SiteMagnitude, pick: Pick) -> str:
        return (
            f' <stationMagnitude publicID="{names.magnitude}/{place}"><originID>{names.origin}</originID>'
            f"{_quantity('mag', size.value)}<type>{size.type}</type>"
            f"<amplitudeID>{names.event}/amplitude/{place}</amplitudeID>{self._waveform(pick)}</stationMagnitude>"
        )


class _Names(NamedTuple):
    """The public ids of an event, and of one of its origins with its magnitude. An origin with no place has none."""

    event: str
    origin: str
    magnitude: str

    @classmethod
    def of(cls, event: str, origin: Origin) -> "_Names":
        suffix = "/manual" * origin.is_manual
        return cls(event, f"{event}/origin{suffix}" * math.isfinite(origin.latitude), f"{event}/magnitude{suffix}")


def _matched(pick: Pick, event: Event) -> Pick:
    """Return a repeat's pick with its match. The picks from which day files are written do not have it."""
    if not event.template or pick.template or len(event.picks) > 1:
        return pick
    return replace(
        pick, template=event.template, correlation=event.correlation, relative_amplitude=event.relative_amplitude
    )


def _mode(origin: Origin) -> str:
    return _MANUAL if origin.is_manual else _AUTOMATIC


def _plain(text: str) -> str:
    """Return the text with only the characters that a resource identifier may hold."""
    return re.sub(r"[^\w-]", ".", text)


def _text(text: str) -> str:
    return escape(_NOT_XML.sub("?", text))


def _comment(text: str) -> str:
    return f"<comment><text>{_text(text)}</text></comment>" if text else ""


def _descriptions(target: str) -> list[str]:
    return [f" <description><text>{_text(n)}</text><type>region name</type></description>" for n in names_in(target)]


def _places(sites: Iterable[Site | None]) -> list[str]:
    """Return a comment on where each site is. An array's times are those at its centre, which no station list has."""
    return [
        " " + _comment(f"site {s.network}.{s.code}: {s.latitude:.5f} {s.longitude:.5f} {s.elevation_m:.0f} m")
        for s in dict.fromkeys(sites)
        if s and math.isfinite(s.latitude)
    ]


def site_in(comment: str) -> Site | None:
    """Return the site whose place an event's comment gives, or None for any other comment."""
    if not (found := _SITE_COMMENT.fullmatch(comment)):
        return None
    network, code, *place = found.groups()
    latitude, longitude, elevation = map(float, place)
    return Site(code, latitude, longitude, elevation, network) if abs(latitude) <= 90 else None


def _numbers(**values: float) -> str:
    """Return an element for each value that is defined."""
    return "".join(f"<{tag}>{value:.7g}</{tag}>" for tag, value in values.items() if math.isfinite(value))


def _quantity(tag: str, value: float, error: float = math.nan) -> str:
    """Return the element for a value with its uncertainty, or nothing if the value is undefined."""
    return f"<{tag}>{_numbers(value=value, uncertainty=error)}</{tag}>" if math.isfinite(value) else ""


def _time(time: int, error: float) -> str:
    return f"<time><value>{format_time(time)}</value>{_numbers(uncertainty=error)}</time>"


def _origin(origin: Origin, arrivals: list[Arrival] | None) -> str:
    """Return the elements that say where and when an origin is, and how well that is known. Lengths are in m.

    What only its `arrivals` can tell is left out if they are not known.
    """
    quality, has_ellipse = quality_of(arrivals or []), math.isfinite(origin.ellipse_major_km)
    depth = _numbers(
        value=1000 * from_sea_level(origin).depth,
        lowerUncertainty=1000 * (origin.depth - origin.depth_min),
        upperUncertainty=1000 * (origin.depth_max - origin.depth),
    )
    kind = "constrained by depth phases" if quality.depth_phases else "from location"
    kind = "operator assigned" if is_assigned(origin) else kind * (arrivals is not None)
    depth = f"<depth>{depth}</depth>" + f"<depthType>{kind}</depthType>" * bool(kind)
    errors = _numbers(
        horizontalUncertainty=1000 * origin.error_km,
        minHorizontalUncertainty=1000 * origin.ellipse_minor_km,
        maxHorizontalUncertainty=1000 * origin.ellipse_major_km,
        azimuthMaxHorizontalUncertainty=origin.ellipse_azimuth,
    )
    counts = _numbers(
        associatedPhaseCount=len(arrivals or []),
        usedPhaseCount=quality.phases,
        associatedStationCount=len({each.site for each in arrivals or []}),
        usedStationCount=quality.sites,
        depthPhaseCount=quality.depth_phases,
        standardError=quality.rms,
        azimuthalGap=origin.azimuthal_gap,
        minimumDistance=quality.nearest,
        maximumDistance=quality.farthest,
    )
    uncertainty = (
        f"<originUncertainty>{errors}<preferredDescription>"
        f"{'uncertainty ellipse' if has_ellipse else 'horizontal uncertainty'}</preferredDescription>"
        f"<confidenceLevel>90</confidenceLevel></originUncertainty>"
    )
    return (
        f"{_time(origin.time, origin.origin_error)}"
        f"{_quantity('latitude', origin.latitude)}{_quantity('longitude', origin.longitude)}\n"
        f"  {depth if math.isfinite(origin.depth) else ''}\n"
        f"  {uncertainty * bool(errors)}\n  "
    ) + f"<quality>{counts}</quality>" * (arrivals is not None)


def _magnitude(names: _Names, event: Event, places: list[int]) -> str:
    """Return an event's magnitude. `places` are those among its arrivals of the sites' own."""
    magnitude, origin = event.magnitude, f"<originID>{names.origin}</originID>" * bool(names.origin)
    assert magnitude
    contributions = "".join(
        f"<stationMagnitudeContribution><stationMagnitudeID>{names.magnitude}/{place}</stationMagnitudeID>"
        "</stationMagnitudeContribution>"
        for place in places
    )
    return (
        f' <magnitude publicID="{names.magnitude}">{_quantity("mag", magnitude.value, magnitude.scatter)}'
        f"<type>{_text(magnitude.type)}</type>{origin}<stationCount>{magnitude.sites}</stationCount>"
        f"{_mode(event.origin)}{contributions}</magnitude>"
    )
