"""Run the benchmarks: `python -m bench [NAME...]`. Each prints a Markdown table."""

import importlib
import platform
import re
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

NAMES = [
    "stages",
    "day",
    "accuracy",
    "processors",
    "large_arrays",
    "fk",
    "beam_grid",
    "source_scan",
    "detection",
    "pmcc",
    "picker",
    "correlate",
    "repeats",
    "families",
    "scorecard",
    "settings",
    "scenes",
    "grades",
    "second_waves",
    "threshold",
    "events",
    "calibration",
    "association",
    "bulletin",
    "locator",
    "second_search",
    "search_noise",
    "shots",
    "methods",
    "init",
    "quality",
    "response",
    "reading",
    "refusals",
    "starter",
    "first_run",
    "parallel",
    "scale",
    "channels",
    "dense",
    "fibre",
    "fibre_directions",
    "sizing",
    "network_cost",
    "network_live",
    "viewer",
    "telemetry",
    "operators",
    "edits",
    "kills",
    "soak",
]


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


def main() -> None:
    chosen = sys.argv[1:] or NAMES
    if unknown := set(chosen) - set(NAMES):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
    print(f"{processor()}, Python {platform.python_version()}, one thread each")
    for name in chosen:
        module = importlib.import_module(f"bench.{name}")
        print(f"\n## {name}\n")
        with threadpool_limits(1):
            module.main()


main()
