"""Located events as QuakeML: origins, arrivals, picks and magnitudes."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE, bearing
from streamproc.engine.data import Rows, Table
from streamproc.io.sinks.appending import Append, append
from streamproc.io.sinks.quakeml import AUTOMATIC, EventSink, numbers_of, quantity
from streamproc.io.sinks.sink import Sink
from streamproc.times import format_time


def is_catalogue(table: Table) -> bool:
    return table.columns.keys() >= {"event", "phases", "error_km"}


class Picks(Sink[Rows]):
    """Holds each event's arrivals until its own row comes."""

    def __init__(self) -> None:
        self.of_event: dict[str, list[np.void]] = defaultdict(list)

    def write(self, product: Rows) -> None:
        for row in product:
            self.of_event[str(row["event"])].append(row)


class CatalogueSink(EventSink):
    """QuakeML has no origin without a latitude, so an event from stations in km has only its picks and magnitude."""

    def __init__(
        self, folder: Path, trace_id: str, centre: tuple[float, float] | None, append: Append = append
    ) -> None:
        super().__init__(folder, trace_id, append)
        self.picks, self._centre = Picks(), centre

    def _event(self, row: np.void) -> str:
        name, values = f"{self._prefix}/{row['event']}", numbers_of(row)
        picks = self.picks.of_event.pop(str(row["event"]), [])
        lines = [f'<event publicID="{name}">']
        for number, pick in enumerate(picks):
            hint = f"<phaseHint>{pick['phase']}</phaseHint>"
            lines.append(self._pick(f"{name}/pick/{number}", _time(pick["onset"]), numbers_of(pick), hint))
        if self._centre:
            towards = bearing((values["latitude"], values["longitude"]), self._centre)
            arrivals = [_arrival(name, number, pick, values["distance"], towards) for number, pick in enumerate(picks)]
            lines += [*_origin(name, row, arrivals), f" <preferredOriginID>{name}/origin</preferredOriginID>"]
        if "magnitude" in values:
            origin = f"<originID>{name}/origin</originID>" if self._centre else ""
            lines += [
                f' <magnitude publicID="{name}/magnitude">{quantity("mag", values, "magnitude")}'
                f"<type>{row['magnitude_type']}</type>{origin}<stationCount>1</stationCount>{AUTOMATIC}</magnitude>",
                f" <preferredMagnitudeID>{name}/magnitude</preferredMagnitudeID>",
            ]
        return "\n".join([*lines, "</event>\n"])


def _time(moment: np.datetime64) -> str:
    return format_time(int(moment.astype(np.int64)))


def _origin(name: str, row: np.void, arrivals: list[str]) -> list[str]:
    """Lengths are in m."""
    values = numbers_of(row)
    depth, shallowest, deepest = (1000 * values[column] for column in ("depth", "depth_min", "depth_max"))
    return [
        f' <origin publicID="{name}/origin"><time><value>{_time(row["time"])}</value></time>'
        f"{quantity('latitude', values, 'latitude')}{quantity('longitude', values, 'longitude')}",
        f"  <depth><value>{depth:.7g}</value><lowerUncertainty>{depth - shallowest:.7g}</lowerUncertainty>"
        f"<upperUncertainty>{deepest - depth:.7g}</upperUncertainty></depth>"
        f"<depthType>{'operator assigned' if values['default_depth'] else 'from location'}</depthType>",
        f"  <originUncertainty><horizontalUncertainty>{1000 * values['error_km']:.7g}</horizontalUncertainty>"
        "<preferredDescription>horizontal uncertainty</preferredDescription><confidenceLevel>90</confidenceLevel>"
        "</originUncertainty>",
        f"  <quality><usedPhaseCount>{len(arrivals)}</usedPhaseCount><usedStationCount>1</usedStationCount></quality>"
        f"{AUTOMATIC}",
        *arrivals,
        " </origin>",
    ]


def _arrival(name: str, number: int, pick: np.void, distance: float, towards: float) -> str:
    return (
        f'  <arrival publicID="{name}/arrival/{number}"><pickID>{name}/pick/{number}</pickID>'
        f"<phase>{pick['phase']}</phase><azimuth>{towards:.7g}</azimuth><distance>{distance:.7g}</distance>"
        f"<timeResidual>{pick['time_residual']:.7g}</timeResidual>"
        f"<horizontalSlownessResidual>{pick['slowness_residual'] * KM_A_DEGREE:.7g}</horizontalSlownessResidual>"
        f"<backazimuthResidual>{pick['backazimuth_residual']:.7g}</backazimuthResidual></arrival>"
    )
