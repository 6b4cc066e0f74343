"""The chain that wrote a checkpoint, built again from the configuration and the sensors that this records."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import listed_stations
from streamproc.errors import UserError, listing, suppressing_warnings
from streamproc.io.checkpoint import Checkpoint
from streamproc.metadata.fibres import is_on_fibre
from streamproc.metadata.station import Station
from streamproc.runners.live import resume
from streamproc.runners.live.discovery import ExpectedFeed, ExpectedSource
from streamproc.times import EARLIEST


def rebuild(saved: Checkpoint, config: Config, needed: Collection[str]) -> Plan:
    """Return the plan that wrote a checkpoint, with its state restored.

    The `needed` stages must get their state back. `config` is today's, whose station list has the responses.
    """
    note = saved.note
    with suppressing_warnings():
        earlier, expected = _as_it_was(note, config)
        resume.keep_defaults(earlier, saved)
        plan = Plan(earlier, ExpectedSource(expected))
        if missing := set(needed) - set(fitting := resume.unchanged(plan, saved)):
            raise UserError(f"the checkpoint's state does not fit {listing(sorted(missing))}.")
        resume.restore(plan, saved, fitting)
    return plan


def _as_it_was(note: Mapping[str, Any], config: Config) -> tuple[Config, ExpectedFeed]:
    sections = {key: note["configuration"][key] for key in ("array", "chain", "output")}
    expected = ExpectedFeed.from_note(note["expected"])
    if any(map(is_on_fibre, expected.headers)):  # Its channels are placed and chosen as they were at first.
        return Config(sections, directory=config.output.directory), expected
    responses = {each.id: each.response for each in listed_stations(config) if each.start <= note["until"]}
    stations = _stations(note["sensors"], responses)
    earlier = Config(sections, directory=config.output.directory, stations=stations)
    earlier.array = earlier.array.model_copy(update={"channels": None, "distance": None, "stride": 1})
    return earlier, ExpectedFeed([each.id for each in stations], expected.rate, EARLIEST)


def _stations(sensors: Sequence[dict[str, Any]], responses: dict[str, Any]) -> list[Station]:
    keys = Station.__dataclass_fields__.keys()
    return [Station(**{key: each[key] for key in keys & each}, response=responses.get(each["id"])) for each in sensors]
