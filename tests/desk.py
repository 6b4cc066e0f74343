"""An analyst's edits without a browser: the requests that the page would send, on a replay of a real recording."""

import shutil

from streamproc.viewer.editing.editor import Editor
from streamproc.viewer.editing.measuring import SiteMeter
from streamproc.viewer.editing.requests import carry_out
from streamproc.viewer.run_cache import RunCache
from tests.support import command, write_config

KURIL = "19911217T064957.750Z"
P, DEPTH_PHASE, PP = (f"arrivals-19911217T{time}0000Z" for time in ("064957.75", "065039.85", "065252.70"))


def replay_grf(data, folder, *flags, band=(0.25, 2)):
    """The Kuril earthquake at Gräfenberg, with the band and the slowness that `init` chooses."""
    chain = [
        {"name": "band", "type": "bandpass", "band": list(band)},
        {"name": "arrivals", "type": "detect", "max_slowness": 0.13},
        {"type": "events", "detections": "arrivals"},
    ]
    source = {"type": "files", "paths": [str(data / "grf/waveforms.mseed")], "end": "1991-12-17T06:58:00"}
    array = {"stations": str(data / "grf/stations.xml"), "channels": ["*.GR*.*.BHZ"]}
    result = command("replay", write_config(folder, {"source": source, "array": array, "chain": chain}), *flags)
    assert result.code == 0, result.err
    return folder / "out"


def copy_of(folder, into):
    return shutil.copytree(folder, into / "out")


class Analyst:
    """One page on a folder. It has seen what was there when it last did `look`."""

    def __init__(self, folder, name="ase"):
        self.run, self.name = RunCache(folder), name
        self.editor = Editor(self.run)
        self.look()

    def look(self):
        bulletin = self.editor.open("arrivals")
        self.seen = len(bulletin.amended.history.lines)
        return bulletin

    def _meter(self, table, site):
        return SiteMeter(self.run.folder, table, self.run.folder.site(table), self.run.recordings)

    def do(self, action, selected=None, **details):
        request = {"do": action, "output": "arrivals", "analyst": self.name, "seen": self.seen, **details}
        return carry_out(self.editor, request, self._meter, selected and ("", selected))

    def phases(self, event=KURIL):
        return [each.phase for each in self.look().event(event).associations if each.phase != "coda"]
