"""Detection of fills: the constants, or straight lines, that a recorder or an archive wrote in place of lost samples.

A run of equal samples is judged by the recorded samples before it, its context. It is a fill if noise like theirs could
not have made it, unless it is a clipped peak or the silence after a noise-free wave.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamproc_kernels.arrays import Float64_1D, Uint8_1D
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.vectors import greatest, if_above, item, load, maximum, multiply_add, splat, store, total

RECORDED, CONSTANT, LINE = 0, 1, 2
"""A sample's mark."""

_UNDECIDED = -1
_ROUNDING_IN_STEPS = 5e-4
_AHEAD = 4  # No run with fewer repeats than this is beyond chance.
_BEHIND = 8  # The samples whose roughness shows that a line begins abruptly.
_LANES = 8
_SPAN = 64
_EXTREME = 2147483646.5  # The extreme integers are larger in size.


class FillRules(NamedTuple):
    """The thresholds. Lengths are in samples."""

    context: int
    """A run is judged by at most this many samples before it."""
    long_run: int
    """A run is judged when it ends, or has this length."""
    short_run: int
    """The shortest line, and the fewest changes of value that show what the noise is like."""
    between_runs: int
    """After an unmasked run of like length, this many samples are needed for a context."""
    log_chance: float
    """The logarithm of the chance under which a run is not the noise's own."""
    over_longest: float
    """A fill is this many times as long as the noise's own runs."""
    far: float
    """A jump is a step this many times the largest nearby."""
    faded: float
    """A wave has faded out if it ends within this share of its rms, in value and in steps."""


@helper
def _is_extreme_integer(value: float) -> bool:
    return value == -2147483648.0 or value == 2147483647.0 or value == 2147483648.0


@helper
def _is_customary(value: float) -> bool:
    """Return whether this is a value that programs write for a missing sample: 0, -12345, or four to nine 9s."""
    size = abs(value)
    if size < 9999:
        return size == 0
    nines = 9999.0
    while nines < size and nines < 1e8:
        nines = 10 * nines + 9
    return size == nines or value == -12345


@helper
def _tolerance(samples: Float64_1D, t: int) -> float:
    """Return the second difference about `t` that rounding gives a straight line: in counts, or in float32."""
    before, value, after = samples[t - 1], samples[t], samples[t + 1]
    is_whole = value == math.floor(value) and before == math.floor(before) and after == math.floor(after)
    # A line that crosses zero has the rounding errors of its ends, which may be thousands of steps away.
    return float(max(2.5e-7 * abs(value) + _ROUNDING_IN_STEPS * abs(after - before), 1.0 if is_whole else 0.0))


@helper
def _bend(samples: Float64_1D, t: int) -> float:
    return float(abs(samples[t + 1] - 2 * samples[t] + samples[t - 1]))


@helper
def _is_straight(samples: Float64_1D, t: int) -> bool:
    return _bend(samples, t) <= _tolerance(samples, t)


@helper
def _is_jump(samples: Float64_1D, marks: Uint8_1D, first: int, size: float, rules: FillRules) -> bool:
    """Return whether a step of this size is a jump, by the context of the column `first`."""
    changes = 0
    for t in range(first - 1, max(first - rules.context, 0), -1):
        if marks[t] == RECORDED and marks[t - 1] == RECORDED:
            step = abs(samples[t] - samples[t - 1])
            if rules.far * step >= size:
                return False
            changes += step > 0
    return changes >= rules.short_run


@helper
def _is_beyond_chance(
    samples: Float64_1D, marks: Uint8_1D, first: int, length: int, is_line: bool, rules: FillRules
) -> bool:
    """Return whether the context repeats itself, or goes straight, too seldom to do so `length` times in a row."""
    steps = repeats = run = 0
    is_cut = False
    for t in range(first - 2, max(first - rules.context, 0), -1):
        if marks[t - 1] != RECORDED or marks[t] != RECORDED or marks[t + 1] != RECORDED:
            run = 0
            continue
        run = run + 1 if (_is_straight(samples, t) if is_line else samples[t] == samples[t + 1]) else 0
        if run + 1 >= rules.long_run:  # The channel has been silent before, as noise-free data are.
            return False
        if not is_cut and rules.over_longest * run > length:
            if steps < rules.between_runs:
                return False
            is_cut, steps, repeats = True, steps - run + 1, repeats - run + 1
        if not is_cut:
            steps, repeats = steps + 1, repeats + (run > 0)
    return steps - repeats >= rules.short_run and length * math.log((repeats + 1) / (steps + 2)) < rules.log_chance


