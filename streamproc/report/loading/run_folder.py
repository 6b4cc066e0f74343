"""An output directory as the report and the viewer see it. A daemon may be writing to it meanwhile."""

from collections import defaultdict
from pathlib import Path

from streamproc.catalog.amended_run import AmendedRun
from streamproc.catalog.ids import ID
from streamproc.catalog.located import NETWORK, sites_of
from streamproc.catalog.rows import times_of
from streamproc.config.survey import ALWAYS
from streamproc.engine.data import Rows
from streamproc.errors import listing
from streamproc.io.sinks.folder import is_abandoned
from streamproc.io.sources.source import Span
from streamproc.report.loading.stored_traces import StoredTraces
from streamproc.report.loading.timeline import Timeline

KILLED = "killed, or copied while it ran: no process is writing here"

_NAMED_SITES = 3
_LEAST_LOSS = 0.05  # Of a sensor's samples. Judgement: less is the odd spike or late packet, which every run has.


class RunFolder(AmendedRun):
    """A run with its edits and its traces, as the report and the viewer see it."""

    def __init__(self, directory: Path) -> None:
        self.traces: dict[str, StoredTraces] = {}
        super().__init__(directory)

    def reload(self) -> None:
        was_abandoned = is_abandoned(self.directory)
        super().reload()
        # Before and after, so that a run which has just ended or begun is not taken for a dead one.
        is_dead = self.record["status"] == "running" and was_abandoned and is_abandoned(self.directory)
        self.status: str = KILLED if is_dead else self.record["status"]
        """The record's, unless that says "running" of a run that has died."""
        self.traces = {
            name: kept
            if (kept := self.traces.get(name)) and (kept.ids, kept.units) == (output["ids"], output["units"])
            else StoredTraces(self.directory / name, output["ids"], output["units"])
            for name, output in self.record["outputs"].items()
            if output["kind"] == "traces"
        }

    @property
    def array_name(self) -> str:
        """What the pages call the array: its site's code, after its network's."""
        site, sensors = self.site(), (self.record["array"] or {}).get("sensors", ())
        is_array = len({each["id"].rpartition(".")[0] for each in sensors}) > 1
        code = ".".join(filter(None, (site.network, site.code)))
        is_fibre = bool(sensors) and sensors[0].get("distance_m") is not None
        if is_fibre and not (self.record["configuration"].get("array") or {}).get("code"):
            return "a fibre"  # Its code would be that of some channel.
        return code + " array" * is_array if code else self.directory.resolve().name

    @property
    def network_name(self) -> str:
        """What the pages call a network or a located folder: its daemon's name, or else its first sites."""
        codes = list(self.record.get(NETWORK, {}).get("sites", ())) or [each.code for each in sites_of(self.record)]
        name: str | None = (self.record["configuration"].get("daemon") or {}).get("name")
        return name or (listing(codes, _NAMED_SITES) if codes else self.directory.resolve().name)

    def sensor_losses(self) -> str:
        """Return a sentence on the sensors that were missing or masked for long, or nothing if none was."""
        shares = defaultdict[str, list[float]](list)
        for counts in (self.record["channels"] or {}).values():
            total = counts.get("valid", 0) + counts.get("missing", 0)
            masked = {f"masked as {cause.rpartition('.')[2]}": n for cause, n in counts.get("masked", {}).items()}
            # Each under its main cause only, as a constant stretch counts both as flat and as missing.
            cause, count = max((masked | {"missing": counts.get("missing", 0)}).items(), key=lambda item: item[1])
            if total and count >= _LEAST_LOSS * total:
                shares[cause].append(count / total)
        losses = [
            f"{len(each)} {cause} for {'up to ' * (max(each) - min(each) > 0.01)}{_percent(max(each))} of the run"
            for cause, each in sorted(shares.items(), key=lambda item: -sum(item[1]))
        ]
        return f"Sensors left out: {'; '.join(losses)}." if losses else ""

    def timeline(self, span: Span = ALWAYS) -> Timeline:
        """Return the part of the span that the run has output for."""
        return Timeline(*self.span()).within(span)

    def continuous_beams(self) -> list[str]:
        """Return the outputs of one trace that run all the time. A detector's own beam has only the arrivals."""
        detectors = [self.stage_of(name) for name in self.tables("picks")]
        single = {name: self.stage_of(name) for name, traces in self.traces.items() if len(traces.ids) == 1}
        return [name for name, stage in single.items() if stage not in detectors and stage.get("type") != "triggered"]

    def phases(self, bulletin: str, rows: Rows) -> list[str]:
        """Return the phase that each of these picks was first associated as, or was given by hand, or nothing."""
        if not len(rows):
            return []
        wanted, times = set(rows[ID].tolist()), times_of(rows)
        associations = self.associations(bulletin, (int(times.min()), int(times.max())))
        named = {each.pick_id: each.phase for each in reversed([e for e in associations if e.pick_id in wanted])}
        by_hand = {name: each.name for name, each in self.amended(bulletin).picks.items()}
        return [named.get(pick) or by_hand.get(pick, "") for pick in rows[ID].tolist()]


def _percent(share: float) -> str:
    """Triggered records are nearly all gaps, which must not read as no data."""
    return "over 99 %" if 0.995 <= share < 1 else f"{100 * share:.0f} %"
