"""Picks and events as QuakeML 1.2 text. It is written an event at a time; ObsPy could only write a day at once."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.catalog.arrivals import Arrival, arrivals_of, from_sea_level, quality_of
from streamproc.catalog.edits import Review
from streamproc.catalog.grades import DOUBTFUL
from streamproc.catalog.model import MAGNITUDE_TYPES, Event, Magnitude, Origin, Pick, Site, SiteMagnitude
from streamproc.catalog.target_names import names_in
from streamproc.times import format_time

HEAD = b"""<?xml version="1.0" encoding="utf-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
<eventParameters publicID="smi:local/streamproc/bulletin">
"""
FOOT = b"</eventParameters>\n</q:quakeml>\n"

_AUTHORITY = "smi:local/streamproc"
_AUTOMATIC = "<evaluationMode>automatic</evaluationMode>"
_UNITS = {"m": "m", "m/s": "m/s", "m/s**2": "m/(s*s)"}
_LONGEST_CODE, _LONGEST_TYPE = 8, 32  # By the schema.
_SITE_COMMENT = re.compile(r"site ([^.]*)\.(.+): (-?\d+\.\d+) (-?\d+\.\d+) (-?\d+) m")
_NOT_XML = re.compile("[^\\t\\n\\x20-\\ud7ff\\ue000-\\ufffd\\U00010000-\\U0010ffff]")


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
    ) -> None:
        self._prefix, self._network, self._seed_id = f"{_AUTHORITY}/{_plain(name)}", network, seed_id
        self._reviews = reviews or {}
        self._creation = f"<creationInfo><agencyID>{escape(author)}</agencyID></creationInfo>" if author else ""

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
        """
        name, arrivals = f"{self._prefix}/{_plain(event.id)}", arrivals_of(event)
        lines = [f'<event publicID="{name}">{self._note(event.id)}', *_descriptions(event.target)]
        lines += _places(each.site for each in arrivals)
        lines += [self._pick(each.pick, each.association.phase) for each in arrivals]
        for number, each in enumerate(arrivals):
            lines += self._amplitude(f"{name}/amplitude/{number}", each.pick)
        if has_origin := math.isfinite(event.origin.latitude):
            lines += [
                f' <origin publicID="{name}/origin">{_origin(event.origin, arrivals)}',
                f"  {_AUTOMATIC}{self._status(event.id)}{self._creation}",
                *(self._arrival(f"{name}/arrival/{number}", each) for number, each in enumerate(arrivals)),
                f" </origin>\n <preferredOriginID>{name}/origin</preferredOriginID>",
            ]
        if event.magnitude:
            places = {each.pick.id: place for place, each in enumerate(arrivals)}
            used = {places[each.pick_id]: each for each in sizes if has_origin and each.pick_id in places}
            lines += [self._site_magnitude(name, place, each, arrivals[place].pick) for place, each in used.items()]
            lines += _magnitude(name, event.magnitude, has_origin, list(used))
        return "\n".join([*lines, "</event>\n"])

    def _pick_name(self, pick: Pick) -> str:
        network = self._network or (pick.site and pick.site.network[:2]) or "XX"
        return f"{_AUTHORITY}/{_plain(network)}/pick/{_plain(pick.id)}"

    def _waveform(self, pick: Pick) -> str:
        site = pick.site or Site("")
        codes = self._seed_id.split(".") if self._seed_id else (site.network, site.code, "", site.channel)
        keys = zip(("network", "station", "location", "channel"), codes, strict=True)
        return "<waveformID " + " ".join(f'{key}Code="{_text(code[:_LONGEST_CODE])}"' for key, code in keys) + "/>"

    def _status(self, name: str) -> str:
        is_accepted = self._reviews.get(name, Review()).verdict == "accepted"
        return "<evaluationStatus>confirmed</evaluationStatus>" if is_accepted else ""

    def _note(self, name: str) -> str:
        return _comment(self._reviews.get(name, Review()).note)

    def _pick(self, pick: Pick, phase: str) -> str:
        hint = f"<phaseHint>{_text(phase)}</phaseHint>" if phase else ""
        # QuakeML has no grade. Programs that read no comments still see a doubtful onset.
        onset = "<onset>questionable</onset>" if pick.grade in DOUBTFUL else ""
        chance = f"noise chance: {pick.noise_chance:.2g}" if math.isfinite(pick.noise_chance) else ""
        mode = "" if pick.phase else _AUTOMATIC  # One that came with a name may be an analyst's.
        return (
            f' <pick publicID="{self._pick_name(pick)}">{_time(pick.time, pick.time_error)}'
            f"{_quantity('backazimuth', pick.backazimuth, pick.backazimuth_error)}"
            f"{_quantity('horizontalSlowness', pick.slowness * KM_A_DEGREE, pick.slowness_error * KM_A_DEGREE)}"
            f"{self._waveform(pick)}{onset}{hint}{mode}{self._status(pick.id)}"
            f"{_comment(pick.grade and f'grade: {pick.grade}')}{self._note(pick.id)}"
            f"{_comment(chance)}{_comment(pick.target and f'target: {pick.target}')}</pick>"
        )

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

    def _site_magnitude(self, name: str, place: int, size: SiteMagnitude, pick: Pick) -> str:
        return (
            f' <stationMagnitude publicID="{name}/magnitude/{place}"><originID>{name}/origin</originID>'
            f"{_quantity('mag', size.value)}<type>{size.type}</type>"
            f"<amplitudeID>{name}/amplitude/{place}</amplitudeID>{self._waveform(pick)}</stationMagnitude>"
        )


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