@helper
def _has_slowed(samples: Float64_1D, marks: Uint8_1D, first: int, repeats: int, rules: FillRules) -> bool:
    """Return whether the last steps before `first` are so few counts that a smooth peak could make these repeats."""
    count, travel, steps = np.inf, 0.0, 0
    for t in range(first - 1, max(first - rules.context, 0), -1):
        if marks[t] == RECORDED and marks[t - 1] == RECORDED:
            step = abs(samples[t] - samples[t - 1])
            count = min(count, step) if step else count
            if steps < rules.short_run:
                travel, steps = travel + step, steps + 1
    # A sample repeats with a chance of about 1 / (1 + 2 m), where m is the mean step in counts.
    return repeats * math.log(1 + 2 * travel / (steps * count)) < -rules.log_chance


@helper
def _has_faded(samples: Float64_1D, marks: Uint8_1D, first: int, rules: FillRules) -> bool:
    """Return whether the context dies away to its own mean, at the column `first`."""
    count, sums, squares, step_squares = 0, 0.0, 0.0, 0.0
    for t in range(max(first - rules.context, 0) + 1, first):
        if marks[t] == RECORDED and marks[t - 1] == RECORDED:
            value, step = samples[t] - samples[first], samples[t] - samples[t - 1]
            count, sums, squares = count + 1, sums + value, squares + value * value
            step_squares += step * step
    share = rules.faded * rules.faded
    if sums * sums > share * squares * count:
        return False
    for t in range(first - 2, first + 1):
        value, step = samples[t - 1] - samples[first], samples[t] - samples[t - 1]
        if value * value * count > share * squares or step * step * count > share * step_squares:
            return False
    return True


@helper
def _is_clipped(samples: Float64_1D, marks: Uint8_1D, first: int, rules: FillRules) -> bool:
    """Return whether the value at `first` is a rail: the context never passes it, and meets it or runs up to it."""
    value, side, steepest = samples[first], 0.0, 0.0
    if _is_customary(value):
        return False
    for t in range(first - 1, first - 4, -1):
        steepest, side = max(steepest, abs(samples[t] - samples[t - 1])), side if side else value - samples[t]
    is_rail = abs(side) <= rules.far * steepest
    for t in range(first - 1, max(first - rules.context, 0), -1):
        if marks[t] == RECORDED:
            if side * (samples[t] - value) > 0:
                return False
            is_rail = is_rail or samples[t] == value
    return bool(is_rail)


@helper
def _leaps_from_rail(samples: Float64_1D, marks: Uint8_1D, first: int, rules: FillRules) -> bool:
    """Return whether the value at `first` is the other rail: it and a flat top just before it enclose the context."""
    last = first - 1 if samples[first - 1] == samples[first - 2] else first - 2  # One sample may lie between them.
    value, rail, span = samples[first], samples[last], 0.0
    if _is_customary(value) or marks[last] != RECORDED or samples[last - 1] != rail or samples[last - 2] != rail:
        return False
    for t in range(first - 1, max(first - rules.context, 0), -1):
        if marks[t] == RECORDED:
            if (samples[t] - rail) * (samples[t] - value) > 0:
                return False
            span = max(span, abs(samples[t] - rail)) if t < last else span
    return bool(abs(value - rail) <= rules.far * span)


@helper
def _follows_fill(samples: Float64_1D, marks: Uint8_1D, first: int, rules: FillRules) -> bool:
    """Return whether a fill has just ended at `first`, or one in the context had its value."""
    for t in range(first - 1, max(first - rules.context, 0), -1):
        if marks[t] != RECORDED and (t == first - 1 or samples[t] == samples[first]):
            return True
    return False


@helper
def _is_constant_fill(samples: Float64_1D, marks: Uint8_1D, first: int, stop: int, rules: FillRules) -> bool:
    """Judge a run of equal samples by its context. It has ended at `stop`, or is long."""
    value, length = samples[first], stop - first
    if first < rules.short_run and length >= rules.short_run and value != 0 and _is_customary(value):
        return True
    if length >= rules.long_run // 2 and _follows_fill(samples, marks, first, rules):
        return True
    if first < rules.short_run or _leaps_from_rail(samples, marks, first, rules):
        return False
    jump = abs(value - samples[first - 1])
    comes_back = length == rules.long_run or stop == len(samples) or 2 * abs(samples[stop] - samples[first - 1]) < jump
    if comes_back and _is_jump(samples, marks, first, jump, rules):
        return True
    return (
        length > _AHEAD
        and _is_beyond_chance(samples, marks, first, length - 1, False, rules)
        and not _has_slowed(samples, marks, first, length - 1, rules)
        and not _is_clipped(samples, marks, first, rules)
        and not _has_faded(samples, marks, first, rules)
    )


