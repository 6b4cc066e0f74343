"""Means of neighbouring channels, and what is common to all of them."""

from streamproc_kernels.arrays import Bool_1D, Bool_2D, Float64_1D, Float64_2D, Int_1D, Int_2D
from streamproc_kernels.compiler import kernel
from streamproc_kernels.fir import next_run
from streamproc_kernels.vectors import load, multiply_add, splat, total

_LANES = 8


@kernel
def channel_moments(
    samples: Float64_2D, valid: Bool_2D, start: int, stop: int, counts: Int_1D, sums: Float64_1D, powers: Float64_1D
) -> None:
    """Give each channel's count and sum of valid samples in some columns, and the mean square of its steps there.

    A step is the difference of two valid samples in a row, which no offset or drift affects.
    """
    for row in range(samples.shape[0]):
        values, flags = samples[row, start:stop], valid[row, start:stop]
        count, steps, added, squared = 0, 0, 0.0, 0.0
        first, end = next_run(flags, count)
        while first < end:
            whole = first + (end - 1 - first) // _LANES * _LANES
            lane_sums, lane_squares = splat(0.0, _LANES), splat(0.0, _LANES)
            for t in range(first, whole, _LANES):
                now = load(values, t, _LANES)
                step = load(values, t + 1, _LANES) - now
                lane_sums, lane_squares = lane_sums + now, multiply_add(step, step, lane_squares)
            added, squared = added + total(lane_sums) + values[end - 1], squared + total(lane_squares)
            for t in range(whole, end - 1):
                added += values[t]
                squared += (values[t + 1] - values[t]) * (values[t + 1] - values[t])
            count, steps = count + end - first, steps + end - first - 1
            first, end = next_run(flags, end)
        counts[row], sums[row], powers[row] = count, added, squared / max(steps, 1)


@kernel
def group_sums(
    samples: Float64_2D,
    valid: Bool_2D,
    start: int,
    members: Int_2D,
    weights: Float64_2D,
    offsets: Float64_2D,
    sums: Float64_2D,
    norms: Float64_2D,
) -> None:
    """sums[g, t] += w (samples[m, start + t] - offset) and norms[g, t] += w, for each valid member m of group g.

    members, weights and offsets are (groups, places). A place with no weight is passed over.
    """
    length = sums.shape[1]
    for group in range(members.shape[0]):
        added, norm = sums[group], norms[group]
        for place in range(members.shape[1]):
            row, weight, offset = members[group, place], weights[group, place], offsets[group, place]
            values, flags = samples[row, start:], valid[row, start:]
            for t in range(length if weight > 0 else 0):
                counted = weight * flags[t]
                added[t] += counted * (values[t] - offset)
                norm[t] += counted


@kernel
def median_about_baselines(
    traces: Float64_2D,
    live: Bool_2D,
    share: float,
    baselines: Float64_1D,
    ordered: Float64_1D,
    median: Float64_1D,
) -> None:
    """median[t] = the median over live g of traces[g, t] - baselines[g], or 0 if none is live.

    Each live sample then moves its baseline toward itself, by `share` of the way. `ordered` is room for a column.
    """
    for t in range(traces.shape[1]):
        count = 0
        for row in range(traces.shape[0]):
            if live[row, t]:
                value = traces[row, t] - baselines[row]
                baselines[row] += share * value
                for place in range(count):  # An insertion with no branch, which noise would mispredict.
                    ordered[place], value = min(ordered[place], value), max(ordered[place], value)
                ordered[count] = value
                count += 1
        median[t] = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else 0.0


@kernel
def subtract_trace(samples: Float64_2D, start: int, trace: Float64_1D, chosen: Bool_1D, out: Float64_2D) -> None:
    """out[m, start + t] = samples[m, start + t], less trace[t] if chosen[m]."""
    for row in range(samples.shape[0]):
        values, rest, gain = samples[row, start:], out[row, start:], 1.0 if chosen[row] else 0.0
        for t in range(len(trace)):
            rest[t] = values[t] - gain * trace[t]
