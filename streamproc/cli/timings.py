"""What `streamproc bench` prints."""

from streamproc.cli.display import multiple, print_table
from streamproc.runners.bench import Timings


def show_timings(timings: Timings) -> None:
    if timings.data == "noise":
        print("The source is live, so white noise stands in for it. Name recordings to time detections too.")
    print(
        f"{timings.data_seconds:,.0f} s of {timings.channels} channels at {timings.rate:g} Hz took "
        f"{timings.cpu_seconds:.3g} s on one core: {multiple(timings.times_real_time)} times real time.\n"
    )
    print_table(
        ["part", "type", "seconds", "share", "times real time"],
        (
            [part.name, part.type, f"{part.cpu_seconds:7.3f}", f"{part.share:5.0%}", multiple(part.times_real_time)]
            for part in timings.stages + timings.overheads
        ),
    )
    print()
    print_table(["output", "latency"], ([name, f"{wait:.2f} s"] for name, wait in timings.latency_seconds.items()))
    print(
        "\nMemory: {working:,.1f} MiB at work, {state:,.2f} MiB of state, "
        "and {process:,.0f} MiB with Python and its libraries.".format_map(
            {name: size / 2**20 for name, size in timings.memory_bytes.items()}
        )
    )
