"""SIGKILL the daemon at 200 random instants, and compare what it finally wrote with a replay."""

import random
import tempfile
import time
from functools import partial
from pathlib import Path

from bench.harness import STREAMPROC, peak_megabytes, print_table, recordings, starter_for_yellowknife
from streamproc.catalog.record import read_record
from streamproc.runners.serve import load_tape
from tests.runners.live.rig import (
    YKA_SPAN,
    assert_same_outputs,
    daemon,
    free_port,
    processed_until,
    serving,
)
from tests.support import files_in, write_config

KILLS = 200
# At the recording's own end the daemon would wait for more, and most kills would fall there.
END = "2012-08-14T03:29:00"


def has_moved(out: Path, before: str) -> bool:
    return processed_until(out) > before or "Reached" in (out.parent / "live.log").read_text()


def main() -> None:
    if not (data := recordings()):
        return
    records, generator, port = load_tape([data / "yka/waveforms.mseed"], 1).records, random.Random(0), free_port()
    kills = hours = 0
    with tempfile.TemporaryDirectory() as name:
        folder, config = Path(name), starter_for_yellowknife(data)
        peak_megabytes([*STREAMPROC, "replay", write_config(folder, config), "--end", END])
        source = {"type": "seedlink", "address": f"127.0.0.1:{port}"}
        live = write_config(folder, {**config, "source": source, "daemon": {"checkpoint_every": 0.05}}, "live.yaml")
        while True:
            out = folder / f"hour{hours}"
            before = processed_until(out)
            with serving(records, 600, port), daemon(live, *YKA_SPAN[:2], "--end", END, "--output", out) as process:
                if kills == KILLS:
                    process.finish()
                else:
                    # One kill in five falls while it reads its checkpoint and takes the files back. The others wait
                    # until its kernels are loaded and data flow.
                    if before and generator.random() < 0.2:
                        process.wait_for_log("Resuming")
                    else:
                        process.wait_until(partial(has_moved, out, before))
                    time.sleep(generator.uniform(0, 0.3))
                    kills += process.child.poll() is None
            if (out / "run.json").exists() and read_record(out)["status"] == "complete":
                assert_same_outputs(out, folder / "out")
                assert files_in(out, "events/*") == files_in(folder / "out", "events/*")
                hours += 1
                if kills == KILLS:
                    break
    print_table(["Kills", "Runs of the hour, each equal to its replay"], [[str(kills), str(hours)]])
