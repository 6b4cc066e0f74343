"""Instruments as transfer functions: those that metadata describe, and the standard ones."""

import copy
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.metadata.cascade import cascade_response
from streamproc.metadata.units import SI, Quantity, Unit

Spectrum = NDArray[np.complex128]


class Instrument(ABC):
    """An instrument response: the transfer function from ground motion or pressure to the output."""

    quantity: Quantity
    """What it senses."""

    @abstractmethod
    def at(self, frequencies: NDArray[np.float64]) -> Spectrum | None:
        """Return the output for one SI unit of the quantity, at frequencies in Hz. None if it cannot be evaluated.

        The sign is NumPy's: a delay has a negative phase.
        """

    @property
    def model(self) -> Hashable:
        """A key that is equal for instruments that differ only in gain."""
        return self


@dataclass(frozen=True)
class PolesAndZeros(Instrument):
    """An analogue response, by its poles and zeros.

    factor * prod(s - zeros) / prod(s - poles), with s in radians a second. With neither, it is flat.
    """

    quantity: Quantity
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()
    factor: float = 1.0

    def at(self, frequencies: NDArray[np.float64]) -> Spectrum:
        s = 2j * np.pi * frequencies[..., None]
        return np.asarray(self.factor * np.prod(s - self.zeros, axis=-1) / np.prod(s - self.poles, axis=-1))

    def unity_at(self, frequency: float) -> "PolesAndZeros":
        gain = float(abs(self.at(np.array(frequency))))
        return PolesAndZeros(self.quantity, self.zeros, self.poles, self.factor / gain)


def pendulum(quantity: Quantity, frequency: float, damping: float) -> PolesAndZeros:
    """Return the response of a damped mass on a spring, with a gain of 1 far above its natural frequency in Hz."""
    root = complex(damping**2 - 1) ** 0.5
    return PolesAndZeros(quantity, (0, 0), tuple(2 * math.pi * frequency * (-damping + r) for r in (root, -root)))


STANDARD = {
    # The poles are those of the IASPEI standards for magnitudes (2013).
    "wwssn_sp": PolesAndZeros(
        "displacement", (0, 0, 0), (-3.725 + 6.22j, -3.725 - 6.22j, -5.612, -13.24, -21.08)
    ).unity_at(1.0),
    "wwssn_lp": PolesAndZeros(
        "displacement", (0, 0, 0), (-0.4018 + 0.08559j, -0.4018 - 0.08559j, -0.04841, -0.08816)
    ).unity_at(0.05),
    "wood_anderson": pendulum("displacement", 1.25, 0.7),
}
"""From ground displacement to a trace in the same unit: the magnification is 1 at 1 Hz, at 20 s and at high
frequency. Richter's trace is `WOOD_ANDERSON_MAGNIFICATION` times as large."""

WOOD_ANDERSON_MAGNIFICATION = 2080


class StagedResponse(Instrument):
    """An ObsPy Response whose first stage takes `unit`. Nothing is evaluated until it is asked for."""

    def __init__(self, response: Any, unit: Unit) -> None:
        self.quantity, self._response, self._size = unit.quantity, response, unit.size

    def at(self, frequencies: NDArray[np.float64]) -> Spectrum | None:
        stages, overall = self._response.response_stages, self._response.instrument_sensitivity
        with np.errstate(all="ignore"):
            values = cascade_response(
                stages, overall.frequency if overall and overall.value else None, frequencies.ravel()
            )
        if values is None or not np.isfinite(values).all():
            values = self._by_evalresp(frequencies.ravel())
        if values is None or not (np.isfinite(values).all() and values.any()):
            return None
        return values.reshape(frequencies.shape) / self._size

    def _by_evalresp(self, hertz: NDArray[np.float64]) -> Spectrum | None:
        # ObsPy scales some prefixed units and not others, so it is shown none.
        response = copy.copy(self._response)
        first, *rest = response.response_stages
        response.response_stages = [first := copy.copy(first), *rest]
        first.input_units = SI[self.quantity]
        if (overall := response.instrument_sensitivity) is None or not overall.value:
            from obspy.core.inventory import InstrumentSensitivity

            # Without one, evalresp would normalise the stages at 0 Hz.
            response.instrument_sensitivity = InstrumentSensitivity(1.0, first.stage_gain_frequency or 1.0, "", "")
        try:
            with warnings.catch_warnings(action="ignore"):
                values: Spectrum = response.get_evalresp_response_for_frequencies(
                    hertz, "DEF", hide_sensitivity_mismatch_warning=True
                )
        except Exception:  # ObsPy and evalresp raise many kinds for faulty stages.
            return None
        return values

    @cached_property
    def model(self) -> Hashable:
        shapes = ("poles", "zeros", "numerator", "denominator", "coefficients")
        filters = [
            (name, tuple(map(complex, values)))
            for stage in self._response.response_stages
            for name in shapes
            if (values := getattr(stage, name, None))
        ]
        lists = [id(stage) for stage in self._response.response_stages if hasattr(stage, "response_list_elements")]
        kinds = [getattr(stage, "pz_transfer_function_type", None) for stage in self._response.response_stages]
        frequency = getattr(self._response.instrument_sensitivity, "frequency", None)
        return self.quantity, frequency, *filters, *lists, *filter(None, kinds)
