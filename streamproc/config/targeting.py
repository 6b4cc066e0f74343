"""Appending the column `target` to a chain's tables of picks and events, so that no stage has to."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

from streamproc.array.geometry import ONE_POINT_KM, SensorArray, is_infrasound
from streamproc.catalog.model import UNDEFINED, Origin, Pick, Site
from streamproc.catalog.rows import Rows, columns_of
from streamproc.catalog.sites import default_slowness_bias
from streamproc.catalog.target_names import TARGET
from streamproc.config.target_options import TargetOptions
from streamproc.engine.chain import Chain
from streamproc.engine.data import Table
from streamproc.engine.labelling import Labelling
from streamproc.engine.node import Node
from streamproc.errors import listing, log
from streamproc.location.earth import Earth
from streamproc.location.targets import sightlines, target_of, target_of_origin

_PLACED_KINDS = ("events", "revisions", "origins")


def name_targets(chain: Chain, array: SensorArray, targets: Sequence[TargetOptions]) -> None:
    """Give every table of picks or events in a finished chain the column `target`."""
    if not array.centre:
        log.warning("The sensors have no latitude and longitude, so no pick or event bears a target's name.")
    for node in chain.nodes:
        for name, table in node.published_tables.items():
            if not (cells := _cells(table, _site_of(chain, node, array), targets, name)):
                continue
            if TARGET in table.columns:
                log.warning(f"'{name}' has a column called '{TARGET}' of its own, and gets no targets' names.")
            else:
                chain.label(name, Labelling(table, cells))


def _cells(table: Table, site: Site, targets: Sequence[TargetOptions], name: str) -> Callable[[Rows], list[str]] | None:
    if table.kind in _PLACED_KINDS:
        return partial(_of_origins, targets)
    if table.kind != "picks":
        return None
    around = [line.target.name for line in sightlines(site, tuple(targets), Earth()) if line.surrounds]
    if around and "backazimuth" in table.columns:
        log.warning(
            f"The sensors of '{name}' are inside the target {listing(around)}, or opposite it on the globe. Every "
            "bearing leads there, so only events bear its name. For picks too, give it a smaller radius_km."
        )
    return partial(_of_picks, site, targets)


def _of_picks(site: Site, targets: Sequence[TargetOptions], rows: Rows) -> list[str]:
    return [target_of(Pick("", 0, site=site, **numbers), targets) for numbers in _numbers(Pick, rows)]


def _of_origins(targets: Sequence[TargetOptions], rows: Rows) -> list[str]:
    return [target_of_origin(Origin(0, **numbers), targets) for numbers in _numbers(Origin, rows)]


def _numbers(kind: type[Pick | Origin], rows: Rows) -> list[dict[str, Any]]:
    """Return each row's values for those fields of a pick or an origin that are numbers. A plugin may lack any."""
    names = [each.name for each in fields(kind) if each.type is float and each.name in columns_of(rows)]
    names = [name for name in names if rows.dtype[name].kind in "fiu" and not rows.dtype[name].shape]
    return [{name: float(row[name]) for name in names} for row in rows]


def _site_of(chain: Chain, node: Node, whole: SensorArray) -> Site:
    """Return where a stage's picks are made, and how far the ground there bends a wave."""
    array = node.stage.source.array or whole
    readers = (each.stage for each in chain.nodes if not node.outputs.keys().isdisjoint(each.stage.tables))
    given = next(filter(None, (getattr(stage.options, "slowness_bias", None) for stage in readers)), None)
    usual = default_slowness_bias(array.aperture) if array.aperture > ONE_POINT_KM else UNDEFINED
    latitude, longitude = array.centre or (UNDEFINED, UNDEFINED)
    is_acoustic = is_infrasound(array.ids, array.aperture)
    return Site(node.name, latitude, longitude, is_acoustic=is_acoustic, slowness_bias=given or usual)
