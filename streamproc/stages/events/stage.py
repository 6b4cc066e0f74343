"""The `events` stage (TI 1968, II): from a bulletin's rows to hypocentres, origin times and magnitudes."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from streamproc.array.geometry import ONE_POINT_KM
from streamproc.array.plane import SlownessPlane
from streamproc.array.taup import layers
from streamproc.catalog.ids import ID
from streamproc.engine.data import Channels, Rows, Table
from streamproc.engine.stage import MAIN, Stage, Window
from streamproc.engine.state import State
from streamproc.errors import UserError, listing, log, within
from streamproc.location.association import COMPRESSION, SHEAR, arrival_error, farthest_km, usual_bias
from streamproc.location.associator import AMPLITUDES, ARRIVAL, MEASURES, NO_EVENT, Associator, Estimate, Reach
from streamproc.location.phases import Crust
from streamproc.location.slowness_corrections import SlownessCorrections
from streamproc.location.travel_times import USUAL_MODEL
from streamproc.stages.events import legacy, tables
from streamproc.stages.events.magnitudes import Magnitudes
from streamproc.stages.events.options import EventsOptions
from streamproc.times import SECOND

ARRIVALS, PROVISIONAL, PICKS = "arrivals", "provisional", "picks"

_CLEARLY_POLARISED = 0.5
_ONLY_ONSETS = "Each arrival is listed with its onset, but there can be no phases, places or magnitudes."


class Events(Stage[EventsOptions]):
    options_model = EventsOptions
    mixes_units = True
    outlives_edits = True  # Its state is arrivals and events, so an open event still gets its later phases.
    example_context = [{"type": "detect", "band": [0.8, 3], "max_slowness": 0.1, "max_duration": 10}]
    examples = [{"detections": "detect"}]

    def __init__(self, options: EventsOptions, source: Channels) -> None:
        super().__init__(options, source)
        if (array := source.array) is None:
            raise UserError("this stage needs the sensor channels, but its input is a finished trace.", "input")
        if options.model != USUAL_MODEL:
            layers(options.model)  # An unknown one is refused now, and not at the first arrival.
        with within("corrections"):
            self._corrections = SlownessCorrections(options.corrections) if options.corrections else None
        self._centre, self._said = array.centre, set[str]()
        self._kind = SlownessPlane(array).kind if len(array) > 1 and array.aperture > ONE_POINT_KM else "point"
        self._say_what_is_missing()

        self._bias = options.slowness_bias or usual_bias(max(array.aperture, ONE_POINT_KM))
        p, s = options.p_velocity, options.s_velocity
        # A source within the array sends no plane wave across it.
        self._reach = Reach(array.aperture / 2, options.max_distance, Crust(p, s or p / 1.73) if p else None)
        self._associator = Associator(options.model, self._reach, self._bias, self.state)
        self._magnitudes = Magnitudes(source, array, self._say)

        self.tables = {options.detections: "detections"}
        self._events = tables.events_table(options.quakeml)
        self.outputs = {
            MAIN: self._events,
            ARRIVALS: tables.ARRIVALS,
            PROVISIONAL: tables.PROVISIONAL,
            PICKS: tables.PICKS,
        }
        self.state["events"], self.state["picks"] = (np.empty(0, t.dtype) for t in (self._events, tables.PICKS))
        self.state["pick_ids"] = np.empty(0, tables.PICK_IDS)
        self._seen, self._has_events = 0, False
        self.history, self.lookahead = self._magnitudes.history, self._magnitudes.lookahead
        self.needed_rows = self._magnitudes.needed
        self._latency = self._reach.wait + self._reach.travel
        self.holdback = self.settle = source.grid.samples(self._latency + 1)
        self.warm_up = source.grid.samples(self._reach.memory + self._reach.wait)

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning(f"{self.options.name}: {message}")

    def _say_what_is_missing(self) -> None:
        if self._kind != "planar":
            shape = (
                "lie on a line, which measures one component of" if self._kind == "line" else "measure no horizontal"
            )
            self._say(f"the sensors {shape} slowness, so an arrival has no true direction. {_ONLY_ONSETS}")
        elif self._centre is None:
            self._say(
                "the stations are in km, so events have a time, distance, back-azimuth and depth, but no latitude "
                "or longitude. Give the stations' latitudes and longitudes to have those."
            )

    def check_table(self, name: str, table: Table) -> None:
        if table.kind != "picks":
            raise UserError(
                f"'{name}' is not a bulletin of arrivals: it is a table of the kind '{table.kind}'. "
                "Name a detector, such as a `detect` or `pmcc` stage.",
                "detections",
            )
        if missing := [column for column in ("backazimuth", "slowness") if column not in table.columns]:
            self._say(f"'{name}' has no {listing(missing)}, so its arrivals have no direction. {_ONLY_ONSETS}")

    def migrate(self, saved: State) -> State:
        is_earlier = saved.keys() == self.state.keys() - {"pick_ids"}
        return super().migrate(legacy.with_pick_ids(saved, self.options.detections) if is_earlier else saved)

    def describe(self) -> str:
        return (
            f"{self.options.model}, slowness good to {self._bias:.2g} s/km; "
            f"final {self._reach.wait:.0f} s after the first arrival"
        )

    def process(self, window: Window) -> dict[str, Rows]:
        now = self.source.grid.time(window.start + window.length - 1) + 1
        rows, found = window.tables[self.options.detections], list[Estimate | np.void]()
        for row in rows[rows["time"].astype(np.int64) < now]:
            arrival = self._arrival(row)
            found += self._associator.decide(int(arrival["time"]))
            found += self._associator.add(arrival, partial(self._magnitudes.measure, window=window))
            known = np.array([(arrival["key"], str(row[ID]))], tables.PICK_IDS)
            self.state["pick_ids"] = np.concatenate([self.state["pick_ids"], known])
        found += self._associator.decide(now)
        # After a restart, these are all that it knows of earlier events.
        self._has_events |= len(self.state["events"]) > 0

        products = {}
        if decided := [each for each in found if isinstance(each, np.void)]:
            arrivals = np.array(decided, ARRIVAL)
            products[ARRIVALS] = tables.ARRIVALS.rows(
                arrivals["time"], **tables.arrival_values(arrivals, self.state["pick_ids"])
            )
            self._seen += len(arrivals)
            self._has_events |= bool((arrivals["final"]["event"] != NO_EVENT).any())
        if estimates := [self._publish(each) for each in found if isinstance(each, Estimate)]:
            products[PROVISIONAL] = np.concatenate(estimates)
        forgotten = len(self.state["pick_ids"]) - len(self.state["arrivals"])
        self.state["pick_ids"] = self.state["pick_ids"][forgotten:]
        return products | dict(self._release(now))

    def _arrival(self, row: np.void) -> np.void:
        given = {name: float(row[name]) for name in (row.dtype.names or ())[1:] if row.dtype[name].kind in "fi"}
        arrival: np.void = np.zeros(1, ARRIVAL)[0]
        arrival["time"] = row["time"].astype(np.int64)
        for name in ("snr", *MEASURES, *AMPLITUDES):
            arrival[name] = given.get(name, np.nan)
        if given.get("polarisation", 0) >= _CLEARLY_POLARISED:
            arrival["motion"] = COMPRESSION if row["wave"] == "P" else SHEAR
        backazimuth, slowness = given.get("backazimuth", np.nan), given.get("slowness", np.nan)
        arrival["measured_backazimuth"], arrival["measured_slowness"] = backazimuth, slowness
        is_measured = np.isfinite(slowness) and (np.isfinite(backazimuth) or slowness == 0)
        if self._kind != "planar" or not is_measured:
            arrival["backazimuth"] = arrival["slowness"] = np.nan
            if self._kind == "planar" and given.get("channels") == 1:
                self._say(
                    f"'{self.options.detections}' gives no directions, as it reads one trace. {_ONLY_ONSETS} "
                    "Let it read the sensor channels, with a max_slowness."
                )
            return arrival
        direction = (0.0 if math.isnan(backazimuth) else backazimuth, slowness)
        arrival["backazimuth"], arrival["slowness"] = self._corrections(*direction) if self._corrections else direction
        across = np.radians(given.get("backazimuth_error", np.nan)) * slowness
        arrival["error"] = arrival_error(np.fmax(given.get("slowness_error", np.nan), across), self._bias)
        middle = math.sqrt(given.get("band_low", np.nan) * given.get("band_high", np.nan))
        arrival["period"] = 1 / middle if middle > 0 else 1
        arrival["farthest_km"] = farthest_km(given.get("band_low", 0), given.get("period", np.nan))
        return arrival

    def _publish(self, estimate: Estimate) -> Rows:
        """Its row of the provisional table. A final event is also kept until no earlier origin can follow."""
        values = tables.event_values(estimate, self._centre, self._magnitudes.of(estimate))
        if estimate.is_final and estimate.hypocentre:
            origin = np.full(len(estimate.arrivals), estimate.hypocentre.origin)
            new = {
                "events": self._events.rows(origin[:1], **values),
                "picks": tables.PICKS.rows(origin, **tables.arrival_values(estimate.arrivals, self.state["pick_ids"])),
            }
            for name, rows in new.items():
                both = np.concatenate([self.state[name], rows])
                self.state[name] = both[np.argsort(both["time"], kind="stable")]
        status = "withdrawn" if not estimate.hypocentre else "final" if estimate.is_final else "provisional"
        return tables.PROVISIONAL.rows(np.array([estimate.time]), status=status, **values)

    def _release(self, now: int) -> Iterator[tuple[str, Rows]]:
        for key, name in ((PICKS, "picks"), (MAIN, "events")):
            held = self.state[name]
            if count := int((held["time"].astype(np.int64) < now - round(self._latency * SECOND)).sum()):
                self.state[name] = held[count:]
                yield key, held[:count]

    def close(self) -> None:
        if self._seen and not self._has_events and self._kind == "planar":
            self._say(
                f"none of the {self._seen} arrivals fixed a distance, so there are no events. That takes an S after "
                "its P, or a teleseismic P on an array a few km wide. See that max_slowness lets S in. In a dense "
                "swarm, it cannot be told which S belongs to which P."
            )
