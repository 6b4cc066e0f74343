"""The commands around a run: `init` before it, `report` after it, `bench`, `compile` and `schema`."""

import json
import os
import shlex
import sys
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.arguments import ConfigFile, Files, Start, WaveKind, band_flag, positive, span_of
from streamproc.errors import COMPILING, UserError


def init(
    files: Annotated[list[Path] | None, typer.Argument(help="Recordings, or folders of them.")] = None,
    stations: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Station lists, or a fibre's survey. May be repeated. Default: the headers."),
    ] = None,
    channels: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Use only these channels. May be repeated.")
    ] = None,
    distance: Annotated[
        tuple[float, float] | None, typer.Option(metavar="FROM TO", help="Use only this part of a fibre, in metres.")
    ] = None,
    stride: Annotated[int | None, typer.Option(metavar="N", min=1, help="Use every Nth channel of a fibre.")] = None,
    network: Annotated[
        bool, typer.Option("--network", help="Take every array and single station, and associate their picks.")
    ] = False,
    config: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path("config.yaml"),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file if it is there.")] = False,
    kind: Annotated[
        WaveKind | None, typer.Option(case_sensitive=False, help="Default: by the units, codes and waves.")
    ] = None,
    band: Annotated[tuple[float, float] | None, band_flag("Hz. Default: where arrivals are coherent.")] = None,
    max_slowness: Annotated[float | None, positive("s/km. Default: beyond the waves that are heard.")] = None,
    picture: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw what was heard, as a PNG.")] = None,
) -> None:
    """Listen to these recordings, and write a configuration that suits them. With none, write the demo's."""
    from streamproc.starter.compose import check_free, demo

    if not files and (network or stations or channels or kind or band or max_slowness or picture or distance or stride):
        raise UserError("name the recordings too, as in: streamproc init data/*.mseed --stations stations.xml")
    check_free(config, overwrite)
    if files:
        from streamproc.runners.record import collecting_warnings
        from streamproc.starter.network.configuration import for_network
        from streamproc.starter.recordings import InitFlags, for_recordings

        wishes = InitFlags(
            stations=stations or (),
            channels=channels or (),
            kind=kind.value if kind else None,
            band=band,
            max_slowness=max_slowness,
            picture=picture,
            distance=distance,
            stride=stride,
        )
        with collecting_warnings() as warnings:
            starter = (for_network if network else for_recordings)(config, files, wishes)
        _warn(warnings.root_causes_first(warnings.messages))
    else:
        starter = demo(config)
    starter.write(overwrite)
    print(*starter.summary, sep="\n")
    print(f"Wrote {' and '.join(map(str, starter.contents))}. Next: streamproc replay {shlex.quote(str(config))}")


def report(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The output of a replay or a daemon.")],
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Show only from this time (UTC).")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Show only up to this time.")] = None,
) -> None:
    """Write DIR/report.html, one page that shows a run."""
    from streamproc.report.pages.run_page import write_report
    from streamproc.runners.record import collecting_warnings

    span = span_of(start, end)
    with collecting_warnings() as warnings:
        path = write_report(directory, span)
    _warn(warnings.messages)
    print(f"Wrote {path} ({path.stat().st_size / 1000:,.0f} kB).")


def bench(
    config: ConfigFile,
    files: Files = None,
    start: Start = None,
    duration: Annotated[float, positive("The most data to time.", "SECONDS")] = 3600,
    block: Annotated[float | None, positive("Data handled at once.", "SECONDS")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Time the chain on one core: each stage's share, multiple of real time, latency and memory."""
    from dataclasses import asdict

    from streamproc.cli.timings import show_timings
    from streamproc.config.model import Config
    from streamproc.runners.bench import time_chain
    from streamproc.runners.record import collecting_warnings

    with collecting_warnings() as warnings:
        timings = time_chain(Config(config, replaced_source=bool(files)), files, span_of(start, None), duration, block)
    _warn(warnings.messages)
    if as_json:
        print(json.dumps(asdict(timings), indent=2))
    else:
        show_timings(timings)


def compile_kernels(
    config: Annotated[
        Path | None, typer.Argument(help="Compile only what its chain needs. Default: all stages.")
    ] = None,
    files: Files = None,
    threads: Annotated[int | None, typer.Option(min=1, max=1024, help="Default: all cores.")] = None,
) -> None:
    """Fill the cache of compiled kernels for this processor, so that a first run does not wait."""
    from streamproc.config.network import NetworkConfig, read_config
    from streamproc.config.plan import Plan
    from streamproc.config.survey import given_files
    from streamproc.io.sources.seedlink import SeedlinkOptions
    from streamproc.runners.compiling import fill_cache
    from streamproc.runners.jit_warm_up import example_plans
    from streamproc.runners.live.discovery import guessed_plan
    from streamproc.runners.network.plans import SitePlans
    from streamproc.runners.record import collecting_warnings
    from streamproc.runners.threads import all_cores
    from streamproc_kernels.cache import folders

    read_only, folder = folders()
    if folder is None or (read_only and os.environ.get("NUMBA_CACHE_DIR")):
        tried = f" to {read_only[0]}" if read_only else ""
        raise UserError(f"cannot write{tried}. Set NUMBA_CACHE_DIR to a folder that can be written.")
    with collecting_warnings():
        if config is None:
            plans = list(example_plans())
        elif isinstance(settings := read_config(config, replaced_source=bool(files)), NetworkConfig):
            plans = list(SitePlans(settings, files, planner=guessed_plan).plans.values())
        elif isinstance(settings.source, SeedlinkOptions):
            plans = [guessed_plan(settings)]
        else:
            plans = [Plan(settings, given_files(settings, files))]
        if plans:  # A network may only follow other daemons.
            fill_cache(plans, threads or all_cores(), tell_of_compiling)
    print(f"The kernels are in {folder}")


@cache
def tell_of_compiling() -> None:
    """Say that kernels are being compiled, once in a process."""
    print(COMPILING, file=sys.stderr, flush=True)


def schema() -> None:
    """Print the configuration's JSON schema, with every installed stage and source."""
    from streamproc.config.schema import schema_text
    from streamproc.io.sources.registry import installed_options
    from streamproc.stages import stage_types

    print(schema_text(stage_types(), installed_options()), end="")


def _warn(messages: list[str]) -> None:
    """Print each distinct warning once. These commands look at the data more than once, and so meet them again."""
    for message in dict.fromkeys(messages):
        typer.echo(f"warning: {message}", err=True)
