"""What the commands print."""

import os
import sys
import textwrap
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TimeRemainingColumn
from rich.progress import Progress as Bar
from rich.table import Table

from streamproc.array.geometry import SensorArray
from streamproc.config.plan import Plan
from streamproc.engine.data import Channels
from streamproc.errors import listing
from streamproc.io.sinks.folder import PICTURE
from streamproc.runners.record import Warnings
from streamproc.runners.replay import Progress
from streamproc.times import LATEST, SECOND, format_time, parse_time

if TYPE_CHECKING:
    from streamproc.runners.live.alerts.preview import ListedAlert
    from streamproc.studies.common.study import Study

_LOSSES = {
    "missing": "Missing",
    "duplicate": "Dropped as duplicates",
    "overlap": "Dropped because other samples had the same times (a clock step?)",
    "late": "Dropped as late",
    "damaged": "Lost in damaged records",
    "wrong_rate": "Dropped for their sample rate",
    "not_finite": "Masked as not finite",
    "filled": "Masked as filled gaps",
    "superseded": "Dropped for a corrected copy",
    "bad_clock": "Masked because their records flag their time as questionable",
    "fills_kept": "Filled gaps kept as recorded (`array.mask_fills: true` masks them)",
}
_MOST_FINDINGS = 20
_MOST_SENSORS, _SAMPLED_SENSORS = 200, 12  # Of more than the first, only the second are listed.
_STYLES = {"doubtful": "red", "resolved": "yellow", "assumed": ""}


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
    if not console.is_terminal:
        console.width = 1000  # In a log or a pipe, a row stays on one line.
    return console


def multiple(times: float | None) -> str:
    """Return a multiple of real time, to two digits or more."""
    return "" if times is None else f"{times:,.0f}" if times >= 10 else f"{times:.2g}"


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for header in headers:
        table.add_column(header, overflow="fold")
    for row in rows:
        table.add_row(*row)
    _console().print(table, soft_wrap=False)


def _print_warnings(console: Console, messages: Sequence[str]) -> None:
    for message in messages:
        console.print(f"warning: {message}", style="yellow")


