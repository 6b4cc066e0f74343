import json
import logging
import os
import subprocess
import sys
import time

import pytest

from streamproc.config.plan import Plan
from streamproc.errors import COMPILING
from streamproc.runners.api import configure
from streamproc.runners.compiling import ParallelCompiler
from streamproc.runners.jit_warm_up import example_plans, isolated_stages, warm_up
from streamproc.stages import BUILT_IN
from streamproc_kernels import cache
from tests.support import ROOT, TFO, XY, command, write_config

SOURCE = {"type": "synthetic", "start": "2020-01-01T00:00:00", "duration": 60, "rate": 20}
BAND = {"type": "bandpass", "band": [1, 3], "write": True}
FROST = {"type": "frost", "steer": {"backazimuth": 0, "slowness": 0.1}}


def plan(*chain):
    return Plan(configure({"source": SOURCE, "chain": list(chain)}, False, XY))


def miss():
    for watcher in cache.watchers:
        watcher()


def python(script, *arguments, **options):
    return subprocess.Popen([sys.executable, "-c", script, *map(str, arguments)], stdout=subprocess.PIPE, **options)


def has_ended(group):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        states = subprocess.check_output(["ps", "-A", "-o", "pgid=,stat="], text=True).splitlines()
        if all(int(pgid) != group or state.startswith("Z") for pgid, state in map(str.split, states)):
            return True
        time.sleep(0.1)
    return False


def test_another_process_compiles_what_the_run_will_need(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with ParallelCompiler(2) as compiling:
        compiling.expect(plan(BAND))
        assert compiling._worker is None
        miss()
        assert compiling._worker.wait() == 0
    assert [path.name.split("-")[0] for path in (tmp_path / "streamproc").iterdir()] == ["iir.filter_sections"]


def test_one_thread_starts_no_process_and_the_log_is_told_once_the_plan_stands(caplog):
    with caplog.at_level(logging.INFO, "streamproc"), ParallelCompiler(1) as compiling:
        miss()
        assert not caplog.messages
        compiling.expect(plan(BAND))
        miss()
        compiling.expect(plan(BAND))
        assert compiling._worker is None
    assert caplog.messages == [COMPILING]
    assert compiling._miss not in cache.watchers


@pytest.mark.parametrize("ending", ["sys.exit()", "os.kill(os.getpid(), 9)"])
def test_no_process_outlives_the_run(tmp_path, ending):
    script = f"""
import glob, os, sys, time
from tests.runners.test_compiling import *
with ParallelCompiler(2) as compiling:
    miss()
    compiling.expect(plan(BAND, FROST))
    while not glob.glob(sys.argv[1] + "/*/*.lock") and compiling._worker.poll() is None:
        time.sleep(0.01)
    print(compiling._worker.pid, flush=True)
    {ending}
"""
    with python(script, tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, cwd=ROOT) as run:
        assert has_ended(int(run.stdout.read()))
    assert not list(tmp_path.glob("*/iir.*"))  # Left alone, it would have come to this at last.


def test_a_warm_up_saves_nothing_and_leaves_out_other_packages_stages(tmp_path, monkeypatch):
    both = plan(BAND, FROST | {"save": str(tmp_path / "weights.npz")})
    monkeypatch.delitem(BUILT_IN, "bandpass")
    (stage,) = isolated_stages(both)
    warm_up(stage)
    assert stage.options.save is None
    assert not list(tmp_path.iterdir())


def test_every_built_in_stage_can_be_warmed_up():
    stages = {stage.options.type: stage for each in example_plans() for stage in isolated_stages(each)}
    assert stages.keys() == BUILT_IN.keys()
    for stage in stages.values():
        warm_up(stage)


def test_after_compile_the_starter_chain_needs_no_other_kernel(data, tmp_path):
    script = """
import json, sys
from streamproc_kernels.patches import PatchedKernel
from tests.support import command
used, compile = [], PatchedKernel.compile
PatchedKernel.compile = lambda kernel, signature: used.append(kernel.__name__) or compile(kernel, signature)
codes = [command("compile", sys.argv[1]).code]
before = len(used)
codes.append(command("replay", sys.argv[1]).code)
print(json.dumps([codes, before > 0, used[before:]]))
"""
    config, yka = tmp_path / "config.yaml", data / "yka"
    assert command("init", yka / "waveforms.mseed", "--stations", yka / "stations.xml", "--config", config).code == 0
    with python(script, config, cwd=ROOT) as run:
        assert json.load(run.stdout) == [[0, 0], True, []]


def test_compile_connects_to_nothing_for_a_live_source_and_needs_a_folder(tmp_path, monkeypatch):
    source, array = {"type": "seedlink", "address": "127.0.0.1:1"}, {"stations": str(TFO), "rate": 20}
    config = write_config(tmp_path, {"source": source, "array": array, "chain": [BAND]})
    monkeypatch.setattr("socket.socket.connect", lambda *_: pytest.fail("it connected"))
    result = command("compile", config, "--threads", 1)
    assert (result.code, result.out) == (0, f"The kernels are in {cache.folders().writable}\n")
    monkeypatch.setattr(cache, "folders", lambda: cache.Folders([tmp_path], None))
    result = command("compile", config)
    assert result.code == 2
    assert f"cannot write to {tmp_path}" in result.err
