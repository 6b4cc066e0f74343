"""The minimum-variance (MVDR) beam in each frequency band, with weights that never see the frame that they filter.

The memory R and its factor take in each frame once. Those that overlap the filtered one are then taken out of the few
products that its estimate needs, so a frame costs the square of the number of sensors, not the cube. Each of them is
solved once, and is then carried from one factor to the next, so a frame needs one pass over R and one over its factor.
"""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import (
    Bool_1D,
    Bool_2D,
    Complex_2D,
    Complex_3D,
    Float64_1D,
    Float64_2D,
    Float64_3D,
    Float64_4D,
    Int_1D,
    Records,
    fields,
)
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.complex_vectors import WIDTH, aligned_zeros, constant, get, power, put, put_of, scaled
from streamproc_kernels.factors import (
    add_outer,
    carry,
    downdate,
    factorise,
    inverse_products,
    row_start,
    solve,
    update_factor,
)
from streamproc_kernels.vectors import load, splat, store

NEIGHBOURS = 2
"""Frames on each side that are held out too. The next shares a quarter of its length, where both tapers are low."""

_HELD = 2 * NEIGHBOURS + 1
_MOST_CARRIED = 4  # Hops ahead, as by default. A frame that is learnt sooner than this is solved a second time.
SOLVED = 1 + NEIGHBOURS + 1 + _MOST_CARRIED
"""Vectors that are kept solved: the look direction's ones, the frames that are held out, and the next ones."""

_LEAST_LOADING = 0.015
_SHRINKAGE = 0.2
_MOST_CHANCE = 0.9
_REDUNDANCY = 1.9  # Overlapping frames that are worth one independent one.
_DRIFT = 1.5  # The ratio by which a factor's loading may stray from the one that is wanted.
_STEADY_POWER_RATIO = 1.25  # Of the memory's mean frame over a new one, in steady noise.
_FORGETTING_EXPONENT = 6  # Beyond that ratio, the memory shortens by this power of the excess.
_LEAST_RETENTION = 0.8
_POWER_FLOOR = 1e-120  # Its square is still a normal number.

TOTALS = fields(np.float64, "frames", "squares", "level", "common")
"""The sum of the frames' shares in R, and of their squares; and over all bins, R's mean diagonal and other entry."""


class Frames(NamedTuple):
    """The frames of one call, and what to do at each."""

    spectra: Complex_3D
    """(frames, bins, sensors), aligned and zero where not live: NEIGHBOURS, those to filter, and `ahead` more."""
    live: Bool_2D
    learning: Bool_1D
    """For each frame to filter, whether to learn the one `ahead` of it first."""
    refresh: Bool_1D
    """Where every factor is made anew, so that none depends for long on where the run began."""


class Settings(NamedTuple):
    """The look-ahead in hops, the forgetting factor and the diagonal loading."""

    ahead: int
    retention: float
    variable_forgetting: bool
    """Whether to forget faster while the memory is louder than the present."""
    loading: float
    """0 chooses it from the data."""
    guarded: bool


class Memory(NamedTuple):
    """The running spectral matrix R and its factors. A tile is WIDTH bins."""

    triangles: Float64_3D
    """R for each tile."""
    totals: Records
    """One TOTALS."""
    shares: Float64_1D
    """How much R has of each frame, from the earliest that is held out to the latest."""
    factors: Float64_3D
    loadings: Float64_2D
    """What each factor has on its diagonal beyond R. 0 if it must be made anew."""
    factored: Bool_1D
    """The sensors that the factors are for."""
    solved: Float64_4D
    """For each tile, the SOLVED vectors of the last frame that was filtered, solved by its factor."""
    is_solved: Bool_1D
    """For each tile, whether `solved` has been filled."""


class Products(NamedTuple):
    """1' A^-1 1, 1' A^-1 x and x* A^-1 x, each (frames, bins), and the sensors in them, summed over sub-arrays.

    A is the loaded R without the frames that are held out. These are also the products of the whole array, if its A
    has only the sub-arrays' blocks.
    """

    look: Float64_2D
    cross: Complex_2D
    own: Float64_2D
    sensors: Int_1D


class Estimates(NamedTuple):
    """The plain and the adaptive beam, and the latter's noise. Each is (frames, bins), and starts as zeros."""

    beam: Complex_2D
    output: Complex_2D
    noise: Float64_2D
    """The power of the noise that is expected in `output`, from the rest of its frame."""