@helper
def _before_noise(samples: Float64_1D, last: int, is_ended: bool, rules: FillRules) -> int:
    """Return the mark of a run's `last` sample: CONSTANT if noise follows, by which the step off the run is a jump."""
    size, turns, latest = abs(samples[last + 1] - samples[last]), 0, 0.0
    for t in range(last + 2, last + 2 * rules.short_run):
        if t == len(samples):
            return RECORDED if is_ended else _UNDECIDED
        step = samples[t] - samples[t - 1]
        if rules.far * abs(step) >= size:
            return RECORDED
        if step != 0:
            turns, latest = turns + (step * latest < 0), step
    return CONSTANT if turns >= rules.short_run // 4 else RECORDED


@helper
def _begins_line(samples: Float64_1D, marks: Uint8_1D, first: int, is_ended: bool, rules: FillRules) -> int:
    """Return the mark of `first`: LINE if a straight line begins there abruptly, in data that are never so straight."""
    if marks[first - 1] == RECORDED:
        bends = 0.0
        for t in range(first - _BEHIND, first):
            bends += _bend(samples, t)
        if _is_straight(samples, first - 1) or bends <= rules.far * _BEHIND * _tolerance(samples, first):
            return RECORDED
        if samples[first] == samples[first + 1] and _is_clipped(samples, marks, first, rules):
            return RECORDED  # A flat top that is left by one count is as straight as a line.
    stop, changes = first, 0
    while stop - first < rules.long_run:
        if stop + 1 == len(samples) and not is_ended:
            return _UNDECIDED
        if stop + 1 == len(samples) or not _is_straight(samples, stop):
            break
        stop, changes = stop + 1, changes + (samples[stop + 1] != samples[stop])
    if stop - first < rules.short_run or changes == 0 or _has_faded(samples, marks, first, rules):
        return RECORDED
    return LINE if _is_beyond_chance(samples, marks, first, stop - first, True, rules) else RECORDED


@helper
def _ends_unjudged_run(samples: Float64_1D, last: int, rules: FillRules) -> bool:
    """Return whether the run that ends with `last` is not short, or began the stretch and so had no context."""
    for t in range(last - 1, max(last - rules.short_run, -1), -1):
        if samples[t] != samples[last]:
            return False
    return last > 0 or _is_customary(samples[last])


@helper
def _judge(samples: Float64_1D, marks: Uint8_1D, t: int, is_ended: bool, rules: FillRules) -> int:
    """Return the mark of the column `t`, which does not continue a fill, or _UNDECIDED."""
    end, value = len(samples), samples[t]
    goes_on = t + 1 < end and samples[t + 1] == value
    if _is_extreme_integer(value):
        return CONSTANT
    has_context = t >= rules.short_run or (t > 0 and marks[t - 1] != RECORDED) or (value != 0 and _is_customary(value))
    if (t == 0 or value != samples[t - 1]) and has_context and (goes_on or _is_customary(value)):
        stop = t + 1
        while stop < end and stop - t < rules.long_run and samples[stop] == value:
            stop += 1
        if stop == end and stop - t < rules.long_run and not is_ended:
            return _UNDECIDED
        if _is_constant_fill(samples, marks, t, stop, rules):
            return CONSTANT
    if t + 1 < end and not goes_on and _ends_unjudged_run(samples, t, rules):
        # The rest of this run has gone out as data. Its last sample makes the gap at which filters start again.
        mark = _before_noise(samples, t, is_ended, rules)
        if mark != RECORDED:
            return mark
    if rules.short_run <= t < end - 1 and _is_straight(samples, t):
        return _begins_line(samples, marks, t, is_ended, rules)
    return RECORDED


@helper
def _size(vector: Any) -> Any:
    return maximum(vector, splat(0.0, _LANES) - vector)


@helper
def _fraction(vector: Any) -> Any:
    """Return how far each lane is from a whole number."""
    rounder = splat(1.5 * 2.0**52, _LANES)
    return _size(vector + rounder - rounder - vector)


