"""The stage whose `type` is x is the module or package x. `steering`, `fourier` and `learning` are shared.

Other packages add their stages through the entry point group `streamproc.stages`.
"""

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from streamproc.engine.stage import Stage
from streamproc.errors import UserError, suggestion

GROUP = "streamproc.stages"

BUILT_IN = {
    "quality": "streamproc.stages.quality:Quality",
    "rotate": "streamproc.stages.rotate:Rotate",
    "response": "streamproc.stages.response:Response",
    "stack": "streamproc.stages.stack:Stack",
    "common_mode": "streamproc.stages.common_mode:CommonMode",
    "decimate": "streamproc.stages.decimate:Decimate",
    "bandpass": "streamproc.stages.bandpass:Bandpass",
    "whiten": "streamproc.stages.whiten:Whiten",
    "beam": "streamproc.stages.beam:Beam",
    "frost": "streamproc.stages.frost:Frost",
    "wiener": "streamproc.stages.wiener:Wiener",
    "mvdr": "streamproc.stages.mvdr:Mvdr",
    "predict": "streamproc.stages.predict:Predict",
    "separate": "streamproc.stages.separate:Separate",
    "fk": "streamproc.stages.fk:Fk",
    "detect": "streamproc.stages.detect:Detect",
    "pmcc": "streamproc.stages.pmcc:Pmcc",
    "pick": "streamproc.stages.pick:Pick",
    "correlate": "streamproc.stages.correlate:Correlate",
    "amplitudes": "streamproc.stages.amplitudes:Amplitudes",
    "events": "streamproc.stages.events:Events",
    "source_scan": "streamproc.stages.source_scan:SourceScan",
    "spectrum": "streamproc.stages.spectrum:Spectrum",
    "group_coherence": "streamproc.stages.group_coherence:GroupCoherence",
    "kline": "streamproc.stages.kline:Kline",
    "mcf": "streamproc.stages.mcf:Mcf",
    "equalize": "streamproc.stages.equalize:Equalize",
    "triggered": "streamproc.stages.triggered:Triggered",
}


def stage_types() -> list[str]:
    return list(dict.fromkeys([*BUILT_IN, *entry_points(group=GROUP).names]))


def stage_class(name: str) -> type[Stage[Any]]:
    """Import the stage with this `type`."""
    if name in BUILT_IN:
        entry = EntryPoint(name, BUILT_IN[name], GROUP)
    elif name in (installed := entry_points(group=GROUP)).names:
        entry = installed[name]
    else:
        raise UserError(f"unknown stage type '{name}'. {suggestion(name, stage_types())}", "type")
    found: type[Stage[Any]] = entry.load()
    return found
