"""Stock Numba takes over from the patches wherever they are unwanted or fail, with the same results."""

import importlib.util
import json
import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.registry import cpu_target
from numba.core.types.functions import BaseFunction

import streamproc
from streamproc_kernels import cache, patches
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.stock import StockKernel, fallback
from tests.support import ROOT, XY, as_stream, command, files_in, write_config

REPLAY = """
import json, numba
{prelude}
from streamproc_kernels import cache
misses = []
cache.watchers.append(lambda: misses.append(True))
from streamproc.__main__ import main
try:
    main()
finally:
    from streamproc_kernels.stock import fallback
    print(json.dumps([fallback.reason, len(misses)]))
"""

MODULE = """
import numpy as np
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.vectors import load, total

@helper
def sum_of_four(values, first):
    return total(load(values, first, 4) * load(values, first, 4))

@kernel
def count(calls):
    calls[0] += 1

@kernel
def energy(values, calls):
    count(calls)
    if len(values) < 5:
        raise ValueError("too short")
    return sum_of_four(values, 1)
"""


@pytest.fixture
def misses(tmp_path, monkeypatch):
    """An empty cache, and an entry for each miss. Any fallback ends with the test."""
    seen = []
    (folder := tmp_path / "cache").mkdir()
    monkeypatch.setattr(cache, "folders", lambda: cache.Folders([], folder))
    monkeypatch.setattr(cache, "watchers", [lambda: seen.append(True)])
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(fallback, "reason", None)
    return seen


@pytest.fixture
def fresh(tmp_path, misses, monkeypatch):
    """A function that imports MODULE anew, as another process would."""
    (path := tmp_path / "made_up.py").write_text(MODULE)

    def load():
        spec = importlib.util.spec_from_file_location("made_up", path)
        monkeypatch.setitem(sys.modules, "made_up", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module

    return load


def works(module):
    calls = np.zeros(1)
    return (module.energy(np.arange(6.0), calls), calls[0]) == (1 + 4 + 9 + 16, 1)


def broken(*_, **__):
    raise AttributeError("it has moved")


def test_a_real_replay_gives_the_same_bytes_on_stock_numba_and_is_cached(yka, tmp_path):
    steer = {"backazimuth": 306.3, "slowness": 0.0608}
    chain = [
        {"type": "bandpass", "band": [0.5, 3]},
        {"type": "beam", "steer": steer},
        {"type": "frost", "steer": steer},
        {"type": "fk", "band": [0.8, 3], "max_slowness": 0.15},
    ]
    config = write_config(tmp_path, yka | {"chain": chain})
    flags = "--start", "2012-08-14T03:07:00", "--end", "2012-08-14T03:09:00", "--threads", "1", "--overwrite"
    assert command("replay", config, *flags).code == 0
    assert fallback.reason is None
    expected, record = files_in(tmp_path / "out"), (tmp_path / "out/run.json").read_text()
    assert len(expected) == 3

    def replay(prelude="", **variables):
        arguments = [sys.executable, "-c", REPLAY.format(prelude=prelude), "replay", config, *flags]
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), **variables}
        result = subprocess.run(arguments, env=variables, capture_output=True, text=True, check=True)
        assert (files_in(tmp_path / "out") == expected, (tmp_path / "out/run.json").read_text()) == (True, record)
        return *json.loads(result.stdout.splitlines()[-1]), result.stderr

    reason, misses, _ = replay(STREAMPROC_STOCK_NUMBA="1")
    assert (reason, misses > 5) == ("STREAMPROC_STOCK_NUMBA is set", True)
    reason, misses, errors = replay("import sys; sys.modules['streamproc_kernels.patches'] = None")
    assert ("ModuleNotFoundError" in reason, misses, errors.count("stock Numba")) == (True, 0, 1)


def test_an_untested_version_never_imports_the_patches(tmp_path):
    script = """
import sys, numba
numba.__version__ = "0.99.0"
from streamproc_kernels.complex_vectors import aligned_zeros
from streamproc_kernels.stock import fallback
print(fallback.reason, aligned_zeros(1, 2).shape, "streamproc_kernels.patches" in sys.modules)
"""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    result = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("Numba 0.99.0 is untested (1, 2, 16) False\n", "")


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (patches._ContentHashedCache, "__init__"),
        (patches._ContentHashedCache, "name"),
        (patches._ContentHashedCache, "save_overload"),
        (patches._MemoizedTyping, "resolve_function_type"),
        (patches._Pipeline, "define_pipelines"),
        (patches._KernelLibrary, "add_ir_module"),
        (patches._HelperLibrary, "set_env"),
    ],
)
def test_a_patch_that_fails_hands_over_to_stock_numba(fresh, monkeypatch, caplog, owner, name):
    monkeypatch.setattr(owner, name, broken)
    module = fresh()
    assert works(module)
    assert module.energy(np.ones(5, np.float32), np.zeros(1)) == 4
    assert ("it has moved" in fallback.reason, len(caplog.messages)) == (True, 1)