def _origin(origin: Origin, arrivals: list[Arrival]) -> str:
    """Return the elements that say where and when an origin is, and how well that is known. Lengths are in m."""
    quality, has_ellipse = quality_of(arrivals), math.isfinite(origin.ellipse_major_km)
    depth = _numbers(
        value=1000 * from_sea_level(origin).depth,
        lowerUncertainty=1000 * (origin.depth - origin.depth_min),
        upperUncertainty=1000 * (origin.depth_max - origin.depth),
    )
    kind = "constrained by depth phases" if quality.depth_phases else "from location"
    depth = f"<depth>{depth}</depth><depthType>{'operator assigned' if origin.has_default_depth else kind}</depthType>"
    errors = _numbers(
        horizontalUncertainty=1000 * origin.error_km,
        minHorizontalUncertainty=1000 * origin.ellipse_minor_km,
        maxHorizontalUncertainty=1000 * origin.ellipse_major_km,
        azimuthMaxHorizontalUncertainty=origin.ellipse_azimuth,
    )
    counts = _numbers(
        associatedPhaseCount=len(arrivals),
        usedPhaseCount=quality.phases,
        associatedStationCount=len({each.site for each in arrivals}),
        usedStationCount=quality.sites,
        depthPhaseCount=quality.depth_phases,
        standardError=quality.rms,
        azimuthalGap=origin.azimuthal_gap,
        minimumDistance=quality.nearest,
        maximumDistance=quality.farthest,
    )
    return (
        f"{_time(origin.time, origin.origin_error)}"
        f"{_quantity('latitude', origin.latitude)}{_quantity('longitude', origin.longitude)}\n"
        f"  {depth if math.isfinite(origin.depth) else ''}\n"
        f"  <originUncertainty>{errors}<preferredDescription>"
        f"{'uncertainty ellipse' if has_ellipse else 'horizontal uncertainty'}</preferredDescription>"
        f"<confidenceLevel>90</confidenceLevel></originUncertainty>\n  <quality>{counts}</quality>"
    )


def _magnitude(name: str, magnitude: Magnitude, has_origin: bool, places: list[int]) -> list[str]:
    """Return an event's magnitude. `places` are those among its arrivals of the sites' own."""
    origin = f"<originID>{name}/origin</originID>" if has_origin else ""
    contributions = "".join(
        f"<stationMagnitudeContribution><stationMagnitudeID>{name}/magnitude/{place}</stationMagnitudeID>"
        "</stationMagnitudeContribution>"
        for place in places
    )
    return [
        f' <magnitude publicID="{name}/magnitude">{_quantity("mag", magnitude.value, magnitude.scatter)}'
        f"<type>{_text(magnitude.type)}</type>{origin}<stationCount>{magnitude.sites}</stationCount>"
        f"{_AUTOMATIC}{contributions}</magnitude>",
        f" <preferredMagnitudeID>{name}/magnitude</preferredMagnitudeID>",
    ]
