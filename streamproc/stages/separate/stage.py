"""The `separate` stage: iterative stripping and the mixed-signal processor (Blandford, Cohen and Woods 1973)."""

from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    field_serializer,
    field_validator,
    model_validator,
)

from streamproc.array.fibre_response import warn_if_bent
from streamproc.array.geometry import SensorArray
from streamproc.array.steering import Steer
from streamproc.engine.checks import sensor_array
from streamproc.engine.data import Channels, Product
from streamproc.engine.stage import Stage, StageOptions, Window
from streamproc.errors import UserError, log, suggestion
from streamproc.options import Name, Positive, Seconds, one_or_more
from streamproc.stages.separate.automatic import DIRECTIONS, STRIPPED, AutomaticSeparator
from streamproc.stages.steering.alignment import Aligner, count_live
from streamproc.stages.steering.exact import LOADING, ExactSeparator
from streamproc.stages.steering.iterative import IterativeSeparator
from streamproc.stages.steering.mixture import MAX_SIGNALS, Mixture, Stripper
from streamproc.theory.mixing import exact_unmixing, iterative_unmixing, noise_gain

_NAMED = TypeAdapter(dict[Name, Steer], config=ConfigDict(coerce_numbers_to_str=True))
_LEAKAGE_WARNING = 0.25
_TIME_BANDWIDTH = 25  # A usual window, in reciprocals of the bandwidth.


def usual_max_slowness(array: SensorArray) -> float:
    """Return the slowness, in s/km, up to which waves are expected if the user names none."""
    return 4 if array.is_infrasound else 0.15