class _Steps(NamedTuple):
    """What all tiles have in common, for each frame to filter."""

    shares: Float64_2D
    """In R, of the frames that are held out."""
    retention: Float64_1D
    """1 where nothing is learnt."""
    stale: Bool_1D
    """Whether the factors must be made anew."""
    scatter: Float64_1D
    """The variance of an entry of R over its squared mean diagonal, if the noise were white."""
    loading_scale: Float64_1D
    """Multiplies the loading."""


class _Workspace(NamedTuple):
    """Scratch for one tile. Lanes beyond the last bin must begin as zeros."""

    pair: Float64_3D
    """The frame that is learnt, and zeros, since `solve` takes two vectors."""
    gains: Float64_2D
    scaled: Float64_3D
    products: Float64_3D
    row: Float64_2D
    no_weights: Float64_1D

    @classmethod
    def of(cls, sensors: int) -> "_Workspace":
        vectors, square = aligned_zeros(3 + 1 + _HELD, sensors), aligned_zeros(2 + _HELD, 1 + _HELD)
        return cls(vectors[:2], vectors[2], vectors[3:], square[1:], square[0], np.zeros(WIDTH))


@kernel
def _frame_weights(spectra: Complex_3D, weights: Float64_2D) -> None:
    """Set each frame's weight in each bin to |x|^(-1/2), or 0 for no x.

    A loud onset counts for more, and yet less than by its power.
    """
    for frame in range(len(spectra)):
        for index in range(spectra.shape[1]):
            squares = 0.0
            for value in spectra[frame, index]:
                squares += value.real**2 + value.imag**2
            weights[frame, index] = 1 / np.sqrt(np.sqrt(squares)) if squares > _POWER_FLOOR else 0.0


@helper
def _weighted_powers(spectra: Complex_2D, weights: Float64_1D, sensors: int) -> tuple[float, float]:
    """Return what a frame adds to R's mean diagonal, and to the mean of its other entries, over all bins."""
    own = beam = 0.0
    for index in range(len(spectra)):
        weight, total = weights[index], spectra[index].sum()
        if weight > 0:
            own, beam = own + 1 / weight**3, beam + weight * (total.real**2 + total.imag**2)
    return own / sensors, (beam - own) / (sensors * (sensors - 1))


@helper
def _retention(settings: Settings, remembered: float, present: float) -> float:
    """Return the forgetting factor, which falls while the memory has more power than the present frame.

    A great event would rule R for an hour, and weights that suit it do worse than the beam in what follows.
    """
    if not settings.variable_forgetting or remembered <= _STEADY_POWER_RATIO * present:
        return settings.retention
    return float(
        max(
            settings.retention ** ((remembered / (_STEADY_POWER_RATIO * present)) ** _FORGETTING_EXPONENT),
            _LEAST_RETENTION,
        )
    )


@kernel
def _plan_updates(frames: Frames, weights: Float64_2D, settings: Settings, memory: Memory, steps: _Steps) -> None:
    shares, totals = memory.shares, memory.totals[0]
    count, squares = totals["frames"], totals["squares"]
    level, common = totals["level"], totals["common"]
    for frame, learning in enumerate(frames.learning):
        live, latest = frames.live[frame + NEIGHBOURS], frame + NEIGHBOURS + settings.ahead
        stale, enough, retention = frames.refresh[frame], live.sum() > 1, 1.0
        for sensor in range(len(live)):
            used = live[sensor] and enough
            stale |= used != memory.factored[sensor] or (used and learning and not frames.live[latest, sensor])
            memory.factored[sensor] = used
        if learning:
            own, shared = _weighted_powers(frames.spectra[latest], weights[latest], frames.live[latest].sum())
            retention = _retention(settings, level / max(count, 1.0), own)
            count, squares = retention * count + 1, retention**2 * squares + 1
            level, common = retention * level + own, retention * common + shared
        for index in range(len(shares)):
            shares[index] = shares[index + 1] * retention if index + 1 < len(shares) else 1.0 * learning
            if index < _HELD:
                steps.shares[frame, index] = shares[index]
        steps.retention[frame], steps.stale[frame] = retention, stale
        steps.scatter[frame] = _REDUNDANCY * squares / max(count, 1.0) ** 2
        # A lasting signal gets into R. Loading by the square of its SNR there protects it.
        has_signal = settings.guarded and common > 0
        steps.loading_scale[frame] = 1 + (common / max(level - common, 1e-4 * level)) ** 2 if has_signal else 1.0
    totals["frames"], totals["squares"] = count, squares
    totals["level"], totals["common"] = level, common


