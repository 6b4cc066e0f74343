"""`python -m bench.timed_replay CONFIG`: replay as the command does, on one thread, and save where the time went.

It imports nothing that a replay would not, so that its peak memory is a replay's.
"""

import json
import sys
import time
from pathlib import Path

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.report.plots.traces import TracePicture
from streamproc.runners.allocator import keep_freed_memory
from streamproc.runners.record import collecting_warnings
from streamproc.runners.replay import FolderOutput


def main(config: Path) -> None:
    keep_freed_memory()
    with collecting_warnings() as warnings:
        output = FolderOutput(plan := Plan(Config(config)), TracePicture)
        starting = time.process_time()
        output.write(True, warnings, 1, lambda _: None)
    stages = {node.name: node.seconds for node in plan.chain.nodes}
    seconds = {"starting": starting, "running": time.process_time() - starting, "stages": stages}
    config.with_name("seconds.json").write_text(json.dumps(seconds))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