@helper
def _is_ordinary(samples: Float64_1D, first: int, far: float) -> bool:
    """Return whether the _SPAN columns from `first` have no jump, extreme value or run, and begin no line.

    Bounds for the whole span cost a fraction of the tests of each column, and nearly all noise is within them.
    A run that ends here either has _AHEAD repeats here, or leaves no step behind `first`.
    """
    behind = first - _BEHIND
    steepest = greatest(_size(load(samples, behind, _LANES) - load(samples, behind - 1, _LANES)))
    steps = splat(abs(item(samples, first) - item(samples, first - 1)), _LANES)
    stillness, least_bend = splat(-np.inf, _LANES), np.inf
    for t in range(first, first + _SPAN + _LANES, _LANES):  # A line is straight at all _LANES columns of one turn.
        value = load(samples, t, _LANES)
        step, moved = load(samples, t + 1, _LANES) - value, splat(0.0, _LANES)
        for k in range(1, 1 + _AHEAD):
            change = load(samples, t + k, _LANES) - value
            moved = multiply_add(change, change, moved)
        steps, stillness = maximum(steps, _size(step)), maximum(stillness, splat(0.0, _LANES) - moved)
        least_bend = min(least_bend, greatest(_size(step - (value - load(samples, t - 1, _LANES)))))
    largest = greatest(steps)
    reach = abs(item(samples, first)) + (_SPAN + _LANES) * largest
    rounding = max(5e-7 * reach + 4 * _ROUNDING_IN_STEPS * largest, 1.0 if reach > 0.5 else 0.0)
    return bool((largest < far * steepest) & (reach < _EXTREME) & (greatest(stillness) < 0) & (least_bend > rounding))


@helper
def _next_candidate(samples: Float64_1D, first: int, far: float, flags: Float64_1D) -> int:
    """Return the first column from `first` that `_judge` might mark, if none of the _BEHIND before it is marked.

    It tests _LANES columns at once for what every fill needs, which spares `_judge` nearly all. flags is scratch.
    """
    zero, one, times = splat(0.0, _LANES), splat(1.0, _LANES), splat(far, _LANES)
    doubtful_until = first + _LANES
    while first + _LANES + _AHEAD <= len(samples):
        if first >= doubtful_until:
            while first + _SPAN + _LANES + _AHEAD <= len(samples) and _is_ordinary(samples, first, far):
                first += _SPAN
            doubtful_until = first + _SPAN
        before, value = load(samples, first - 1, _LANES), load(samples, first, _LANES)
        after = load(samples, first + 1, _LANES)
        steepest = bends = zero
        later, step = before, value - before
        for k in range(2, 2 + _BEHIND):
            earlier = load(samples, first - k, _LANES)
            steepest, bends = maximum(steepest, _size(later - earlier)), bends + _size(later - earlier - step)
            later, step = earlier, later - earlier
        change = sharpest = zero
        earlier, step = value, value - before
        for k in range(1, 1 + _AHEAD):
            later = load(samples, first + k, _LANES)
            change, sharpest = change + _size(later - earlier), maximum(sharpest, _size(later - earlier - step))
            earlier, step = later, later - earlier

        jump, fraction = _size(value - before), _fraction(value)
        is_whole = if_above(_fraction(before) + fraction + _fraction(after), zero, zero, one)
        begins_run = if_above(change, zero, zero, jump)
        ends_run = if_above(steepest + jump, zero, zero, _size(after - value))
        jumps = if_above(jump, times * steepest, one, if_above(_size(value), splat(_EXTREME, _LANES), one, zero))
        rounding = splat(5e-7, _LANES) * _size(value) + splat(2 * _ROUNDING_IN_STEPS, _LANES) * (jump + change)
        # A bend may be a whole count if its three samples are whole. Each of the four has one of these two.
        rounding = rounding + if_above(fraction * _fraction(load(samples, first + 2, _LANES)), zero, zero, one)
        is_abrupt = if_above(bends, times * splat(float(_BEHIND), _LANES) * is_whole, one, zero)
        found = begins_run + ends_run + jumps + if_above(sharpest, rounding, zero, is_abrupt)
        if total(found) > 0:
            store(flags, 0, found)
            for lane in range(_LANES):
                if flags[lane] > 0:
                    return first + lane
        first += _LANES
    return first


@kernel
def mark_fills(samples: Float64_1D, marks: Uint8_1D, begin: int, is_ended: bool, rules: FillRules) -> int:
    """Mark the fills among an unbroken stretch's samples, from the column `begin`. Returns where it had to stop.

    The columns before `begin` are the last `rules.context` that were marked, or all if there are fewer. The other marks
    start as RECORDED. Unless the stretch `is_ended`, its last samples wait for more. A mark never depends on where
    the calls were cut.
    """
    end, flags = len(samples), np.empty(_LANES)
    t, unsure_until = begin, max(begin + _BEHIND + 1, rules.short_run)
    while t < end:
        if t + 1 == end and not is_ended:
            return t
        mark = int(marks[t - 1]) if t else RECORDED
        is_repeat = mark == CONSTANT and samples[t] == samples[t - 1]
        if not (is_repeat or (mark == LINE and t + 1 < end and _is_straight(samples, t))):
            mark = _judge(samples, marks, t, is_ended, rules)
        if mark == _UNDECIDED:
            return t
        if mark != RECORDED:
            marks[t], unsure_until = mark, t + _BEHIND + 2
        t += 1
        if t >= unsure_until:
            t = _next_candidate(samples, t, rules.far, flags)
    return end
