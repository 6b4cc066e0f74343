"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

import atexit
import copy
import gc
import io
import sys
import time
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli import analyze, calibrate, compare, export, live, locate, network, noise, templates, tools, view
from streamproc.cli.arguments import (
    ConfigFile,
    End,
    Files,
    Output,
    Start,
    command_group,
    positive,
    span_of,
)
from streamproc.errors import UserError
from streamproc.runners.allocator import importing, keep_freed_memory
from streamproc.version import __version__
from streamproc_kernels import cache

if TYPE_CHECKING:
    from collections.abc import Mapping

    from streamproc.config.model import Config
    from streamproc.config.network import NetworkConfig
    from streamproc.config.plan import Plan
    from streamproc.runners.live.alerts.preview import AlertPreview

app = command_group()
analyze.app.add_typer(noise.app)
analyze.app.add_typer(network.app)
app.add_typer(analyze.app, name="analyze", help="Offline studies. Each writes numbers and a picture.")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"streamproc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """A streaming processor for seismic and infrasound arrays."""
    if sys.stderr.isatty() and context.invoked_subcommand != "daemon":  # That has its log.
        cache.watchers.append(tools.tell_of_compiling)


app.command()(tools.init)


@app.command()
def replay(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    start: Start = None,
    end: End = None,
    block: Annotated[
        float | None,
        positive("Data handled at once. Results do not depend on it.", "SECONDS"),
    ] = None,
    threads: Annotated[
        int | None,
        typer.Option(min=1, max=1024, help="Results do not depend on it. Default: all cores, or 1 for each worker."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Run shards on a local Dask cluster of this many processes.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run shards on this Dask cluster.")] = None,
    shard: Annotated[float | None, positive("A shard's length. Default: a day.", "SECONDS")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run's output.")] = False,
    alerts: Annotated[
        bool, typer.Option("--alerts", help="List the alerts that a daemon would have sent. None is sent.")
    ] = False,
) -> None:
    """Run the chain over recordings or a synthetic scene."""
    with importing():
        from streamproc.cli import display
        from streamproc.config.document import open_document
        from streamproc.config.model import Config
        from streamproc.config.plan import Plan
        from streamproc.config.survey import given_files
        from streamproc.report.plots.traces import TracePicture
        from streamproc.runners.compiling import ParallelCompiler
        from streamproc.runners.record import collecting_warnings
        from streamproc.runners.replay import FolderOutput
        from streamproc.runners.threads import all_cores

    if (workers and scheduler) or (shard and not (workers or scheduler)):
        raise UserError("give either --workers or --scheduler. --shard needs one of them.")
    span = span_of(start, end)
    began = time.monotonic()
    keep_freed_memory()
    threads = threads or (1 if workers or scheduler else all_cores())
    with collecting_warnings() as warnings, ParallelCompiler(threads, tools.tell_of_compiling) as compiling:
        if (document := open_document(config)).is_network:
            from streamproc.cli.network_display import show_network_summary
            from streamproc.config.network import NetworkConfig
            from streamproc.runners.network.plans import SitePlans
            from streamproc.runners.network.replay import Cluster, NetworkReplay

            whole = NetworkConfig(document, replaced_source=bool(files), directory=output)
            sites = SitePlans(whole, files, span, block)
            cluster = Cluster(workers, scheduler, shard, block) if workers or scheduler else None
            preview = _alert_preview(whole, sites.plans) if alerts else None
            if not cluster:
                compiling.expect(*sites.plans.values())
            with display.progress_bar(warnings) as progress:
                records = NetworkReplay(whole, sites, TracePicture, threads, cluster).write(
                    span, overwrite, warnings, progress, preview.observe if preview else None
                )
            show_network_summary(records, whole.output.directory, time.monotonic() - began)
            if preview:
                display.show_alerts(preview.write(), preview.path)
            return
        settings = Config(document, replaced_source=bool(files), directory=output)
        plan = Plan(settings, given_files(settings, files), span, block)
        preview = _alert_preview(settings, {"": plan}) if alerts else None
        if workers or scheduler:
            from streamproc.runners.cluster.archive import ShardedReplay

            sharded = ShardedReplay(plan, block, threads, shard)
            with display.progress_bar(warnings) as progress:
                record = sharded.write(workers, scheduler, overwrite, warnings, progress)
        else:
            compiling.expect(plan)
            folder = FolderOutput(plan, TracePicture)
            with display.progress_bar(warnings) as progress:
                record = folder.write(overwrite, warnings, threads, progress)
    display.show_summary(record, settings.output.directory, time.monotonic() - began)
    if preview:
        display.show_alerts(preview.write(), preview.path)


def _alert_preview(config: "Config | NetworkConfig", plans: "Mapping[str, Plan]") -> "AlertPreview":
    from streamproc.runners.live.alerts.preview import AlertPreview

    return AlertPreview(config, plans)


@app.command()
def check(config: ConfigFile, files: Files = None) -> None:
    """Check a configuration against its data, and list sensors, stages, outputs and latency."""
    from streamproc.cli import display
    from streamproc.config.network import NetworkConfig, read_config
    from streamproc.config.plan import Plan
    from streamproc.config.survey import given_files
    from streamproc.io.sources.live_options import LiveOptions
    from streamproc.io.sources.seedlink import SeedlinkOptions
    from streamproc.report.plots.traces import TracePicture
    from streamproc.runners.delivery import check_output
    from streamproc.runners.live.alerts.checks import check_destinations, check_rules
    from streamproc.runners.live.discovery import guessed_plan
    from streamproc.runners.record import collecting_warnings
    from streamproc.runners.replay import FolderOutput

    with collecting_warnings() as warnings:
        settings = read_config(config, replaced_source=bool(files))
        if isinstance(settings, NetworkConfig):
            from streamproc.cli.network_display import show_network_plans
            from streamproc.runners.network.check import check_network

            show_network_plans(settings, check_network(settings, files, TracePicture), warnings)
            return
        is_live = isinstance(settings.source, SeedlinkOptions)
        plan = guessed_plan(settings) if is_live else Plan(settings, given_files(settings, files))
        check_output(plan) if is_live else FolderOutput(plan, TracePicture)
        check_rules(plan)
        if isinstance(settings.source, LiveOptions):
            check_destinations(settings)
    display.show_plan(plan, warnings)


app.command()(live.daemon)
app.command()(live.reset)
app.command("test-alert")(live.send_test_alert)
app.command()(live.serve)
app.command()(tools.report)
app.command()(view.view)
app.command()(locate.locate)
app.command()(compare.compare)
app.command()(export.export)
app.command()(calibrate.calibrate)
app.command()(templates.template)
app.command()(templates.families)
app.command()(tools.bench)
app.command("compile")(tools.compile_kernels)
app.command()(tools.schema)


def _app_for(word: str) -> typer.Typer:
    """Return the application with only the command of this name, if there is one: Typer takes 0.04 s to build all."""
    named = [
        each for each in app.registered_commands if each.callback and (each.name or each.callback.__name__) == word
    ]
    if not named:
        return app
    narrowed = copy.copy(app)
    narrowed.registered_commands, narrowed.registered_groups = named, []
    return narrowed


def main() -> None:
    gc.set_threshold(100_000)  # Importing Numba makes many objects and no garbage.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        _app_for("".join(sys.argv[1:2]))(prog_name="streamproc")
    except (UserError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UserError) else 1)
    finally:
        atexit.register(gc.freeze)  # Python would otherwise search all of Numba for garbage on its way out.