def test_a_kernel_is_compiled_against_a_cached_one_that_it_calls(fresh, misses):
    fresh().count(np.zeros(1))
    assert works(fresh())
    assert works(fresh())
    assert (len(misses), fallback.reason) == (2, None)


def test_a_kernel_that_cannot_be_loaded_is_compiled_by_stock_numba(fresh, tmp_path):
    assert works(fresh())
    assert fallback.reason is None
    for path in (tmp_path / "cache").iterdir():
        cache.write(path.name, pickle.dumps(("another", "layout")))
    assert works(fresh())
    assert "ValueError" in fallback.reason


@pytest.mark.parametrize("reason", [None, "asked for"])
def test_a_callers_mistake_is_raised_and_blames_no_patch(fresh, reason):
    fallback.reason, calls = reason, np.zeros(1)
    module = fresh()
    with pytest.raises(numba.TypingError):
        module.count(1.0)
    with pytest.raises(ValueError, match="too short"):
        module.energy(np.ones(2), calls)
    assert (calls[0], fallback.reason) == (1, reason)


def test_the_stock_cache_follows_other_modules_edits_and_mends_itself(fresh, misses, tmp_path, monkeypatch):
    def compiles():
        misses.clear()
        assert works(fresh())
        return bool(misses)

    fallback.reason = "asked for"
    assert [compiles(), compiles()] == [True, False]
    (index,) = tmp_path.glob("cache/*/*/*.nbi")
    index.write_bytes(b"damaged")
    compiles()
    assert [compiles(), compiles()] == [True, False]
    digests = cache.source_digests(fresh().energy.py_func)
    assert set(digests) > cache._module_digests(ROOT / "kernels/streamproc_kernels/vectors.py")
    monkeypatch.setattr(cache, "source_digests", lambda _: [*digests[1:], "edited"])
    assert compiles()
    assert not list(tmp_path.glob("cache/*.lock"))


def test_stock_numba_saves_under_a_lock_and_runs_with_no_folder(fresh, tmp_path, monkeypatch):
    def replace(*paths, real=os.replace):
        if str(paths[1]).endswith((".nbi", ".nbc")):
            locks.append(len(list(tmp_path.glob("cache/*.lock"))))
        real(*paths)

    fallback.reason, locks = "asked for", []
    monkeypatch.setattr(os, "replace", replace)
    assert works(fresh())
    assert locks == [1, 1]
    monkeypatch.setattr(cache, "folders", lambda: cache.Folders([], None))
    assert works(module := fresh())
    assert pickle.loads(pickle.dumps(module.energy)) is module.energy


def test_a_users_function_meets_stock_numba_even_while_a_kernel_compiles(misses):
    def parts():
        return dict(vars(BaseFunction)), set(vars(cpu_target.typing_context))

    def passes(dispatcher):
        (metadata,) = dispatcher.get_metadata().values()
        return " ".join(metadata["pipeline_times"]["nopython"])

    def double(value):
        return 2 * value

    before, during, own = parts(), [], numba.njit(double)
    cache.watchers.append(lambda: during.append((parts(), own(2))))
    assert (compiled := kernel(double))(2) == helper(double)(2) == 4
    assert during == [(before, 4)]
    assert ["nopython_rewrites" in passes(each) for each in (own, compiled)] == [True, False]
    assert "optnone" not in own.inspect_llvm(own.signatures[0])


@pytest.mark.parametrize("arguments", [["replay", ROOT / "config.yaml", "--output", "out"], ["init"], ["--help"]])
def test_the_command_line_refuses_disable_jit(tmp_path, arguments):
    arguments, variables = [sys.executable, "-m", "streamproc", *arguments], os.environ | {"NUMBA_DISABLE_JIT": "1"}
    result = subprocess.run(arguments, env=variables, cwd=tmp_path, capture_output=True, text=True)
    if "--help" in arguments:
        assert (result.returncode, result.stderr) == (0, "")
    else:
        assert (result.returncode, result.stderr.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])
        assert result.stderr.startswith("error: NUMBA_DISABLE_JIT is set")


@pytest.mark.parametrize("way", ["environment", "configuration"])
def test_python_refuses_disable_jit(fresh, monkeypatch, way):
    config, data = {"chain": [{"type": "bandpass", "band": [1, 3], "write": True}]}, as_stream(np.ones((9, 4000)))
    stations = [{"id": f"S{n:03d}", "x_km": x, "y_km": y} for n, (x, y) in enumerate(XY)]
    processor = streamproc.Processor(config, stations=stations)
    if way == "environment":
        monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    else:
        monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    for attempt in (
        lambda: streamproc.replay(config, data, stations=stations),
        lambda: (processor.push(data), processor.finish()),
        lambda: works(fresh()),
        lambda: StockKernel(fresh().count.py_func)(np.zeros(1)),
    ):
        with pytest.raises(streamproc.UserError, match="NUMBA_DISABLE_JIT"):
            attempt()