@kernel
def _pack(spectra: Complex_2D, tile: int, rows: Int_1D, vector: Float64_2D) -> None:
    """Copy these sensors of one frame's tile into `vector`. Lanes beyond the last bin are left alone."""
    for lane in range(min(WIDTH, len(spectra) - tile * WIDTH)):
        for i in range(len(rows)):
            value = spectra[tile * WIDTH + lane, rows[i]]
            vector[i, lane], vector[i, WIDTH + lane] = value.real, value.imag


@kernel
def _learn(
    vector: Float64_2D,
    weights: Float64_1D,
    live: Bool_1D,
    retention: float,
    triangle: Float64_2D,
    used: Bool_1D,
    cross_squares: Float64_1D,
) -> None:
    """R = retention R + weight x x*, and x is scaled by the root of its weight. The last two are `add_outer`'s.

    A sensor that is not live enters as independent noise, or it would return looking quiet.
    """
    roots, squares = load(np.sqrt(weights), 0, WIDTH), splat(0.0, WIDTH)
    for i in range(len(live)):
        put(vector, i, scaled(get(vector, i), roots))
        squares = squares + power(get(vector, i))
    add_outer(triangle, retention, vector, used, cross_squares)
    absent = squares / splat(max(1.0 * live.sum(), 1.0), WIDTH)
    for i in range(len(live)):
        if not live[i]:
            diagonal = (row_start(i) + i, 0)
            store(triangle, diagonal, load(triangle, diagonal, WIDTH) + absent)


@kernel
def _choose_loadings(
    triangle: Float64_2D, rows: Int_1D, cross_squares: Float64_1D, loading: float, scatter: float, wanted: Float64_1D
) -> None:
    """Set the diagonal loading `wanted` to `loading` times R's mean diagonal on these sensors.

    With no `loading`, that share grows with the part of R's departure from white noise that chance would explain. So
    where there is nothing to learn, or too few frames to learn it from, the weights stay near the plain beam's.
    """
    sensors, sums = len(rows), np.empty((2, WIDTH))
    diagonal = squares = splat(0.0, WIDTH)
    for row in rows:
        own = get(triangle, row_start(row) + row)[0]
        diagonal, squares = diagonal + own, squares + own * own
    store(sums, (0, 0), diagonal / splat(1.0 * sensors, WIDTH))
    store(sums, (1, 0), squares + splat(2.0, WIDTH) * load(cross_squares, 0, WIDTH))
    for lane in range(WIDTH):
        mean, wanted[lane] = sums[0, lane], 1.0
        if mean > _POWER_FLOOR:
            departure = max(sums[1, lane] / mean**2 - sensors, 1e-9)
            chance = min(scatter * sensors * (sensors - 1) / departure, _MOST_CHANCE)
            wanted[lane] = mean * (loading or _LEAST_LOADING + _SHRINKAGE * chance / (1 - chance))


@helper
def _has_drifted(loadings: Float64_1D, wanted: Float64_1D) -> bool:
    drifted = False
    for lane in range(WIDTH):
        drifted |= not wanted[lane] / _DRIFT < loadings[lane] < wanted[lane] * _DRIFT
    return drifted


@kernel
def _solve_afresh(spectra: Complex_3D, tile: int, rows: Int_1D, factor: Float64_2D, solved: Float64_3D) -> None:
    """Fill `solved` from the look direction and these frames."""
    for i in range(len(rows)):
        put_of(solved, 0, i, constant(1.0))
    for index in range(len(spectra)):
        _pack(spectra[index], tile, rows, solved[1 + index])
    solve(factor, len(rows), solved)