@contextmanager
def progress_bar(warnings: Warnings) -> Iterator[Progress]:
    """Show a progress bar on a terminal. Warnings wait until the run has begun, so that an error stands alone."""
    console, shown = _console(stderr=True), 0
    columns = ("Replaying", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Bar(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1)

        def update(share: float) -> None:
            nonlocal shown
            bar.update(task, completed=share)
            new = warnings.messages[shown:]  # Other sites' threads may add more while these are printed.
            _print_warnings(console, warnings.root_causes_first(new))
            shown += len(new)

        yield update
        update(1)
    if warnings.count > shown:
        _print_warnings(console, [f"and {warnings.count - shown} more."])


def duration(seconds: float) -> str:
    size, unit = next(
        (size, unit)
        for size, unit in ((86400, "days"), (3600, "h"), (60, "min"), (1, "s"))
        if seconds >= 2 * size or size == 1
    )
    return f"{seconds / size:.3g} {unit}"


def show_summary(record: Mapping[str, Any], directory: Path, elapsed: float) -> None:
    console = _console()
    if record["start"] is None:
        console.print("There were no usable samples.")
        return
    seconds = (parse_time(record["end"]) - parse_time(record["start"])) / SECOND
    console.print(
        f"Replayed {duration(seconds)} of {len(record['array']['sensors'])} channels, "
        f"{record['start']} to {record['end']}, "
        f"in {elapsed:.1f} s ({multiple(seconds / elapsed)} times real time)."
    )
    print_table(
        ["output", "written", "id"],
        (
            [name, f"{output['samples']:,} samples", listing(output["ids"], 2)]
            if output["kind"] == "traces"
            else [name, f"{output['rows']:,} rows", ""]
            for name, output in record["outputs"].items()
        ),
    )
    for line in loss_lines(record["channels"]):
        console.print(line)
    console.print(f"Output is in {directory}" + (f"; see {PICTURE} there." if (directory / PICTURE).exists() else ""))


def loss_lines(tallies: Mapping[str, Any]) -> Iterator[str]:
    """Yield a sentence for each way in which samples were lost, from the `channels` of a run's record."""
    losses: dict[str, dict[str, int]] = defaultdict(dict)
    for channel, tally in tallies.items():
        masks = {"Masked by {} as {}".format(*key.split(".")): count for key, count in tally["masked"].items()}
        for label, count in ({label: tally.get(cause) for cause, label in _LOSSES.items()} | masks).items():
            if count:
                losses[label][channel] = count
    for label, counts in losses.items():
        worst = sorted(counts, key=lambda channel: -counts[channel])
        shares = [f"{channel} ({counts[channel]:,})" for channel in worst] if len(worst) > 1 else worst
        yield f"{label}: {sum(counts.values()):,} samples, on {listing(shares, 4)}."


def show_alerts(alerts: Sequence["ListedAlert"], path: Path) -> None:
    console = _console()
    for time, alert in alerts:
        console.print(f"\n{format_time(time)[:19]}Z  {alert.message.title}", style="bold")
        console.print(textwrap.indent(alert.message.body, "  "))
    if alerts:
        console.print(f"\nA daemon would have sent {len(alerts):,} alert{'s' * (len(alerts) > 1)}, listed in {path}")
    else:
        console.print("A daemon would have sent no alert: nothing in the tables meets a rule.")


def show_plan(plan: Plan, warnings: Warnings) -> None:
    console, array, chain = _console(), plan.array, plan.chain
    show_other_warnings(warnings)
    period = "Live data" if plan.span[1] == LATEST else "Data from {} to {}".format(*map(format_time, plan.span))
    centre = "centre {:.4f}, {:.4f}, ".format(*array.centre) if array.centre else ""
    console.print(
        f"{len(array)} sensors at {plan.grid.rate:g} Hz, {centre}aperture {array.aperture:.4g} km, "
        f"units {chain.source.units}\n{period}\n"
    )
    _show_sensors(array)
    console.print()
    print_table(
        ["stage", "type", "input", ""],
        ([node.name, node.stage.options.type, node.input_name, node.stage.describe()] for node in chain.nodes),
    )
    console.print()
    print_table(
        ["output", "latency", "written as"],
        (
            [
                name,
                f"{chain.latency[name]:.2f} s",
                listing(plan.file_ids[name], 2)
                if isinstance(output := chain.outputs[name], Channels)
                else listing(output.formats),
            ]
            for name in chain.written
        ),
    )
    show_data_health(warnings)
    console.print(f"\nThe configuration is valid. Output goes to {plan.config.output.directory}")


def _show_sensors(array: SensorArray) -> None:
    count, stations = len(array) if len(array) <= _MOST_SENSORS else _SAMPLED_SENSORS, array.stations
    print_table(
        ["sensor", "east km", "north km", "up km", "gain", *["along fibre m"] * array.is_fibre],
        (
            [
                stations[row].id,
                *(f"{km:z8.3f}" for km in array.positions[row]),
                f"{stations[row].gain:g}" if stations[row].gain else "",
                *[f"{array.distances[row]:z10.2f}"] * array.is_fibre,
            ]
            for row in np.linspace(0, len(array) - 1, count).round().astype(int)
        ),
    )
    if count < len(array):
        _console().print(f"These are {count} of the {len(array):,}, evenly taken. A run lists all in run.json.")


def show_other_warnings(warnings: Warnings) -> None:
    """Print the warnings, but not those that `show_data_health` will put on the same screen."""
    repeated: Container[str] = ()
    with suppress(OSError, ValueError):  # A stream may have no file behind it.
        if os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno()):
            repeated = {message for message, finding in warnings.findings.items() if not finding.is_root_cause}
    others = warnings.root_causes_first(message for message in warnings.messages if message not in repeated)
    _print_warnings(_console(stderr=True), others)


def show_data_health(warnings: Warnings) -> None:
    """Print the findings about the data and their metadata, worst first."""
    console, findings = _console(), warnings.data_health
    console.print("\nData health: " + ("worst first" if findings else "nothing to report."))
    for finding in findings[:_MOST_FINDINGS]:
        console.print(f"  warning ({finding['severity']}): {finding['message']}", style=_STYLES[finding["severity"]])
    if findings[_MOST_FINDINGS:]:
        console.print(f"  and {len(findings) - _MOST_FINDINGS:,} more, which a run keeps in run.json.")


def show_lines(lines: Sequence[str], warnings: Warnings) -> None:
    _print_warnings(_console(stderr=True), warnings.root_causes_first(warnings.messages))
    _console().print("\n".join(lines))


def show_study(study: "Study", paths: Sequence[Path], warnings: Warnings) -> None:
    _print_warnings(_console(stderr=True), warnings.root_causes_first(warnings.messages))
    _console().print("\n".join([*study.summary, f"Wrote {listing(map(str, paths))}"]))
