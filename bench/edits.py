"""Edits of a running daemon at many moments around a large event's P. Is the event in the bulletin, once and alone?"""

import logging
import tempfile
from pathlib import Path

from bench.harness import print_table, recordings
from streamproc.errors import log
from tests.runners.live.edits import EDITS, RECORDINGS, EditedRun

MOMENTS = [*range(-60, 61, 8), 90, 150, 300]


def main() -> None:
    if not (data := recordings()):
        return
    log.addHandler(logging.NullHandler())
    rows = []
    for array in RECORDINGS:
        with tempfile.TemporaryDirectory() as folder, (run := EditedRun(Path(folder), data, array)).serve():
            for edit in EDITS:
                bulletins = [run.bulletin(edit, seconds) for seconds in MOMENTS]
                once = sum(sum(abs(time) < 3 for time in arrivals) == 1 for _, arrivals in bulletins)
                alone = sum(len(each) == 1 and each[0]["phases"][:2] in ("P", "P ") for each, _ in bulletins)
                sized = sum(len(each) == 1 and bool(each[0]["magnitude"]) for each, _ in bulletins)
                rows.append([array, edit, *map(str, (len(MOMENTS), once, alone, sized))])
    print_table(["Array", "Edit", "Moments", "The P is listed once", "One event", "With a magnitude"], rows)