@kernel
def _filter_tile(
    tile: int,
    frames: Frames,
    weights: Float64_2D,
    steps: _Steps,
    settings: Settings,
    memory: Memory,
    work: _Workspace,
    sums: Products,
) -> None:
    """Take one tile through the frames, and add its products to `sums`."""
    triangle, factor, loadings = memory.triangles[tile], memory.factors[tile], memory.loadings[tile]
    spectra, lanes, solved = frames.spectra, slice(tile * WIDTH, (tile + 1) * WIDTH), memory.solved[tile]
    carried = NEIGHBOURS + 1 + min(settings.ahead, _MOST_CARRIED)
    all_sensors, wanted, cross_squares = np.arange(spectra.shape[2]), np.empty(WIDTH), np.empty(WIDTH)
    newest, gains, products = work.pair[0], work.gains, work.products
    for frame, learning in enumerate(frames.learning):
        used, latest = frames.live[frame + NEIGHBOURS], frame + NEIGHBOURS + settings.ahead
        rows, retention = np.flatnonzero(used), steps.retention[frame]
        weight = weights[latest, lanes] if learning else work.no_weights
        if learning or len(rows) > 1:  # A frame with no weight changes nothing, and so needs no path of its own.
            _pack(spectra[latest], tile, all_sensors, newest)
            _learn(newest, weight, frames.live[latest], retention, triangle, used, cross_squares)
        loadings *= 0.0 if steps.stale[frame] else retention
        if len(rows) < 2:
            continue
        _choose_loadings(triangle, rows, cross_squares, settings.loading, steps.scatter[frame], wanted)
        wanted *= steps.loading_scale[frame]
        if _has_drifted(loadings, wanted):
            for lane in range(WIDTH):
                loadings[lane] = wanted[lane]
            factorise(triangle, rows, loadings, factor)
            memory.is_solved[tile] = False
        else:
            _pack(spectra[latest], tile, rows, newest)
            update_factor(factor, len(rows), retention, weight, newest, gains)
            for index in range(carried):  # The frames move up a place.
                carry(len(rows), newest, gains, solved[index + 1 if index else 0], solved[index])
            if settings.ahead <= _MOST_CARRIED:
                carry(len(rows), newest, gains, newest, solved[carried])
            else:
                _pack(spectra[frame + carried - 1], tile, rows, newest)
                solve(factor, len(rows), work.pair)
                for i in range(len(rows)):
                    put_of(solved, carried, i, get(newest, i))
        if not memory.is_solved[tile]:
            _solve_afresh(spectra[frame : frame + carried], tile, rows, factor, solved)
            memory.is_solved[tile] = True

        inverse_products(factor, len(rows), solved[: 1 + _HELD], work.scaled, products)
        for index in range(_HELD):
            if steps.shares[frame, index] > 0:
                downdate(products, 1 + index, steps.shares[frame, index], weights[frame + index, lanes], work.row)
        for lane in range(min(WIDTH, spectra.shape[1] - lanes.start)):
            index, own = lanes.start + lane, 1 + NEIGHBOURS
            sums.look[frame, index] += products[0, 0, lane]
            sums.cross[frame, index] += complex(products[0, own, lane], products[0, own, WIDTH + lane])
            sums.own[frame, index] += products[own, own, lane]
        sums.sensors[frame] += len(rows) if tile == 0 else 0


@kernel
def estimate(spectra: Complex_3D, live: Bool_2D, sums: Products, found: Estimates) -> None:
    """y = 1' A^-1 x / 1' A^-1 1, for each of these frames that has products."""
    for frame in np.flatnonzero(sums.sensors):
        sensors = live[frame].sum()
        for index in range(spectra.shape[1]):
            look, cross, total = sums.look[frame, index], sums.cross[frame, index], spectra[frame, index].sum()
            output = complex(cross.real / look, cross.imag / look)
            rest = sums.own[frame, index] / look - output.real**2 - output.imag**2
            found.beam[frame, index], found.output[frame, index] = (
                complex(total.real / sensors, total.imag / sensors),
                output,
            )
            found.noise[frame, index] = max(rest, 0.0) / (sums.sensors[frame] - 1)


def held_out_frames(frames: Frames, settings: Settings, memory: Memory, sums: Products) -> None:
    """Add one sub-array's products for each frame to filter, after learning the one `ahead` of it.

    One tile goes through all the frames before the next begins, so that its matrices stay in the cache.
    """
    count, weights = len(frames.learning), np.zeros((len(frames.spectra), memory.loadings.size))
    steps = _Steps(
        shares=np.zeros((count, _HELD)),
        retention=np.empty(count),
        stale=np.empty(count, bool),
        scatter=np.empty(count),
        loading_scale=np.empty(count),
    )
    _frame_weights(frames.spectra, weights)
    _plan_updates(frames, weights, settings, memory, steps)
    for tile in range(len(memory.triangles)):
        _filter_tile(tile, frames, weights, steps, settings, memory, _Workspace.of(len(memory.factored)), sums)