class SeparateOptions(StageOptions):
    """Separates plane waves that overlap in time. Each signal gives the output `name.signal`."""

    signals: dict[Name, Steer] | Literal["auto"]
    """Two or more waves, each under a name. `auto` follows the strongest f-k peaks, and names them 1, 2 and so on."""
    method: Literal["iterative", "exact"] = "iterative"
    """`exact` is the limit of the iterations. It has more look-ahead, and raises noise where directions alias."""
    iterations: int = Field(4, ge=0, le=100)
    """Full rounds of stripping, or with a `threshold` the most. 0 gives the plain beams. Each adds look-ahead."""
    threshold: float | None = Field(None, gt=0, lt=1)
    """Stop, `window` by `window`, once a round changes the estimate by less than this share of its rms."""
    estimate: Literal["end", "middle"] = "end"
    """`middle` begins with the other signals, which removes them wholly but leaves echoes of the wanted one."""
    loading: float = Field(LOADING, ge=1e-5, le=1)
    """Diagonal loading, which regularises `exact`. The noise gain stays under about 1 / (8 loading)."""
    stripped: Annotated[list[Name], BeforeValidator(one_or_more)] | bool = False
    """Signals to subtract from the sensors, or `true` for all. The result is the sensor channels `name.stripped`."""
    window: Seconds | None = None
    """Seconds over which `threshold` is judged, or `auto` finds directions. Default: 25 / the input's bandwidth."""
    count: int = Field(2, ge=2, le=5)
    """How many waves `auto` follows."""
    max_slowness: Positive | None = None
    """How far `auto` looks, s/km. Default: 0.15, or 4 for infrasound."""

    @field_validator("signals", mode="wrap")
    @classmethod
    def _named_or_auto(cls, signals: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """Validate `signals` so that a fault in a mapping is not also reported as a failure to be `auto`."""
        if isinstance(signals, dict):
            return _NAMED.validate_python(signals)
        if signals != "auto":
            raise ValueError("give a name and a direction for each wave, or `auto`")
        return check(signals)

    @field_serializer("signals")
    def _as_they_are(self, signals: Any) -> Any:
        return signals

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.estimate == "middle" and (self.method == "exact" or not self.iterations):
            raise ValueError("`estimate: middle` needs `method: iterative`, with 1 to 100 iterations")
        if self.threshold and self.method == "exact":
            raise ValueError("a threshold needs `method: iterative`")
        if self.signals == "auto" and (self.threshold or self.estimate == "middle"):
            raise ValueError("`signals: auto` takes neither a threshold nor `estimate: middle`")
        return self


class Separate(Stage[SeparateOptions]):
    """Gives one trace for each of several plane waves, with the others taken out."""

    options_model = SeparateOptions
    one_component = True
    _pair = {"a": {"backazimuth": 40, "slowness": 0.08}, "b": {"backazimuth": 150, "slowness": 0.05}}
    example_context = [{"type": "bandpass", "band": [0.5, 3]}]
    examples = [
        {"signals": _pair},
        {"signals": {name: {"backazimuth": 120 * k, "velocity": 12} for k, name in enumerate("abc")}, "iterations": 1},
        {"signals": _pair, "method": "exact", "stripped": "a"},
        {"signals": _pair, "estimate": "middle", "iterations": 3, "threshold": 0.1},
        {"signals": "auto", "stripped": True, "max_slowness": 0.1},
    ]

    def __init__(self, options: SeparateOptions, source: Channels) -> None:
        super().__init__(options, source)
        names = [str(n + 1) for n in range(options.count)] if options.signals == "auto" else list(options.signals)
        self._array, stripped = sensor_array(source), self._stripped(names)
        if len(names) > source.count - (options.signals == "auto"):
            raise UserError(f"{source.count} sensors cannot separate {len(names)} signals.", "signals")
        warn_if_bent(self._array, options.name)
        usual = _TIME_BANDWIDTH / (source.band[1] - source.band[0]) if source.band else 200 / source.grid.rate
        length = source.grid.samples(options.window or usual)
        self.outputs = dict.fromkeys(names, source.trace())
        if stripped:
            self.outputs[STRIPPED] = source
        self._automatic: AutomaticSeparator | None = None
        if options.signals == "auto":
            self._follow_peaks(length, stripped)
        else:
            self._steer(options.signals, length, stripped)

    def _stripped(self, names: list[str]) -> list[str]:
        chosen = self.options.stripped
        stripped = list(dict.fromkeys(chosen)) if isinstance(chosen, list) else names * chosen
        if unknown := [name for name in stripped if name not in names]:
            raise UserError(f"no signal is called '{unknown[0]}'. {suggestion(unknown[0], names)}", "stripped")
        if not 2 - bool(stripped) <= len(names) <= MAX_SIGNALS:
            raise UserError(f"give 2 to {MAX_SIGNALS} signals; for one, use a beam or `stripped: true`.", "signals")
        if len({name.lower() for name in [*names, STRIPPED]}) <= len(names):
            raise UserError(f"the names must differ in more than their case, and from '{STRIPPED}'.", "signals")
        return stripped

    def _follow_peaks(self, length: int, stripped: list[str]) -> None:
        options = self.options
        unmix = (
            partial(exact_unmixing, loading=options.loading)
            if options.method == "exact"
            else partial(iterative_unmixing, iterations=options.iterations)
        )
        reach = options.max_slowness or usual_max_slowness(self._array)
        self._automatic = AutomaticSeparator(self.source, self.state, options.count, length, reach, unmix, stripped)
        self.history, self.lookahead = self._automatic.history, self._automatic.lookahead
        self.settle = self.warm_up = self.lookahead
        self.outputs[DIRECTIONS] = self._automatic.table
        self._summary = f"the {options.count} strongest waves in each {length / self.source.grid.rate:g} s"

    def _steer(self, signals: dict[str, Steer], length: int, stripped: list[str]) -> None:
        options = self.options
        aligners = {name: Aligner(steer, self.source, "signals", name) for name, steer in signals.items()}
        mixture = Mixture(aligners, self.source, "signals")
        self._method = (
            ExactSeparator(mixture, options.loading)
            if options.method == "exact"
            else IterativeSeparator(
                mixture, options.iterations, options.estimate == "middle", options.threshold, length
            )
        )
        self._stripper = Stripper(mixture, stripped) if stripped else None
        self._margin = self._stripper.reach if self._stripper else 0
        self.history, self.lookahead = self._method.history + self._margin, self._method.lookahead + self._margin

        leaked = np.square(np.abs(self._method.unmixing @ mixture.mixed)).mean(axis=0) * (1 - np.eye(len(signals)))
        noise = noise_gain(self._method.unmixing, mixture.mixed).mean(axis=0).max()
        self._summary = (
            f"{'exact' if options.method == 'exact' else f'{options.iterations} iterations'}, plane-wave leakage "
            f"{10 * np.log10(max(leaked.max(), 1e-10)):.0f} dB, noise {10 * np.log10(noise):+.1f} dB on the beam's"
        )
        if leaked.max() > _LEAKAGE_WARNING and options.iterations:
            into, other = (mixture.names[each] for each in np.unravel_index(leaked.argmax(), leaked.shape))
            log.warning(
                f"{options.name}: '{into}' and '{other}' are close, so {leaked.max():.0%} of one's power "
                "stays in the other. More iterations or a higher band would help."
            )
        if noise > 4:
            log.warning(
                f"{options.name}: these directions are close, so noise is {10 * np.log10(noise):.0f} dB above a beam's."
            )

    def describe(self) -> str:
        return self._summary

    def process(self, window: Window) -> dict[str, Product]:
        if self._automatic:
            return self._automatic.process(window)
        estimates = self._method.estimates(window, self._margin, self._margin)
        recorded = window.complete or count_live(window.valid[:, window.new]) >= self._array.min_channels
        products: dict[str, Product] = {}
        for name, estimate in estimates.items():
            new = estimate.between(window.start, window.start + window.length)
            products[name] = window.block(new.samples, new.valid & recorded)
        if self._stripper:
            products[STRIPPED] = self._stripper.strip(window, estimates)
        return products
