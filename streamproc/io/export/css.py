"""A bulletin as the flat files of a CSS 3.0 database."""

import math
import re
import time
from typing import Any

from streamproc.array.sphere import KM_A_DEGREE, bearing
from streamproc.catalog.arrivals import (
    Arrival,
    arrivals_of,
    depth_error_of,
    ellipse_of,
    from_sea_level,
    is_assigned,
    quality_of,
)
from streamproc.catalog.grades import SEARCHED, WEAK
from streamproc.catalog.model import Event, Pick, Site
from streamproc.io.export.bulletin import Bulletin
from streamproc.io.export.fields import amplitude_decimals, fixed, station_codes, text_lines
from streamproc.times import DAY, SECOND, format_time, parse_time

TABLES = {
    "event": "evid:i8 evname:a15 prefor:i8 auth:a15 commid:i8",
    "origin": "lat:f9.4 lon:f9.4 depth:f9.4 time:f17.5 orid:i8 evid:i8 jdate:i8 nass:i4 ndef:i4 ndp:i4 grn:i8 srn:i8 "
    "etype:a7 depdp:f9.4 dtype:a1 mb:f7.2 mbid:i8 ms:f7.2 msid:i8 ml:f7.2 mlid:i8 algorithm:a15 auth:a15 commid:i8",
    "origerr": "orid:i8 sxx:f15.4 syy:f15.4 szz:f15.4 stt:f15.4 sxy:f15.4 sxz:f15.4 syz:f15.4 stx:f15.4 sty:f15.4 "
    "stz:f15.4 sdobs:f9.4 smajax:f9.4 sminax:f9.4 strike:f6.2 sdepth:f9.4 stime:f8.2 conf:f5.3 commid:i8",
    "netmag": "magid:i8 net:a8 orid:i8 evid:i8 magtype:a6 nsta:i8 magnitude:f7.2 uncertainty:f7.2 auth:a15 commid:i8",
    "arrival": "sta:a6 time:f17.5 arid:i8 jdate:i8 stassid:i8 chanid:i8 chan:a8 iphase:a8 stype:a1 deltim:f6.3 "
    "azimuth:f7.2 delaz:f7.2 slow:f7.2 delslo:f7.2 ema:f7.2 rect:f7.3 amp:f10.1 per:f7.2 logat:f7.2 clip:a1 fm:a2 "
    "snr:f10.2 qual:a1 auth:a15 commid:i8",
    "assoc": "arid:i8 orid:i8 sta:a6 phase:a8 belief:f4.2 delta:f8.3 seaz:f7.2 esaz:f7.2 timeres:f8.3 timedef:a1 "
    "azres:f7.1 azdef:a1 slores:f7.2 slodef:a1 emares:f7.1 wgt:f6.3 vmodel:a15 commid:i8",
    "site": "sta:a6 ondate:i8 offdate:i8 lat:f9.4 lon:f9.4 elev:f9.4 staname:a50 statype:a4 refsta:a6 dnorth:f9.4 "
    "deast:f9.4",
    "affiliation": "net:a8 sta:a6",
    "remark": "commid:i8 lineno:i8 remark:a80",
}
"""Each table's fields with their Fortran formats. All end with `lddate` too."""

_NULL_IS_999 = {
    *("lat", "lon", "elev", "depth", "depdp", "mb", "ms", "ml", "magnitude", "logat"),
    *("seaz", "esaz", "timeres", "azres", "slores", "emares"),
}
"""The numbers whose null is -999. That of the others is -1."""
_MAGNITUDE_FIELDS = {"mb": "mb", "mbIDC": "mb", "ML": "ml", "MLv": "ml"}
_SIGMAS_AT_90 = 1.645  # `stime` is at the confidence `conf`, as the ellipse is.


def css_texts(bulletin: Bulletin) -> dict[str, str]:
    """Return the text of each of TABLES."""
    database = _Database(bulletin)
    for event in bulletin.events:
        database.add_event(event)
    for pick in bulletin.other_picks:
        database.add_pick(pick, pick.phase)
    database.add_sites()
    loaded = time.strftime("%y-%m-%d %H:%M:%S", time.gmtime())
    return {name: "".join(f"{_line(name, row)} {loaded}\n" for row in rows) for name, rows in database.rows.items()}


class _Database:
    """The rows of each table. An id is a row's place in its table, from 1."""

    def __init__(self, bulletin: Bulletin) -> None:
        self.rows: dict[str, list[dict[str, Any]]] = {name: [] for name in TABLES}
        self._bulletin, self._codes = bulletin, station_codes(bulletin.sites(), 6, "CSS 3.0")
        self._comments = 0

    def _add(self, table: str, **values: Any) -> None:
        self.rows[table].append({"auth": self._bulletin.author} | values)

    def _comment(self, texts: list[str]) -> int | None:
        if not (lines := text_lines(texts, 80)):
            return None
        self._comments += 1
        for number, line in enumerate(lines, 1):
            self._add("remark", commid=self._comments, lineno=number, remark=line)
        return self._comments

    def add_event(self, event: Event) -> None:
        number, origin, arrivals = len(self.rows["event"]) + 1, event.origin, arrivals_of(event)
        quality, (major, minor, strike) = quality_of(arrivals), ellipse_of(origin)
        comment = self._comment([f"streamproc event {event.id}", *self._bulletin.remarks(event.id)])
        restrained = "g" if origin.is_manual and origin.has_fixed_depth else "r"  # By a geophysicist, or the program.
        self._add("event", evid=number, prefor=number, commid=comment)
        sizes: dict[str, float] = {}
        if size := event.magnitude:
            magid, field = len(self.rows["netmag"]) + 1, _MAGNITUDE_FIELDS.get(size.type)
            sizes = {field: size.value, f"{field}id": magid} if field else {}
            self._add(
                "netmag",
                magid=magid,
                orid=number,
                evid=number,
                magtype=size.type,
                nsta=size.sites,
                magnitude=size.value,
                uncertainty=size.scatter,
            )
        self._add(
            "origin",
            lat=origin.latitude,
            lon=origin.longitude,
            depth=from_sea_level(origin).depth,
            time=origin.time / SECOND,
            orid=number,
            evid=number,
            jdate=_jdate(origin.time),
            nass=len(arrivals),
            ndef=sum(each.association.time_weight > 0 for each in arrivals),
            ndp=quality.depth_phases,
            dtype=restrained if is_assigned(origin) else "d" if quality.depth_phases else "f",
            algorithm="streamproc" + ":man" * origin.is_manual,
            **sizes,
        )
        self._add(
            "origerr",
            orid=number,
            sdobs=quality.rms,
            smajax=major,
            sminax=minor,
            strike=strike,
            sdepth=depth_error_of(origin),
            stime=_SIGMAS_AT_90 * origin.origin_error,
            conf=0.9,
        )
        for each in arrivals:
            self._associate(each, number, (origin.latitude, origin.longitude))

    def _associate(self, arrival: Arrival, orid: int, epicentre: tuple[float, float]) -> None:
        association, pick, site = arrival
        timedef, azdef, slodef = ("d" if weight > 0 else "n" for weight in arrival.weights)
        self._add(
            "assoc",
            arid=self.add_pick(pick, pick.phase or association.phase),
            orid=orid,
            sta=self._codes[site],
            phase=association.phase,
            delta=association.distance,
            seaz=bearing((site.latitude, site.longitude), epicentre),
            esaz=association.azimuth,
            timeres=association.time_residual,
            timedef=timedef,
            azres=association.backazimuth_residual,
            azdef=azdef,
            slores=association.slowness_residual * KM_A_DEGREE,
            slodef=slodef,
            wgt=association.time_weight,
        )

    def add_pick(self, pick: Pick, phase: str) -> int:
        """Add a row of `arrival`, and return its id."""
        assert pick.site
        arid, ratio = len(self.rows["arrival"]) + 1, pick.amplitude_nm / (pick.amplitude_period or math.nan)
        self._add(
            "arrival",
            sta=self._codes[pick.site],
            time=pick.time / SECOND,
            arid=arid,
            jdate=_jdate(pick.time),
            chan=pick.site.channel,
            iphase=phase,
            deltim=pick.time_error,
            azimuth=pick.backazimuth,
            delaz=pick.backazimuth_error,
            slow=pick.slowness * KM_A_DEGREE,
            delslo=pick.slowness_error * KM_A_DEGREE,
            amp=pick.amplitude_nm,
            per=pick.amplitude_period,
            logat=math.log10(ratio) if ratio > 0 else None,
            snr=pick.snr,
            qual="w" if pick.grade in (WEAK, SEARCHED) else None,
            commid=self._comment(self._bulletin.remarks(pick.id)),
        )
        return arid

    def add_sites(self) -> None:
        """Add each station that has a place, from the day of the bulletin's first pick."""
        since = min((row["jdate"] for row in self.rows["arrival"]), default=None)
        sites: dict[str, Site] = {code: site for site, code in self._codes.items() if math.isfinite(site.latitude)}
        for code, site in sites.items():
            place = {"lat": site.latitude, "lon": site.longitude, "elev": site.elevation_m / 1000}
            self._add("site", sta=code, ondate=since, refsta=code, dnorth=0, deast=0, **place)
            if site.network:
                self._add("affiliation", net=site.network, sta=code)


def _line(table: str, row: dict[str, Any]) -> str:
    fields = (each.split(":") for each in TABLES[table].split())
    return " ".join(_cell(name, form, row.get(name)) for name, form in fields)


def _cell(name: str, form: str, value: Any) -> str:
    width, _, decimals = form[1:].partition(".")
    if form[0] == "a":
        return f"{re.sub('[^ -~]', '?', value or '-'):{width}.{width}}"
    if value is None or not math.isfinite(value):
        value = -999 if name in _NULL_IS_999 else -1
    elif name == "amp":
        decimals = str(amplitude_decimals(value))
    return fixed(value, int(width), int(decimals)) if decimals else f"{min(value, 10 ** int(width) - 1):{width}d}"


def _jdate(moment: int) -> int:
    """Return the year and the day of the year, as in 2012227."""
    year = format_time(moment)[:4]
    return 1000 * int(year) + (moment - parse_time(f"{year}-01-01")) // DAY + 1
